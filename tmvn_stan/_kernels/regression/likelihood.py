"""One outcome's likelihood given the others, with its own latent values integrated out.

It is a univariate probit, tobit or ordered probit on the covariates and the others' residuals. A lone
outcome may also be counts.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..cells.arrays import Extras, Terms
from ..cells.likelihood import Evaluation, log_likelihood
from ..copying import copy
from ..jit import kernel
from ..linear import add_rows, project_rows, solve_lower, solve_transposed
from .arrays import (
    COUNT,
    FIRST_COEFFICIENT,
    FIRST_COVARIATE,
    IN_CORRELATIONS,
    LOGS,
    MASSES,
    MEANS,
    OFFSET,
    OWN,
    PULLS,
    SHARED,
    SLOPES,
    WEIGHTS,
    Regression,
    Slot,
    Work,
)
from .coordinates import (
    Layout,
    add_slopes_in_u,
    conditional_sd,
    layout_of,
    natural_block,
    other,
    radius_of,
    sigma_of,
)


@kernel
def set_offset(k: int, model: Regression, beta: Array, offset: Array) -> None:
    """The part of outcome k's means that is known, or that the shared coefficients give."""
    block = model.blocks[k, SHARED]
    if len(model.offsets):
        copy(model.offsets[k], offset)
    elif block[COUNT]:
        offset.fill(0.0)
    if block[COUNT]:
        add_rows(
            beta[block[FIRST_COEFFICIENT] :], model.covariates[block[FIRST_COVARIATE] :], block[COUNT], offset
        )


@kernel
def _set_weights(k: int, layout: Layout, point: Array, sigma: Array, factor: Array, small: Array) -> None:
    """WEIGHTS: the regression on the others' residuals, sigma inv(R') u over their sds."""
    others = layout.sigma - layout.v
    radius = radius_of(layout, point)
    size = sigma_of(layout, point) * math.tanh(radius) / radius
    standard = small[IN_CORRELATIONS]
    for i in range(others):
        standard[i] = size * point[layout.v + i]
    solve_transposed(factor, standard, others)
    small[WEIGHTS, k] = 0.0
    for i in range(others):
        small[WEIGHTS, other(i, k)] = standard[i] / sigma[other(i, k)]


@kernel
def _add_through_weights(k: int, layout: Layout, point: Array, gradient: Array, work: Work) -> None:
    """From the slopes in WEIGHTS, which PULLS holds, to those in v and the log sd."""
    state, _, scratch = work
    others = layout.sigma - layout.v
    in_u = scratch.small[IN_CORRELATIONS]
    sigma = sigma_of(layout, point)
    for i in range(others):
        j = other(i, k)
        in_u[i] = scratch.small[PULLS, j] * sigma / state.sigma[j]
        if layout.gaps > layout.sigma:
            gradient[layout.sigma] += scratch.small[PULLS, j] * scratch.small[WEIGHTS, j]
    solve_lower(scratch.factor, in_u, others)
    add_slopes_in_u(layout, point, in_u, gradient)


@kernel
def _add_through_sd(layout: Layout, point: Array, slope: float, gradient: Array) -> None:
    """`slope` is in the log of the conditional sd, which is log sigma - log cosh |v|."""
    radius = radius_of(layout, point)
    along = slope * math.tanh(radius) / radius
    for i in range(layout.v, layout.sigma):
        gradient[i] -= along * point[i]
    if layout.gaps > layout.sigma:
        gradient[layout.sigma] += slope


@kernel
def conditional_log_likelihood(
    k: int,
    point: Array,
    gradient: Array,
    slot: Slot,
    model: Regression,
    extras: Extras | None,
    work: Work,
) -> float:
    """Up to a constant. Adds its gradient, and leaves the cells' means and masses in the slot's rows."""
    state, cells, (by_row, small, factor, of_cells) = work
    layout = layout_of(k, model)
    covariates = model.covariates[model.blocks[k, OWN, FIRST_COVARIATE] :]
    regressors = len(state.sigma) if len(state.sigma) > 1 else 0

    _set_weights(k, layout, point, state.sigma, factor, small)
    copy(by_row[OFFSET], by_row[MEANS + slot])
    add_rows(point, covariates, layout.v, by_row[MEANS + slot])
    add_rows(small[WEIGHTS], state.residuals, regressors, by_row[MEANS + slot])

    sd = conditional_sd(layout, point)
    gaps = natural_block(layout, point, small).gaps
    at = Evaluation(k, sd, gaps, gradient[layout.gaps :], np.bool_(False), of_cells)
    terms = Terms(by_row[MEANS + slot], by_row[SLOPES], by_row[LOGS], by_row[MASSES + slot])
    total, in_log_sd = log_likelihood(at, cells, extras, terms, None)
    project_rows(covariates, layout.v, by_row[SLOPES], small[PULLS])
    for p in range(layout.v):
        gradient[p] += small[PULLS, p]
    project_rows(state.residuals, regressors, by_row[SLOPES], small[PULLS])
    _add_through_weights(k, layout, point, gradient, work)
    _add_through_sd(layout, point, in_log_sd, gradient)
    return total

"""One outcome's likelihood given the others, with its own latent values integrated out.

It is a univariate probit, tobit or ordered probit on the covariates and the others' residuals.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..copying import copy
from ..jit import inlined, kernel
from ..linear import add_rows, project_rows, solve_lower, solve_transposed
from . import cells, weighted
from .arrays import (
    COUNT,
    CUTPOINTS,
    FIRST_COEFFICIENT,
    FIRST_COVARIATE,
    IN_CORRELATIONS,
    IN_CUTPOINTS,
    MASSES,
    MEANS,
    OBSERVED,
    OFFSET,
    ONE_SIDED,
    OTHER_SPARE,
    OWN,
    PULLS,
    SHARED,
    SLOPES,
    SORTED,
    SORTED_SLOPES,
    SPARE,
    TRIAL_LOWER,
    TRIAL_UPPER,
    TWO_SIDED,
    WEIGHTS,
    Extras,
    Regression,
    Slot,
    State,
    Work,
)
from .cell_kinds import CellRun, make_sum_over_kinds
from .coordinates import Layout, add_slopes_in_u, layout_of, other, radius_of, set_cutpoints, sigma_of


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
def set_ordinal_bounds(level: np.ndarray, cutpoints: Array, lower: Array, upper: Array) -> None:
    for i in range(len(level)):
        lower[i] = cutpoints[level[i]]
        upper[i] = cutpoints[level[i] + 1]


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
    state, scratch = work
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
    """`slope` is in log(1 / conditional sd), which is log cosh |v| - log sigma."""
    radius = radius_of(layout, point)
    along = slope * math.tanh(radius) / radius
    for i in range(layout.v, layout.sigma):
        gradient[i] += along * point[i]
    if layout.gaps > layout.sigma:
        gradient[layout.sigma] -= slope


@kernel
def _add_through_cutpoints(
    layout: Layout, point: Array, first: int, level: np.ndarray, by_row: Array, small: Array, gradient: Array
) -> None:
    """From the slopes in the cells' bounds, in SPARE and OTHER_SPARE. A gap carries all above it."""
    in_cutpoints = small[IN_CUTPOINTS]
    in_cutpoints.fill(0.0)
    for i in range(len(level)):
        in_cutpoints[level[i]] += by_row[SPARE, i]
        in_cutpoints[level[i] + 1] += by_row[OTHER_SPARE, i]
    above = 0.0
    for j in range(layout.size - layout.gaps - 1, -1, -1):
        above += in_cutpoints[first + j + 1]
        gradient[layout.gaps + j] += above * math.exp(point[layout.gaps + j])


@inlined
def _set_trial_bounds(
    layout: Layout, point: Array, first: int, level: np.ndarray, state: State, by_row: Array, small: Array
) -> None:
    copy(state.cutpoints, small[CUTPOINTS])
    set_cutpoints(layout, point, first, small[CUTPOINTS])
    set_ordinal_bounds(level, small[CUTPOINTS], by_row[TRIAL_LOWER], by_row[TRIAL_UPPER])


class _Evaluation(NamedTuple):
    """Where outcome k's likelihood is being computed."""

    k: int
    layout: Layout
    point: Array
    gradient: Array
    per_sd: float
    masses: Array


@inlined
def _likelihood_of_kind(
    run: CellRun, at: _Evaluation, model: Regression, extras: Extras | None, work: Work
) -> tuple[float, float]:
    k, layout, point, gradient, per_sd, masses = at
    kind, start, stop, means, slopes = run
    by_row, small, _ = work.scratch
    lower = work.state.lower[k, start:stop]
    upper = work.state.upper[k, start:stop]
    part = (0.0, 0.0)
    if kind == ONE_SIDED:
        part = cells.one_sided_terms(means, per_sd, lower, upper, slopes, masses, by_row[SPARE])
    elif kind == OBSERVED:
        part = cells.observed_terms(means, per_sd, lower, slopes)
    if extras is not None and len(extras.weights):
        weights = extras.weights[start:stop]
        if kind == ONE_SIDED:
            part = weighted.one_sided_terms(weights, means, per_sd, lower, upper, slopes, by_row[SPARE])
        elif kind == OBSERVED:
            part = weighted.observed_terms(weights, means, per_sd, lower, slopes)
    if extras is not None and kind == TWO_SIDED:
        level = extras.level[k, start:stop]
        if model.own_gaps[k]:
            _set_trial_bounds(layout, point, model.first_cutpoint[k], level, work.state, by_row, small)
            lower = by_row[TRIAL_LOWER, : stop - start]
            upper = by_row[TRIAL_UPPER, : stop - start]
        bounds = (lower, upper)
        weights = extras.weights[start:stop]
        at_lower = by_row[SPARE]
        at_upper = by_row[OTHER_SPARE]
        cells.two_sided_factors(means, per_sd, bounds, slopes, at_lower, at_upper)
        log_mass = cells.two_sided_total(means, per_sd, bounds, weights, at_lower)
        part = (log_mass, cells.two_sided_slopes(means, per_sd, bounds, weights, slopes, at_lower, at_upper))
        if model.own_gaps[k]:
            _add_through_cutpoints(layout, point, model.first_cutpoint[k], level, by_row, small, gradient)
    return part


@inlined
def _run_likelihood(run: CellRun, given: Any) -> tuple[float, float]:
    """Numba drops the code for extras of None only where they are an argument."""
    at, model, extras, work = given
    return _likelihood_of_kind(run, at, model, extras, work)


_sum_over_kinds = make_sum_over_kinds(_run_likelihood)


@kernel
def log_likelihood(
    k: int,
    point: Array,
    gradient: Array,
    slot: Slot,
    model: Regression,
    extras: Extras | None,
    work: Work,
) -> float:
    """Up to a constant. Adds its gradient, and leaves the cells' means and masses in the slot's rows."""
    state, scratch = work
    by_row, small, factor = scratch
    layout = layout_of(k, model)
    covariates = model.covariates[model.blocks[k, OWN, FIRST_COVARIATE] :]
    regressors = len(state.sigma) if len(state.sigma) > 1 else 0
    per_sd = math.cosh(radius_of(layout, point)) / sigma_of(layout, point)

    _set_weights(k, layout, point, state.sigma, factor, small)
    copy(by_row[OFFSET], by_row[MEANS + slot])
    add_rows(point, covariates, layout.v, by_row[MEANS + slot])
    add_rows(small[WEIGHTS], state.residuals, regressors, by_row[MEANS + slot])

    total, in_log_per_sd = _sum_over_kinds(
        model.starts[k],
        model.rows[k],
        (by_row[MEANS + slot], by_row[SLOPES]),
        (by_row[SORTED], by_row[SORTED_SLOPES]),
        (_Evaluation(k, layout, point, gradient, per_sd, by_row[MASSES + slot]), model, extras, work),
    )
    project_rows(covariates, layout.v, by_row[SLOPES], small[PULLS])
    for p in range(layout.v):
        gradient[p] += small[PULLS, p]
    project_rows(state.residuals, regressors, by_row[SLOPES], small[PULLS])
    _add_through_weights(k, layout, point, gradient, work)
    _add_through_sd(layout, point, in_log_per_sd, gradient)
    return total

"""What a choice model adds to the sweep; see "The choice model's prior" in docs/mathematics.md.

The outcomes are the utilities less the first. Their scale is free, and is divided out of the draws.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..cells.arrays import TWO_SIDED
from ..jit import kernel, looping
from .arrays import (
    FIRST_COEFFICIENT,
    IN_CORRELATIONS,
    OWN,
    SPARE,
    Regression,
    Scratch,
    State,
    Work,
)
from .coordinates import add_slopes_in_u, layout_of, other, radius_of

SCALE_SPREAD = 0.1  # the prior sd of the log variance, on which no result depends


@kernel
def utility_variance(state: State, without: int | np.intp) -> float:
    """Half the mean variance of the difference between two utilities, but for the terms of one outcome."""
    count = len(state.sigma)
    total = 0.0
    for i in range(count):
        for j in range(count):
            if i != without and j != without:
                total += state.sigma[i] * state.sigma[j] * state.Omega[i, j] * ((i == j) - 1.0 / (count + 1))
    return total / count


@kernel
def log_choice_prior(
    k: int, point: Array, gradient: Array, model: Regression, state: State, scratch: Scratch
) -> float:
    """Of the coefficients and the log sds given the correlations, up to a constant. Adds its gradient."""
    layout = layout_of(k, model)
    count = len(state.sigma)
    sigma = math.exp(point[layout.sigma])
    radius = radius_of(layout, point)

    # The covariance of this outcome with the sum of the others is sigma (reach . u).
    reach = scratch.small[IN_CORRELATIONS]
    with_others = 0.0
    for j in range(count - 1):
        reach[j] = 0.0
        for i in range(j, count - 1):
            reach[j] += scratch.factor[i, j] * state.sigma[other(i, k)]
        with_others += sigma * reach[j] * point[layout.v + j] * math.tanh(radius) / radius
    weight = 2.0 / (count * (count + 1))
    variance = utility_variance(state, k) + sigma * sigma / (count + 1) - weight * with_others

    first = model.blocks[k, OWN, FIRST_COEFFICIENT]
    misfit = 0.0
    for p in range(len(state.beta)):
        is_own = first <= p < first + layout.v
        gap = (point[p - first] if is_own else state.beta[p]) - model.loc[p]
        misfit += model.precision[p] * gap * gap
        if is_own:
            gradient[p - first] -= model.precision[p] * gap / variance

    sigma_power = count - 1.0 + 2.0 * model.eta
    variance_power = count * (model.eta + 0.5 * (count - 1)) + 0.5 * len(state.beta)
    log_variance = math.log(variance)
    in_variance = (0.5 * misfit / variance - variance_power - log_variance / SCALE_SPREAD**2) / variance
    gradient[layout.sigma] += sigma_power + in_variance * weight * (count * sigma * sigma - with_others)
    for j in range(count - 1):
        reach[j] *= -in_variance * weight * sigma
    add_slopes_in_u(layout, point, reach, gradient)
    return (
        sigma_power * point[layout.sigma]
        - variance_power * log_variance
        - 0.5 * (log_variance / SCALE_SPREAD) ** 2
        - 0.5 * misfit / variance
    )


@looping
def set_choice_bounds(k: int, penalties: Array, work: Work) -> None:
    """A chosen utility lies above the best of its rivals, and any other below it.

    `penalties` is 0 for an alternative on offer, and else -FAR. Its last row is for the utility of 0.
    """
    state, cells, scratch = work
    best = scratch.by_row[SPARE]
    count = len(state.sigma)
    for n in range(len(best)):
        best[n] = penalties[count, n]
    for j in range(count):
        if j != k:
            latent = state.latent[j]
            penalty = penalties[j]
            for n in range(len(best)):
                best[n] = max(best[n], latent[n] + penalty[n])
    for i in range(cells.starts[k, TWO_SIDED]):
        cells.lower[k, i] = best[np.uintp(cells.rows[k, i])]

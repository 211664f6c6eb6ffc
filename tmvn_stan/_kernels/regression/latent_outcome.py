"""One outcome of a latent-normal regression given the others, with its own latent values integrated out.

It is then a univariate probit, tobit or ordered probit on the covariates and the others' residuals.
Its coordinates are its coefficients; a vector v, with tanh |v| its multiple correlation with the others;
its log sd if that is free; and the logs of the gaps between its cutpoints. See docs/mathematics.md.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..jit import inlined, kernel
from ..linear import cholesky, combine_rows, project_rows, row_dot, solve_lower, solve_transposed
from ..scalar.variates import gaussian
from . import cells as terms
from .latent_types import MISSING, OBSERVED, ONE_SIDED, TWO_SIDED, Priors, Scratch, SortedCells, State

# Rows of Scratch.rows. Those from MEANS on come in pairs, for the current point and the proposed one.
OFFSET, SLOPES, SORTED, SORTED_SLOPES, SPARE, OTHER_SPARE, SHARES, MEANS, _, MASSES, _, LAST_ROW = range(12)
# Rows of Scratch.small.
WEIGHTS, PULLS, DIRECTION, CUT_SLOPES, POINT, TRIAL, GRADIENT, MOMENTUM, LAST_SMALL = range(9)
Slot = int | np.intp  # 0 for the current point, and 1 for the proposed one
SCALE_SPREAD = 0.1  # the prior sd of a choice model's log variance, which no result depends on
_MISSING_MEMORY = -0.7


@inlined
def own_count(state: State) -> int:
    return len(state.features) - len(state.sigma)


@inlined
def coordinate_count(k: int, cells: SortedCells, priors: Priors, state: State) -> int:
    gaps = 0 if cells.pooled else max(cells.gaps[k], 0)
    return len(state.features) - 1 + (priors.sigma_scale[k] > 0.0) + gaps


@kernel
def read_point(k: int, cells: SortedCells, priors: Priors, state: State, scratch: Scratch) -> bool:
    """Fill in POINT and the factor. False if rounding has left no factor."""
    own, others, point, factor = own_count(state), len(state.sigma) - 1, scratch.small[POINT], scratch.factor
    direction, length = point[own:], 0.0
    for p in range(own):
        point[p] = state.beta[k * own + p]
    for i in range(others):
        direction[i] = state.Omega[k, i + (i >= k)]
        for j in range(i + 1):
            factor[i, j] = state.Omega[i + (i >= k), j + (j >= k)]
    if not cholesky(factor, others):
        return False
    solve_lower(factor, direction, others)
    for i in range(others):
        length += direction[i] ** 2
    length = math.sqrt(length) + 1e-300
    for i in range(others):
        direction[i] *= math.atanh(length) / length
    at = own + others
    if priors.sigma_scale[k] > 0.0:
        point[at], at = math.log(state.sigma[k]), at + 1
    for j in range(0 if cells.pooled else cells.gaps[k]):
        point[at + j] = math.log(
            state.cutpoints[cells.first_gap[k] + j + 1] - state.cutpoints[cells.first_gap[k] + j]
        )
    return length < 1.0


@inlined
def _radius(point: Array, own: int, others: int) -> float:
    squares = 1e-200
    for i in range(others):
        squares += point[own + i] ** 2
    return math.sqrt(squares)


@kernel
def set_ordinal_bounds(k: int, cells: SortedCells, state: State) -> None:
    lower, upper, level, cutpoints = state.lower[k], state.upper[k], cells.level[k], state.cutpoints
    for i in range(cells.starts[k, OBSERVED] if cells.gaps[k] >= 0 else 0):
        lower[i], upper[i] = cutpoints[level[i]], cutpoints[level[i] + 1]


@kernel
def write_point(
    k: int, point: Array, cells: SortedCells, priors: Priors, state: State, factor: Array
) -> float:
    """Put a point into the state, but for the latent values. Returns the sd given the other outcomes."""
    own, others = own_count(state), len(state.sigma) - 1
    radius, at = _radius(point, own, others), own + others
    for p in range(own):
        state.beta[k * own + p] = point[p]
    for i in range(others):
        correlation = row_dot(factor, i, point[own:], i + 1) * math.tanh(radius) / radius
        state.Omega[k, i + (i >= k)] = state.Omega[i + (i >= k), k] = correlation
    if priors.sigma_scale[k] > 0.0:
        state.sigma[k], at = math.exp(point[at]), at + 1
    if cells.gaps[k] > 0 and not cells.pooled:
        for j in range(cells.gaps[k]):
            state.cutpoints[cells.first_gap[k] + j + 1] = state.cutpoints[cells.first_gap[k] + j] + math.exp(
                point[at + j]
            )
        set_ordinal_bounds(k, cells, state)
    return state.sigma[k] / math.cosh(radius)


@kernel
def _likelihood(
    k: int, slot: Slot, per_sd: float, cells: SortedCells, state: State, scratch: Scratch
) -> tuple[float, float]:
    """At the slot's means. Returns it and its slope in log(per_sd), and fills in SLOPES and CUT_SLOPES."""
    rows, total, stretch = scratch.rows, 0.0, 0.0
    for kind in range(MISSING + 1):
        start, stop = cells.starts[k, kind], cells.starts[k, kind + 1]
        where, lower, upper = (
            cells.rows[k, start:stop],
            state.lower[k, start:stop],
            state.upper[k, start:stop],
        )
        whole = stop - start == rows.shape[1]
        means, slopes = rows[MEANS + slot if whole else SORTED], rows[SLOPES if whole else SORTED_SLOPES]
        if not whole:
            terms.gather(rows[MEANS + slot], where, means)
        if kind == ONE_SIDED:
            part = terms.one_sided_terms(
                means, per_sd, lower, upper, slopes, rows[MASSES + slot], rows[SPARE]
            )
        elif kind == TWO_SIDED:
            part = terms.two_sided_terms(means, per_sd, lower, upper, slopes, rows[SPARE], rows[OTHER_SPARE])
            for i in range(stop - start if cells.gaps[k] > 0 and not cells.pooled else 0):
                place = cells.level[k, i] + 1 - cells.first_gap[k]
                scratch.small[CUT_SLOPES, place] += rows[SPARE, i]
                scratch.small[CUT_SLOPES, place + 1] += rows[OTHER_SPARE, i]
        elif kind == OBSERVED:
            part = terms.observed_terms(means, per_sd, lower, slopes)
        else:
            part = 0.0, 0.0
            slopes[: stop - start].fill(0.0)
        if not whole:
            terms.scatter(slopes, where, rows[SLOPES])
        total, stretch = total + part[0], stretch + part[1]
    return total, stretch


@kernel
def choice_variance(state: State) -> float:
    """Half the mean variance of the difference between two utilities."""
    count, total = len(state.sigma), 0.0
    for i in range(count):
        for j in range(count):
            total += state.sigma[i] * state.sigma[j] * state.Omega[i, j] * ((i == j) - 1.0 / (count + 1))
    return total / count


@kernel
def _choice_prior(
    k: int, priors: Priors, state: State, scratch: Scratch, gradient: Array
) -> tuple[float, float, float]:
    """The prior of the coefficients and of the variances. Returns it, its slope in the log sd, and its
    slope in the vector tanh |v| v / |v| as a multiple of PULLS, which it fills in."""
    count, own, sigma = len(state.sigma), own_count(state), state.sigma
    variance, misfit, across = choice_variance(state), 0.0, 0.0
    for p in range(len(state.beta)):
        misfit += priors.precision[p] * (state.beta[p] - priors.loc[p]) ** 2
    for p in range(k * own, (k + 1) * own):
        gradient[p - k * own] -= priors.precision[p] * (state.beta[p] - priors.loc[p]) / variance
    for j in range(count - 1):
        across += sigma[j + (j >= k)] * state.Omega[k, j + (j >= k)]
        scratch.small[PULLS, j] = 0.0
        for i in range(j, count - 1):
            scratch.small[PULLS, j] += scratch.factor[i, j] * sigma[i + (i >= k)]
    power, own_power = (
        count * (priors.eta + 0.5 * (count - 1)) + 0.5 * len(state.beta),
        count - 1 + 2 * priors.eta,
    )
    level = math.log(variance)
    total = (
        own_power * math.log(sigma[k])
        - power * level
        - 0.5 * (level / SCALE_SPREAD) ** 2
        - 0.5 * misfit / variance
    )
    slope = (
        (0.5 * misfit / variance - power - level / SCALE_SPREAD**2)
        / variance
        * 2
        * sigma[k]
        / (count * (count + 1))
    )
    return total, own_power + slope * (count * sigma[k] - across), -slope


@kernel
def log_posterior(
    k: int, point: Array, slot: Slot, cells: SortedCells, priors: Priors, state: State, scratch: Scratch
) -> float:
    """Up to a constant. Writes the point into the state, and fills in GRADIENT and the slot's rows."""
    own, others, small = own_count(state), len(state.sigma) - 1, scratch.small
    weights, pulls, direction, gradient = small[WEIGHTS], small[PULLS], small[DIRECTION], small[GRADIENT]
    sd, radius = write_point(k, point, cells, priors, state, scratch.factor), _radius(point, own, others)
    if not (radius < 15.0 and 1e-140 < sd < 1e140):
        return -math.inf
    shrink, used = math.tanh(radius) / radius, own + (others + 1 if others else 0)
    for i in range(others):
        direction[i] = point[own + i] * shrink * state.sigma[k]
    solve_transposed(scratch.factor, direction, others)
    for p in range(own):
        weights[p] = point[p]
    weights[own + k] = 0.0
    for i in range(others):
        weights[own + i + (i >= k)] = direction[i] / state.sigma[i + (i >= k)]
    means, offset = scratch.rows[MEANS + slot], scratch.rows[OFFSET]
    combine_rows(weights, state.features, used, means)
    for n in range(len(means) if len(state.beta) > own * (others + 1) else 0):
        means[n] += offset[n]
    small[CUT_SLOPES].fill(0.0)
    total, stretch = _likelihood(k, slot, 1.0 / sd, cells, state, scratch)
    project_rows(state.features, used, scratch.rows[SLOPES], pulls)

    sigma_slope = -stretch
    for i in range(others):
        j = i + (i >= k)
        direction[i] = pulls[own + j] * state.sigma[k] / state.sigma[j]
        sigma_slope += pulls[own + j] * weights[own + j]
    solve_lower(scratch.factor, direction, others)
    for p in range(own):
        gradient[p] = pulls[p]
    if priors.is_choice:
        part, slope, multiple = _choice_prior(k, priors, state, scratch, gradient)
        total, sigma_slope = total + part, sigma_slope + slope
        for i in range(others):
            direction[i] += multiple * pulls[i]
    else:
        for p in range(own):
            gap = point[p] - priors.loc[k * own + p]
            total -= 0.5 * priors.precision[k * own + p] * gap * gap
            gradient[p] -= priors.precision[k * own + p] * gap
        if priors.sigma_scale[k] > 0.0:
            ratio = (state.sigma[k] / priors.sigma_scale[k]) ** 2
            total, sigma_slope = total + math.log(state.sigma[k]) - 0.5 * ratio, sigma_slope + 1.0 - ratio

    # The LKJ prior with the Jacobian of v, and the chain rule through tanh |v| v / |v|.
    along, flat = 0.0, 1.0 / math.cosh(radius) ** 2
    for i in range(others):
        along += direction[i] * point[own + i]
    total += priors.eta * math.log(flat) + (others - 1) * math.log(shrink)
    bend = (flat - shrink) / radius**2 if radius > 1e-4 else -2.0 / 3.0
    radial = (stretch - 2.0 * priors.eta) * shrink + bend * (along + (others - 1) / shrink)
    for i in range(others):
        gradient[own + i] = shrink * direction[i] + radial * point[own + i]
    at, above = own + others, 0.0
    if priors.sigma_scale[k] > 0.0:
        gradient[at], at = sigma_slope, at + 1
    for j in range(-1 if cells.pooled else cells.gaps[k] - 1, -1, -1):
        gap, above = math.exp(point[at + j]), above + small[CUT_SLOPES, j + 2]
        total += point[at + j] - 0.5 * (gap / priors.gap_scale) ** 2
        gradient[at + j] = gap * above + 1.0 - (gap / priors.gap_scale) ** 2
    return total


@kernel
def remember_shares(k: int, sd: float, cells: SortedCells, state: State, scratch: Scratch) -> None:
    """Where each latent value lies in its distribution at slot 0. That is independent of the point."""
    rows = scratch.rows
    for kind in (ONE_SIDED, TWO_SIDED, MISSING):
        start, stop = cells.starts[k, kind], cells.starts[k, kind + 1]
        where, lower, upper = (
            cells.rows[k, start:stop],
            state.lower[k, start:stop],
            state.upper[k, start:stop],
        )
        shares, means = rows[SHARES, start:stop], rows[SORTED]
        terms.gather(state.latent[k], where, shares)
        terms.gather(rows[MEANS], where, means)
        if kind == ONE_SIDED:
            terms.one_sided_shares(shares, means, 1.0 / sd, upper, rows[MASSES])
        elif kind == TWO_SIDED:
            terms.two_sided_shares(shares, means, 1.0 / sd, lower, upper)
        else:
            for i in range(len(shares)):
                shares[i] = (shares[i] - means[i]) / sd


@kernel
def draw_latent(
    rng: Rng, k: int, slot: int, sd: float, cells: SortedCells, state: State, scratch: Scratch
) -> None:
    """Over-relax the latent values from their remembered shares, and renew the residuals."""
    rows, own = scratch.rows, own_count(state)
    for kind in (ONE_SIDED, TWO_SIDED, MISSING):
        start, stop = cells.starts[k, kind], cells.starts[k, kind + 1]
        where, lower, upper = (
            cells.rows[k, start:stop],
            state.lower[k, start:stop],
            state.upper[k, start:stop],
        )
        shares, means = rows[SHARES, start:stop], rows[SORTED]
        terms.gather(rows[MEANS + slot], where, means)
        if kind == ONE_SIDED:
            terms.one_sided_draws(rng, shares, means, sd, lower, upper, rows[MASSES + slot], rows[SPARE])
        elif kind == TWO_SIDED:
            terms.two_sided_draws(rng, shares, means, sd, lower, upper, rows[OTHER_SPARE], rows[SPARE])
        else:
            for i in range(len(shares)):
                white = _MISSING_MEMORY * shares[i] + math.sqrt(1.0 - _MISSING_MEMORY**2) * gaussian(rng)
                shares[i] = means[i] + sd * white
        terms.scatter(shares, where, state.latent[k])
    fitted, latent, offset, residuals = rows[SPARE], state.latent[k], rows[OFFSET], state.features[own + k]
    combine_rows(state.beta[k * own :], state.features, own, fitted)
    for n in range(len(fitted)):
        residuals[n] = latent[n] - fitted[n] - offset[n]

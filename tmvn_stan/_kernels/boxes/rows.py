"""Many boxes, with a covariance each or one for all. Cells with lower == upper are observed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..jit import allocating, kernel
from ..linear import row_dot
from ..scalar.normal import LOG_SQRT_2PI, log_mass
from .naive import keep_inside
from .ordering import order_and_factor
from .tilted import Cuts, accept_reject, box_proposal, no_cuts

_NAIVE_WORK = 60  # walls examined for each variable: about what solving for the tilt costs


class Conditional(NamedTuple):
    """The cells that are not observed, in sampling order, given those that are."""

    order: Indices
    mean: Array
    root: Array
    lower: Array
    upper: Array
    df: float
    log_density: float  # of the observed cells


@allocating
def condition(cov: Array, mean: Array, lower: Array, upper: Array, df: float, keep_free: bool) -> Conditional:
    """Without `keep_free`, cells that have no bound are marginalised."""
    order, factor = order_and_factor(cov, mean, lower, upper)
    white = np.empty(len(mean))
    seen, size, distance, log_density, growth = 0, 0, 0.0, 0.0, 1.0
    for k in range(len(mean)):
        i = order[k]
        if lower[i] == upper[i]:
            white[k] = (lower[i] - mean[i] - row_dot(factor, k, white, k)) / factor[k, k]
            seen, distance = seen + 1, distance + white[k] * white[k]
            log_density -= math.log(factor[k, k]) + LOG_SQRT_2PI
        elif keep_free or lower[i] > -math.inf or upper[i] < math.inf:
            size += 1
    if df == math.inf:
        log_density -= 0.5 * distance
    elif seen:
        growth = math.sqrt((df + distance) / (df + seen))
        log_density -= 0.5 * (df + seen) * math.log1p(distance / df)
        if df > 1e7:  # where the two log-gammas cancel
            log_density += 0.25 * seen * (seen - 2) / df
        else:
            log_density += (
                math.lgamma(0.5 * (df + seen)) - math.lgamma(0.5 * df) - 0.5 * seen * math.log(0.5 * df)
            )

    rest, root = np.empty(size, np.intp), np.zeros((size, size))
    centre, low, high = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        i = rest[k] = order[seen + k]
        centre[k], low[k], high[k] = mean[i] + row_dot(factor, seen + k, white, seen), lower[i], upper[i]
        for j in range(k + 1):
            root[k, j] = growth * factor[seen + k, seen + j]
    return Conditional(rest, centre, root, low, high, df + seen, log_density)


@allocating
def draw_box(
    rng: Rng,
    cov: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    df: float,
    cuts: Cuts,
    out: Array,
    budget: int,
) -> tuple[bool, int]:
    """Fill the rows of `out` with exact draws. Returns whether the budget sufficed, and the work done."""
    for row in range(len(out)):
        for k in range(len(mean)):
            out[row, k] = lower[k]
    box = condition(cov, mean, lower, upper, df, True)
    proposal = box_proposal(box.order, box.mean, box.root, box.lower, box.upper, box.df)
    filled, _, work = accept_reject(rng, proposal, cuts, out, budget)
    return filled == len(out), work


@kernel
def _is_roomy(cov: Array, mean: Array, lower: Array, upper: Array) -> bool:
    """Whether naive rejection stands a chance, judged by the margins."""
    total = 0.0
    for k in range(len(mean)):
        unit = 1.0 / math.sqrt(cov[k, k])
        total += log_mass(
            (lower[k] - mean[k]) * unit, (upper[k] - mean[k]) * unit, (upper[k] - lower[k]) * unit
        )
    return total > -7.0


@allocating
def draw_rows(
    rng: Rng, covs: Array, mean: Array, lower: Array, upper: Array, df: float, out: Array, budget: int
) -> int:
    """Fill out[row] for each row, until about `budget` work is done.

    Naive rejection goes first, since it needs no set-up, and tilting does the rest. Both are exact.
    Returns the number of rows filled, or its bitwise complement if the next one exhausted the budget alone.
    """
    cuts, spent, size = no_cuts(), 0, mean.shape[1]
    cov = root = covs[0]
    for row in range(len(mean)):
        if row < len(covs):
            cov = covs[row]
            root = order_and_factor(cov, np.zeros(size), np.full(size, -math.inf), np.full(size, math.inf))[1]
        centre, low, high, filled = mean[row], lower[row], upper[row], 0
        if _is_roomy(cov, centre, low, high):
            filled, _, work = keep_inside(rng, df, centre, root, low, high, out[row], _NAIVE_WORK * size)
            spent += work
        if filled < out.shape[1]:
            done, work = draw_box(rng, cov, centre, low, high, df, cuts, out[row, filled:], budget)
            if not done:
                return ~row
            spent += work + size**2
        if spent > budget:
            return row + 1
    return len(mean)

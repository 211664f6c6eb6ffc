"""Sweeps of a truncated Markov field, on a hierarchy of levels (Goodman and Sokal 1989).

A coarse site shifts a group of finer ones together. Given the finer level, the shifts are again a sparse
normal in a box, so one sweep serves every level. Each level has a unit diagonal, and is sorted by colour.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..cells.latent import two_sided_draws
from ..jit import allocating, kernel, looping
from ..scalar.univariate import draw_between
from ..scalar.variates import exponential, gamma, gaussian, uniform

CHUNK = 256
DRAW, RELAX, REFLECT, RESTRICT, PROLONG = range(5)
VALUE, PULL, LOWER, UPPER = range(4)  # the rows of a chain's state
_STRETCHES = 24
_RELAXATION = -0.55  # a site's correlation with its last value
_ROOM = 0.5  # conditional sds, which a site's mean needs from its bounds to be relaxed
_DRAWN_AFRESH = 0.06  # the share of relaxed chunks, which frees a site whose every move is refused


class Levels(NamedTuple):
    """The sites of all levels, end to end. Indices are unsigned, which spares a test for wrapping."""

    starts: np.ndarray
    columns: np.ndarray
    couplings: Array  # a site's conditional mean is its pull plus these times its neighbours
    parents: np.ndarray  # sites in no group have a spare last site
    shares: Array  # of the parent's shift
    chunks: Indices  # where each run of sites of one colour starts
    first_chunks: Indices  # of each level


@looping
def conditional_means(levels: Levels, state: Array, first: int, out: Array) -> None:
    starts, columns, couplings = levels.starts[first:], levels.columns, levels.couplings
    values, pulls = state[VALUE], state[PULL, first:]
    for i in range(len(out)):
        total, at, stop = pulls[i], np.uint64(starts[i]), np.uint64(starts[i + 1])
        for _ in range((stop - at) >> np.uint64(2)):
            one, two, three = at + np.uint64(1), at + np.uint64(2), at + np.uint64(3)
            total += (couplings[at] * values[columns[at]] + couplings[one] * values[columns[one]]) + (
                couplings[two] * values[columns[two]] + couplings[three] * values[columns[three]]
            )
            at += np.uint64(4)
        out[i] = total


@looping
def _reflect(values: Array, means: Array, lower: Array, upper: Array) -> None:
    """Over-relaxation: the mirror image in the conditional mean is as probable, if it is in the box."""
    for i in range(len(values)):
        image = 2.0 * means[i] - values[i]
        means[i] = image if (image >= lower[i]) & (image <= upper[i]) else values[i]
    for i in range(len(values)):
        values[i] = means[i]


@looping
def _relax(
    rng: Rng, values: Array, means: Array, sd: float, bounds: tuple[Array, Array], noise: Array
) -> None:
    """Adler's (1981) move, refused outside the box. A site whose mean is near a bound is drawn instead."""
    lower, upper = bounds
    for i in range(len(values)):
        noise[i] = gaussian(rng)
    spread = sd * math.sqrt(1.0 - _RELAXATION**2)
    for i in range(len(values)):
        moved = means[i] + _RELAXATION * (values[i] - means[i]) + spread * noise[i]
        noise[i] = moved if (moved >= lower[i]) & (moved <= upper[i]) else values[i]
    for i in range(len(values)):
        values[i] = noise[i]
        if min(means[i] - lower[i], upper[i] - means[i]) < _ROOM * sd:
            values[i] = draw_between(rng, means[i], sd, lower[i], upper[i])


@kernel
def _restrict(levels: Levels, state: Array, first: int, means: Array) -> None:
    values, pulls, lower, upper = state[VALUE], state[PULL], state[LOWER], state[UPPER]
    for offset in range(len(means)):
        i = np.uint64(first + offset)
        parent, share = levels.parents[i], levels.shares[i]
        down, up = (lower[i] - values[i]) / share, (upper[i] - values[i]) / share
        pulls[parent] += share * (means[offset] - values[i])
        lower[parent], upper[parent] = max(lower[parent], min(down, up)), min(upper[parent], max(down, up))


@kernel
def _prolong(levels: Levels, state: Array, first: int, stop: int) -> None:
    values, lower, upper = state[VALUE], state[LOWER], state[UPPER]
    for i in range(np.uint64(first), np.uint64(stop)):
        values[i] = min(max(values[i] + levels.shares[i] * values[levels.parents[i]], lower[i]), upper[i])


@kernel
def _operate(
    rng: Rng, levels: Levels, operation: int, level: int, spread: float, state: Array, work: Array
) -> None:
    chunks, firsts = levels.chunks, levels.first_chunks
    if operation == PROLONG:
        _prolong(levels, state, chunks[firsts[level]], chunks[firsts[level + 1]])
        return
    if operation == RESTRICT:
        for i in range(chunks[firsts[level + 1]], chunks[firsts[level + 2]]):
            state[VALUE, i], state[PULL, i], state[LOWER, i], state[UPPER, i] = 0.0, 0.0, -math.inf, math.inf
    for chunk in range(firsts[level], firsts[level + 1]):
        first, stop = chunks[chunk], chunks[chunk + 1]
        values, lower, upper = state[VALUE, first:stop], state[LOWER, first:stop], state[UPPER, first:stop]
        means = work[0, : stop - first]
        conditional_means(levels, state, first, means)
        if operation == REFLECT:
            _reflect(values, means, lower, upper)
        elif operation == RESTRICT:
            _restrict(levels, state, first, means)
        elif operation == RELAX and uniform(rng) > _DRAWN_AFRESH:
            _relax(rng, values, means, spread, (lower, upper), work[1])
        else:
            for i in range(len(values)):
                values[i] = -1.0
            two_sided_draws(rng, values, means, spread, (lower, upper), work[1], work[2])


@allocating
def _redraw_spread(
    rng: Rng, levels: Levels, df: float, dim: int, rest: float, state: Array, size: int
) -> float:
    """For the Student-t. With the mixing variable integrated out, first stretch the unbounded sites away
    from their bounds, which a large field would otherwise take as many sweeps to do as it has sites."""
    arm, means, pushes = np.zeros((2, state.shape[1])), np.empty(size), np.empty(size)
    values, pulls, stretched = state[VALUE], state[PULL], 0
    for i in range(size):
        low, high = state[LOWER, i], state[UPPER, i]
        if high - low == math.inf:
            arm[VALUE, i] = values[i] - (low if low > -math.inf else high if high < math.inf else 0.0)
            stretched += 1
    conditional_means(levels, state, 0, means)
    conditional_means(levels, arm, 0, pushes)
    distance, slope, curvature = rest, 0.0, 0.0
    for i in range(size):
        distance += values[i] * (values[i] - means[i] - pulls[i])
        slope += arm[VALUE, i] * (values[i] - means[i])
        curvature += arm[VALUE, i] * (arm[VALUE, i] - pushes[i])
    log_stretch, now = 0.0, max(distance, 0.0)
    for _ in range(_STRETCHES if stretched else 0):
        trial = log_stretch + gaussian(rng) * 3.0 * (2.0 * (df + dim)) ** (-0.5 * uniform(rng))
        extra = math.expm1(trial)
        then = max(distance + extra * (2.0 * slope + extra * curvature), 0.0)
        if stretched * (trial - log_stretch) - 0.5 * (df + dim) * math.log1p(
            (then - now) / (df + now)
        ) > -exponential(rng):
            log_stretch, now = trial, then
    for i in range(size):
        moved = values[i] + math.expm1(log_stretch) * arm[VALUE, i]
        values[i] = min(max(moved, state[LOWER, i]), state[UPPER, i])
    return math.sqrt((df + now) / (2.0 * gamma(rng, 0.5 * (df + dim))))


@allocating
def cycles(
    rng: Rng,
    levels: Levels,
    schedule: Indices,
    df: float | None,
    dim: int,
    rest: float,
    state: Array,
    shown: Indices,
    output: Array,
    out: Array,
    sums: Array,
) -> None:
    """A row of `out` for each pass of the `schedule`; see `record_field`."""
    work, size, values = np.empty((3, CHUNK)), levels.chunks[levels.first_chunks[1]], state[VALUE]
    for row in range(len(out)):
        spread = 1.0
        if df is not None:
            spread = _redraw_spread(rng, levels, df, dim, rest, state, size)
        for step in range(len(schedule)):
            _operate(rng, levels, schedule[step, 0], schedule[step, 1], spread, state, work)
        record_field(values[:size], shown, output, out[row], sums)


@kernel
def record_field(values: Array, shown: Indices, output: Array, out: Array, sums: Array) -> None:
    """Fill `out` with the `shown` sites, and then the mean of all.

    The rows of `output` are their units, means and bounds.
    Unless `sums` is empty, its rows are an origin and the sums of the values about it, and of their squares.
    """
    for i in range(len(shown)):
        out[i] = values[np.uint64(shown[i])]
    out[len(shown)] = _mean(values)
    _restore(out, output[0], output[1], output[2], output[3])
    for i in range(sums.shape[1]):
        sums[1, i] += values[i] - sums[0, i]
        sums[2, i] += (values[i] - sums[0, i]) ** 2


@looping
def _mean(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


@looping
def _restore(values: Array, units: Array, means: Array, lower: Array, upper: Array) -> None:
    for i in range(len(values)):
        values[i] = min(max(values[i] * units[i] + means[i], lower[i]), upper[i])

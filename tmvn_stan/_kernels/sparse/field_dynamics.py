"""Exact Hamiltonian dynamics of a sparse field, by solves with its factor W (Pakman and Paninski 2014)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..chains.orbits import INDEX_BITS, hit_time, rotate, soonest_hit
from ..jit import allocating, kernel, looping
from ..linear import add_row
from ..scalar.variates import exponential, gamma, gaussian, uniform
from .field import record_field

VALUE, OFFSET = range(2)  # the rows of a chain's state: from the mean, and from the centre
_STRETCHES = 24


class Triangle(NamedTuple):
    """W by rows. Indices are unsigned, which spares a test for wrapping."""

    starts: np.ndarray
    columns: np.ndarray
    ratios: Array  # the entries left of the diagonal, each over its row's diagonal
    per_diagonal: Array


class Box(NamedTuple):
    centre: Array  # the mean given the observed cells
    lower: Array  # from the centre
    upper: Array
    covariance: Array  # empty if each row is to be solved for when it is needed


class Mixture(NamedTuple):
    """Given the observed cells, a Student-t's squared spread is `rest` over a chi-square of `df`."""

    df: float
    rest: float


@looping
def solve(factor: Triangle, vector: Array) -> None:
    starts, columns, ratios, per_diagonal = factor
    for i in range(len(vector)):
        total = vector[i] * per_diagonal[i]
        for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total -= ratios[at] * vector[columns[at]]
        vector[i] = total


@looping
def solve_transposed(factor: Triangle, vector: Array) -> None:
    starts, columns, ratios, per_diagonal = factor
    for i in range(len(vector) - 1, -1, -1):
        value = vector[i]
        if value != 0.0:
            for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                vector[columns[at]] -= ratios[at] * value
            vector[i] = value * per_diagonal[i]


@kernel
def covariance_row(factor: Triangle, site: int, out: Array) -> None:
    out.fill(0.0)
    out[site] = 1.0
    solve_transposed(factor, out)
    solve(factor, out)


@looping
def _squared_distance(factor: Triangle, x: Array) -> float:
    starts, columns, ratios, per_diagonal = factor
    squares = 0.0
    for i in range(len(x)):
        total = x[i]
        for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += ratios[at] * x[columns[at]]
        squares += (total / per_diagonal[i]) ** 2
    return squares


@kernel
def _redraw_spread(rng: Rng, factor: Triangle, box: Box, mixture: Mixture, x: Array) -> float:
    """Draw the spread given x. Then stretch both together, as far as the walls allow (Geweke 1991)."""
    squares = mixture.rest + _squared_distance(factor, x)
    spread = math.sqrt(squares / (2.0 * gamma(rng, 0.5 * (mixture.df + len(x)))))
    least = 0.0
    most = math.inf
    for i in range(len(x)):
        if x[i] != 0.0:
            least = max(least, min(box.lower[i] / x[i], box.upper[i] / x[i]))
            most = min(most, max(box.lower[i] / x[i], box.upper[i] / x[i]))
    stretch = 1.0
    for _ in range(_STRETCHES):
        step = gaussian(rng) * 2.0 / math.sqrt(mixture.df) * 1e-3 ** (uniform(rng) ** 2)
        change = -mixture.df * step - 0.5 * mixture.rest / (spread * stretch) ** 2 * math.expm1(-2.0 * step)
        if change > -exponential(rng) and least <= stretch * math.exp(step) <= most:
            stretch *= math.exp(step)
    for i in range(len(x)):
        x[i] *= stretch
    return spread * stretch


@kernel
def _travel(factor: Triangle, box: Box, time: float, cap: int, work: Array) -> int:
    """The rows of `work` are the place, the velocity and scratch. Returns the bounces, at most `cap`."""
    x = work[0]
    v = work[1]
    has_lower = False
    has_upper = False
    for i in range(len(x)):
        has_lower |= box.lower[i] > -math.inf
        has_upper |= box.upper[i] < math.inf
    left = time
    for bounces in range(cap):
        below = soonest_hit(x, v, box.lower, 1.0) if has_lower else 0
        above = soonest_hit(x, v, box.upper, -1.0) if has_upper else 0
        wall = max(below, above) & INDEX_BITS
        bound = box.lower[wall] if below >= above else box.upper[wall]
        side = 1.0 if below >= above else -1.0
        hit = hit_time(x[wall], v[wall], bound, side) if max(below, above) > INDEX_BITS else math.inf
        if hit >= left:
            rotate(x, v, left)
            return bounces
        rotate(x, v, hit)
        left = (left - hit) / (1.0 + left * hit)
        x[wall] = bound
        kick = 2.0 * side * max(-side * v[wall], 0.0)
        if len(box.covariance):
            add_row(v, kick / box.covariance[wall, wall], box.covariance, wall, len(v))
        else:
            covariance_row(factor, wall, work[2])
            add_row(v, kick / work[2, wall], work, 2, len(v))
    return cap


class Course(NamedTuple):
    cap: int  # on a trajectory's bounces
    budget: int  # of bounces in one call
    is_exact: bool  # or else, as in warm-up, a trajectory that passes the cap stays where it is


class Display(NamedTuple):
    """See `record_field`."""

    shown: Indices
    output: Array
    sums: Array


@allocating
def trajectories(
    rng: Rng,
    factor: Triangle,
    box: Box,
    mixture: Mixture | None,
    course: Course,
    state: Array,
    display: Display,
    out: Array,
) -> tuple[int, int, int]:
    """Returns the rows filled, the bounces, and the trajectories that passed the cap.

    Those are rejected, which keeps the chain exact: the reverse trajectory has as many bounces.
    """
    size = state.shape[1]
    work = np.empty((3, size))
    total = 0
    capped = 0
    for row in range(len(out)):
        spread = 1.0
        if mixture is not None:
            spread = _redraw_spread(rng, factor, box, mixture, state[OFFSET])
        for i in range(size):
            work[0, i] = state[OFFSET, i]
            work[1, i] = spread * gaussian(rng)
        solve(factor, work[1])
        bounces = _travel(factor, box, 0.6 + uniform(rng), course.cap, work)  # about a quarter turn
        total += bounces
        capped += bounces == course.cap
        for i in range(size):
            if bounces < course.cap or not course.is_exact:
                state[OFFSET, i] = min(max(work[0, i], box.lower[i]), box.upper[i])
            state[VALUE, i] = box.centre[i] + state[OFFSET, i]
        record_field(state[VALUE], display.shown, display.output, out[row], display.sums)
        if total > course.budget:
            return row + 1, total, capped
    return len(out), total, capped

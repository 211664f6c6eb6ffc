"""The log-probability of a UnitBox, with its reverse pass.

The slopes are a matrix: those in the box's factor below its diagonal, and then a row each for A, B and TILTS.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..jit import allocating, kernel, looping
from ..linear import add_row, cholesky, copy_to_row, row_dot, rows_dot, solve_lower, solve_transposed
from ..scalar import lanes
from ..scalar.normal import LOG_SQRT_2PI, log_mass, moments
from .qmc import KEYS, draw_variable, pool_replicates, scramble, set_centres
from .quadrature import QUADRATURE_ERROR, Trapezoid, integrate_trapezoid
from .saddle import CENTRE, LOG_MASS, SLOPE, TILT, VARIANCE, UnitBox, solve_saddle

A, B, TILTS = -3, -2, -1


class Rule(NamedTuple):
    """How to integrate a row."""

    digits: Any  # Sobol points, (block, variable, point)
    replicates: int  # with more than one there is an error, and the points double until it is `rtol`
    rtol: float
    reorders: bool
    tilt_tolerance: float
    key: int  # of the scrambling


@looping
def _bound_slopes(
    bound: float, sign: float, eta: float, centres: Array, weights: Array, rows: Array
) -> float:
    """`rows` holds a variable's uniforms, values, log weights, slopes in its value, and in its centre."""
    uniforms, white, logs, pulls, out, total = rows[0], rows[1], rows[2], rows[3], rows[4], 0.0
    for i in range(len(centres)):
        x, z = bound - centres[i], white[i] - eta
        share = uniforms[i] if sign > 0.0 else 1.0 - uniforms[i]
        slope = pulls[i] * share * lanes.exp(0.5 * (z - x) * (z + x))
        slope += sign * weights[i] * lanes.exp(-0.5 * x * x - LOG_SQRT_2PI - logs[i] - eta * (z + 0.5 * eta))
        out[i] -= slope
        total += slope
    return total


@looping
def _reverse(
    box: UnitBox, tilt: Array, layers: Array, weights: Array, centres: Array, rows: Array, slopes: Array
) -> None:
    """Add one block's weighted slopes. `layers` holds its uniforms, values and log weights, and scratch."""
    white, pulls, count = layers[1], layers[3], len(weights)
    pulls.fill(0.0)
    for k in range(len(tilt) - 1, -1, -1):
        eta, total = tilt[k], 0.0
        set_centres(box.factor, k, eta, white, centres)
        for layer in range(3):
            for i in range(count):
                rows[layer, i] = layers[layer, k, i]
        for i in range(count):
            total += pulls[k, i] - weights[i] * white[k, i]
            rows[3, i], rows[4, i] = pulls[k, i] - eta * weights[i], 0.0
        for place, bound, sign in ((A, box.a[k], -1.0), (B, box.b[k], 1.0)):
            if abs(bound) < math.inf:
                slope = _bound_slopes(bound, sign, eta, centres, weights, rows)
                slopes[place, k], total = slopes[place, k] + slope, total - slope
        slopes[TILTS, k] += total
        for j in range(k):
            slopes[k, j] += row_dot(white, j, rows[4], count)
            add_row(pulls[j], box.factor[k, j], rows, 4, count)


@allocating
def _through_tilt(box: UnitBox, table: Array, slopes: Array) -> None:
    """Add what the box does by moving its saddle point, where c + m = C C' m for the slopes m."""
    size, factor, slope = len(box.a), box.factor, table[SLOPE]
    system, work = np.zeros((size, size)), np.zeros((4, size))
    given, solved, white, pushed = work[0], work[1], work[2], work[3]
    for k in range(size):
        given[k] = solved[k] = row_dot(factor, k, slopes[TILTS], k)
        for j in range(k + 1):
            system[k, j] = rows_dot(factor, k, j, j + 1)
        system[k, k] += table[VARIANCE, k] / max(1.0 - table[VARIANCE, k], 1e-100)
    if not cholesky(system, size):
        return
    solve_lower(system, solved, size)
    solve_transposed(system, solved, size)
    for k in range(size):
        add_row(white, slope[k], factor, k, k + 1)
        add_row(pushed, solved[k], factor, k, k + 1)
    for k in range(size):
        variance = table[VARIANCE, k]
        pull = (
            solved[k] / (1.0 - variance)
            if variance < 0.5
            else (given[k] - row_dot(factor, k, pushed, k + 1)) / variance
        )
        for place, bound, sign in ((A, box.a[k], -1.0), (B, box.b[k], 1.0)):
            x = bound - table[CENTRE, k]
            if abs(x) < math.inf:
                slopes[place, k] += (
                    pull * sign * (x - slope[k]) * math.exp(-0.5 * x * x - LOG_SQRT_2PI - table[LOG_MASS, k])
                )
        for j in range(k):
            slopes[k, j] += slope[k] * (slopes[TILTS, j] - pushed[j]) - solved[k] * white[j]


@kernel
def _fill_keys(key: int, keys: np.ndarray) -> None:
    replicates, size, _ = keys.shape
    for i in range(replicates * size * KEYS):
        keys[i // KEYS // size, i // KEYS % size, i % KEYS] = np.uint32(
            lanes.hashed_bits(key, i) >> np.uint64(32)
        )


@allocating
def by_points(
    box: UnitBox, rule: Rule, key: int, blocks: int, slopes: Array | None
) -> tuple[float, float, int]:
    """Tilted GHK on at most `blocks` blocks a replicate. Returns the estimate, its error and the work."""
    size, count, table = len(box.a), rule.digits.shape[2], np.zeros((TILT + 1, len(box.a)))
    tilted = solve_saddle(box, math.inf, np.zeros(size), 0.0, table, rule.tilt_tolerance)[2] < 1.0
    tilt = table[TILT] if tilted else np.zeros(size)
    keys = np.empty((rule.replicates, size, KEYS), np.uint32)
    _fill_keys(key, keys)
    layers = np.empty((4, size, count))
    rows = np.empty((8, count))
    sums = np.zeros(rule.replicates)
    log_sums = np.zeros(rule.replicates)
    ones = rows[5]
    ones.fill(1.0)
    weights = rows[6]
    centres = rows[7]
    top = -math.inf
    value, error, used, first = 0.0, 0.0, 0, log_mass(box.a[0], box.b[0], box.width[0])
    for block in range(blocks):
        for replicate in range(rule.replicates):
            scramble(rule.digits, block, keys[replicate], layers[1])
            layers[2].fill(0.0)
            weights.fill(0.0)
            for k in range(size):
                if slopes is not None:
                    copy_to_row(layers[0], k, layers[1, k])
                draw_variable(
                    k,
                    box.a[k],
                    box.b[k],
                    box.width[k],
                    box.factor,
                    tilt[k],
                    k == size - 1,
                    ones,
                    layers[1],
                    layers[2, k],
                    centres,
                )
                add_row(weights, 1.0, layers[2], k, count)
            top, total = _exponentiate(weights, top, sums, slopes)
            sums[replicate] += total
            if slopes is not None:
                _reverse(box, tilt, layers, weights, centres, rows, slopes)
        used = (block + 1) * count
        if rule.replicates > 1 and block & (block + 1) == 0:
            for replicate in range(rule.replicates):
                log_sums[replicate] = math.log(sums[replicate]) + top
            value, error = pool_replicates(log_sums, used)
            if value > first - 0.01:  # a rare overlap of the bounds may not have been met yet
                error = max(error, 0.25 / (used * rule.replicates))
            if error <= rule.rtol:
                break
    total = 0.0
    for each in sums:
        total += each
    if slopes is not None:
        _rescale(slopes, 1.0 / total)
        if tilted:
            _through_tilt(box, table, slopes)
    return top + math.log(total / (used * rule.replicates)), error, used * rule.replicates * size


@kernel
def _rescale(slopes: Array, factor: float) -> None:
    for k in range(len(slopes)):
        for j in range(slopes.shape[1]):
            slopes[k, j] *= factor


@looping
def _exponentiate(weights: Array, top: float, sums: Array, slopes: Array | None) -> tuple[float, float]:
    """Log weights become weights under the largest so far, to which `sums` and `slopes` are rescaled."""
    new, total = top, 0.0
    for i in range(len(weights)):
        new = max(new, weights[i])
    if new > top:
        if slopes is not None:
            _rescale(slopes, math.exp(top - new))
        for i in range(len(sums)):
            sums[i] *= math.exp(top - new)
    for i in range(len(weights)):
        weights[i] = lanes.exp(max(weights[i] - new, -300.0))
        total += weights[i]
    return new, total


@kernel
def _edge_slopes(box: UnitBox, value: float, slopes: Array) -> None:
    """In one or two dimensions, the slope in a bound is the probability's density on that edge."""
    a = box.a
    b = box.b
    is_pair = len(a) == 2
    c = box.factor[1, 0] if is_pair else 0.0
    spread = math.sqrt(1.0 + c * c)
    for place, bounds, sign in ((A, a, -1.0), (B, b, 1.0)):
        if abs(bounds[0]) < math.inf:
            other = log_mass(a[1] - c * bounds[0], b[1] - c * bounds[0], box.width[1]) if is_pair else 0.0
            slopes[place, 0] = sign * math.exp(other - 0.5 * bounds[0] ** 2 - LOG_SQRT_2PI - value)
        if is_pair and abs(bounds[1]) < math.inf:
            centre = c * bounds[1] / spread**2
            mean, _, other = moments(
                (a[0] - centre) * spread, (b[0] - centre) * spread, box.width[0] * spread
            )
            height = math.exp(other - 0.5 * (bounds[1] / spread) ** 2 - LOG_SQRT_2PI - value)
            slopes[place, 1] = sign / spread * height
            slopes[1, 0] -= slopes[place, 1] * (centre + mean / spread)


@allocating
def exactly(box: UnitBox, slopes: Array | None) -> tuple[float, float, int]:
    """In one or two dimensions."""
    a = box.a
    b = box.b
    if len(a) == 1:
        found = (log_mass(a[0], b[0], box.width[0]), 0.0, 10)
    else:
        c = box.factor[1, 0]
        origin, start, stop = (a[0], 0.0, box.width[0]) if box.width[0] < 1.0 else (0.0, a[0], b[0])
        piece = Trapezoid(origin, start, stop, a[1] - c * origin, -c, b[1] - c * origin, -c, box.width[1])
        found = (integrate_trapezoid(piece, np.empty(0)), QUADRATURE_ERROR, 300)
    if slopes is not None:
        _edge_slopes(box, found[0], slopes)
    return found

"""Botev's (2017) minimax tilt, found as the maximum of a concave function (docs/mathematics.md).

Variables are measured from the mean, in conditional sds, so their factor has a unit diagonal.
The bound on the weights comes from tangents, so it holds however well the maximum was found.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..jit import allocating, kernel
from ..linear import add_row, row_dot, solve_shifted, unit_precision
from ..scalar.normal import LOG_SQRT_2PI, moments

# The rows of a table of tangents. Variable k is proposed from a normal with sd 1 around CENTRE[k].
CENTRE, SLOPE, VARIANCE, LOG_MASS, WHITE, MIXING_SLOPE, TILT = range(7)


class UnitBox(NamedTuple):
    factor: Array
    precision: Array
    a: Array
    b: Array
    width: Array


@allocating
def unit_box(mean: Array, root: Array, lower: Array, upper: Array) -> UnitBox:
    size = len(mean)
    factor, a, b, width = np.zeros((size, size)), np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        scale = 1.0 / root[k, k]
        for j in range(k):
            factor[k, j] = root[k, j] * scale
        factor[k, k] = 1.0
        a[k], b[k] = (lower[k] - mean[k]) * scale, (upper[k] - mean[k]) * scale
        width[k] = (upper[k] - lower[k]) * scale
    return UnitBox(factor, unit_precision(factor), a, b, width)


@kernel
def _height(box: UnitBox, mixing: float, pull: Array, table: Array, white: Array) -> float:
    """The function to maximise, at the table's centres. Fills in the rows from SLOPE to WHITE."""
    height = 0.0
    for k in range(len(white)):
        centre = table[CENTRE, k]
        a, b = mixing * box.a[k] - centre, mixing * box.b[k] - centre
        slope, table[VARIANCE, k], mass = moments(a, b, mixing * box.width[k])
        z = centre + slope - row_dot(box.factor, k, white, k)
        table[SLOPE, k], table[LOG_MASS, k], table[WHITE, k], white[k] = slope, mass, z, z
        height += 0.5 * (slope - z) * (slope + z) + mass + pull[k] * (centre + slope)
    return height


@kernel
def _set_tilt(box: UnitBox, pull: Array, table: Array, tilt: Array) -> float:
    """The tilt that cancels the tangents' linear terms. Returns its miss of the points of contact."""
    for k in range(len(pull)):
        tilt[k] = pull[k]
        add_row(tilt, table[SLOPE, k] + pull[k], box.factor, k, k)
    miss = 0.0
    for k in range(len(pull)):
        table[TILT, k] = tilt[k]
        miss += (tilt[k] + table[SLOPE, k] - table[WHITE, k]) ** 2
    return miss


@kernel
def _moved_centre(a: float, b: float, width: float, slope: float, variance: float, move: float) -> float:
    """The shift of the centre that moves the truncated mean by `move`, or most of the way to its bound.

    It is solved to rounding, because a nearly singular covariance magnifies any error a million times.
    """
    if width < 1e-3 and abs(move) * width < variance:  # the mean is linear, and its move is lost to rounding
        return move / variance
    sd = math.sqrt(variance)
    goal = slope + min(max(move, -0.9 * max(slope - a, sd)), 0.9 * max(b - slope, sd))
    shift, low, high = 0.0, -math.inf, math.inf
    for _ in range(80):
        gap = goal - shift - slope
        low, high = (shift, high) if gap > 0.0 else (low, shift)
        trial = shift + gap / max(variance, 1e-200)
        shift = trial if low <= trial <= high else 0.5 * (low + high)
        slope, variance, _ = moments(a - shift, b - shift, width)
        if abs(goal - shift - slope) < 1e-13 * sd + 1e-15 * (abs(shift) + abs(slope)):
            break
    return shift


@kernel
def _start(box: UnitBox, mixing: float, pull: Array, table: Array, white: Array, given: Array) -> float:
    """Keep the table's centres, or take those of the untilted path of means if they stand higher."""
    height = _height(box, mixing, pull, table, white)
    for k in range(len(white)):
        centre = row_dot(box.factor, k, white, k)
        white[k] = moments(mixing * box.a[k] - centre, mixing * box.b[k] - centre, mixing * box.width[k])[0]
        given[k], table[CENTRE, k] = table[CENTRE, k], centre
    on_path = _height(box, mixing, pull, table, white)
    if on_path > height:
        return on_path
    for k in range(len(white)):
        table[CENTRE, k] = given[k]
    return _height(box, mixing, pull, table, white)


@allocating
def _climb(box: UnitBox, mixing: float, pull: Array, table: Array, tolerance: float) -> float:
    """Damped Newton steps in the truncated means. Returns the bound on the log weights."""
    size = len(pull)
    work, slope, move, start = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    variance = np.empty(size)
    scratch = np.empty((size, size))
    height, least_miss = _start(box, mixing, pull, table, work, start), math.inf
    for _ in range(200):
        miss = _set_tilt(box, pull, table, work)
        if miss < tolerance:
            break
        for k in range(size):
            work[k] = table[WHITE, k]
        for k in range(size - 1, -1, -1):
            add_row(work, -work[k], box.factor, k, k)
        for k in range(size):
            move[k] = slope[k] = table[SLOPE, k] + pull[k] - work[k]
            work[k] = 1.0 / max(table[VARIANCE, k], 1e-200) - 1.0
        solve_shifted(box.precision, work, move, scratch)
        gain, rounding = 0.0, 1e-12
        for k in range(size):
            gain += move[k] * slope[k]
            rounding -= 1e-14 * table[LOG_MASS, k]
            start[k], slope[k], variance[k] = table[CENTRE, k], table[SLOPE, k], table[VARIANCE, k]
        if not gain > rounding:  # the height can no longer tell progress, so the miss must
            if not miss < 0.5 * least_miss:
                break
            least_miss = miss
        floor, step = height - rounding, 1.0
        for _ in range(50):
            for k in range(size):
                a, b, width = (
                    mixing * box.a[k] - start[k],
                    mixing * box.b[k] - start[k],
                    mixing * box.width[k],
                )
                table[CENTRE, k] = start[k] + _moved_centre(
                    a, b, width, slope[k], variance[k], step * move[k]
                )
            height = _height(box, mixing, pull, table, work)
            if height > floor:
                break
            step *= 0.5
        if step < 1e-12:
            break
    return height + 0.5 * _set_tilt(box, pull, table, work)


@kernel
def _mixing_slope(box: UnitBox, mixing: float, table: Array) -> float:
    """The slope of the summed log masses in the mixing variable."""
    total = 0.0
    for k in range(len(box.a)):
        a, b = mixing * box.a[k] - table[CENTRE, k], mixing * box.b[k] - table[CENTRE, k]
        if min(b, -a) < math.inf:
            slope = -(box.a[k] if b >= -a else box.b[k]) * table[SLOPE, k]
            if box.width[k] < math.inf:
                far = max(b, -a)
                slope += box.width[k] * math.exp(-0.5 * far * far - LOG_SQRT_2PI - table[LOG_MASS, k])
            table[MIXING_SLOPE, k] = slope
            total += slope
    return total


@allocating
def solve_saddle(
    box: UnitBox, df: float, pull: Array, toll: float, table: Array, tolerance: float
) -> tuple[float, float, float]:
    """Fill `table`, starting from its centres. Returns the mixing variable, the slope in it, the bound.

    The multipliers of any cuts add pull . y - toll * mixing to the function.
    """
    low, high, guess, mixing, slope = -math.inf, math.inf, 0.0, 1.0, 0.0
    for _ in range(100):
        mixing = math.exp(guess)
        height = _climb(box, mixing, pull, table, tolerance) - toll * mixing
        if df == math.inf:
            break
        slope = _mixing_slope(box, mixing, table) - toll
        height += 0.5 * df * (2.0 * guess - math.expm1(2.0 * guess))
        excess = mixing * slope - df * math.expm1(2.0 * guess)
        if excess * excess < tolerance * df or high - low < 1e-14:
            break
        low, high = (guess, high) if excess > 0.0 else (low, guess)
        # Exact if the log-probability is quadratic in the mixing variable, as it is far out.
        guess -= 0.5 * math.log1p(max(-excess / (df + max(mixing * slope, 0.0)), -0.75))
        if not low < guess < high:
            guess = 0.5 * (low + high)
        for k in range(len(pull)):
            table[CENTRE, k] *= min(math.exp(guess) / mixing, 1.0)
    return mixing, slope, height

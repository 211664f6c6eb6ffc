"""The tilted integrand of `qmc.py` in single precision, which is three times as fast.

Each variable in turn is a standard normal, cut to an interval that the earlier ones set. A point's weight is
the product of those intervals' masses, corrected for the tilt. Every step is a short loop of its own over a
block of points, and works in place, so that it becomes SIMD.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from ..jit import kernel, looping, vectorised
from ..scalar import singles

_ZERO, _HALF, _ONE, _TWO = np.array([0, 0.5, 1, 2], float32)
_LEAST_MASS = float32(1e-30)
_NO_WEIGHT = float32(-1e30)  # stands for the log of 0


class SingleBox(NamedTuple):
    """Measured from the mean, in conditional sds."""

    factor: np.ndarray  # the Cholesky factor, with each row divided by its diagonal
    lower: np.ndarray
    upper: np.ndarray
    tilt: np.ndarray  # how far each variable's proposal is shifted


@looping
def _set_centres(row: np.ndarray, k: int, tilt: Any, white: np.ndarray, out: np.ndarray) -> None:
    """out = tilt + row[:k] @ white[:k], four terms to a pass over `out`."""
    for i in range(len(out)):
        out[i] = tilt
    for group in range(k // 4):
        j = 4 * group
        r0, r1, r2, r3 = row[j], row[j + 1], row[j + 2], row[j + 3]
        for i in range(len(out)):
            out[i] += r0 * white[j, i] + r1 * white[j + 1, i] + r2 * white[j + 2, i] + r3 * white[j + 3, i]
    for j in range(k - k % 4, k):
        loading = row[j]
        for i in range(len(out)):
            out[i] += loading * white[j, i]


@vectorised
def _set_tails(
    lower: Any, upper: Any, two_sided: bool, mixing: np.ndarray, centres: np.ndarray, points: np.ndarray
) -> None:
    """Each centre becomes its interval's mass, or 0 if that is out of reach.

    Each point, a uniform, picks a quantile of the interval. It becomes the smaller of the normal's two tails
    at that quantile, with the quantile's sign, because a probability near 1 would lose its digits.
    """
    for i in range(len(centres)):
        low = mixing[i] * lower - centres[i]
        high = mixing[i] * upper - centres[i]
        # Mirror it so that it lies mostly below 0. It then runs from -depth to top.
        is_mirrored = high > -low
        top = -low if is_mirrored else high
        depth = high if is_mirrored else -low
        tail_at_top = singles.tail(min(abs(top), singles.REACH))
        below = singles.tail(min(depth, singles.REACH)) if two_sided else _ZERO
        above = _ONE - tail_at_top if top < _ZERO else tail_at_top
        mass = max((tail_at_top if top < _ZERO else _ONE - tail_at_top) - below, _LEAST_MASS)

        share = _ONE - points[i] if is_mirrored else points[i]
        left_tail = below + share * mass
        right_tail = above + (_ONE - share) * mass
        tail = min(left_tail, right_tail)
        is_negative = (left_tail < right_tail) != is_mirrored
        points[i] = -tail if is_negative else tail
        centres[i] = mass if top > -singles.REACH else _ZERO


# Each of these compiles `_set_tails` with its flag fixed, so that one bound costs one tail.
@looping
def _set_one_sided(
    lower: Any, upper: Any, mixing: np.ndarray, centres: np.ndarray, points: np.ndarray
) -> None:
    _set_tails(lower, upper, False, mixing, centres, points)


@looping
def _set_two_sided(
    lower: Any, upper: Any, mixing: np.ndarray, centres: np.ndarray, points: np.ndarray
) -> None:
    _set_tails(lower, upper, True, mixing, centres, points)


@looping
def _add_log_masses(masses: np.ndarray, log_weight: np.ndarray) -> None:
    for i in range(len(masses)):
        log_weight[i] += singles.log(masses[i]) if masses[i] > _ZERO else _NO_WEIGHT


@looping
def _set_quantiles(tilt: Any, points: np.ndarray, log_weight: np.ndarray, scratch: np.ndarray) -> None:
    """Each signed tail becomes its quantile plus the tilt, and the weight is corrected for that shift."""
    for i in range(len(points)):
        scratch[i] = np.sqrt(-_TWO * singles.log(abs(points[i])))
    for i in range(len(points)):
        z = np.copysign(singles.quantile(scratch[i]), points[i])
        points[i] = z + tilt
        log_weight[i] -= tilt * (z + _HALF * tilt)


@kernel
def add_single_log_weights(
    box: SingleBox, mixing: np.ndarray, points: np.ndarray, log_weight: np.ndarray, scratch: np.ndarray
) -> None:
    """`points` is (variable, point). A row starts as uniforms, and ends as the variable's standardised draws.

    `mixing` scales the box at each point, and is 1 for the normal. `scratch` holds a variable's conditional
    means, and then its masses. Nothing depends on the last variable, so it is not drawn and has no tilt.
    """
    for k in range(len(box.tilt)):
        _set_centres(box.factor[k], k, box.tilt[k], points, scratch)
        if box.upper[k] - box.lower[k] < math.inf:
            _set_two_sided(box.lower[k], box.upper[k], mixing, scratch, points[k])
        else:
            _set_one_sided(box.lower[k], box.upper[k], mixing, scratch, points[k])
        _add_log_masses(scratch, log_weight)
        if k + 1 < len(box.tilt):
            _set_quantiles(box.tilt[k], points[k], log_weight, scratch)

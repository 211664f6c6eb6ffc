"""`add_log_weights` in single precision, which is three times as fast where the tolerance allows it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from ..jit import kernel, looping, vectorised
from ..scalar import singles

_ZERO, _HALF, _ONE, _TWO = np.array([0, 0.5, 1, 2], float32)
_LEAST_MASS = float32(1e-30)
_NO_WEIGHT = float32(-1e30)


class SingleBox(NamedTuple):
    """Measured from the mean, in conditional sds."""

    factor: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    tilt: np.ndarray


@looping
def _set_centres(row: np.ndarray, k: int, tilt: Any, white: np.ndarray, out: np.ndarray) -> None:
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
    a: Any, b: Any, two_sided: bool, mixing: np.ndarray, centres: np.ndarray, points: np.ndarray
) -> None:
    """`centres` become masses, or 0 past reach, and `points` the smaller tails, signed as their quantiles."""
    for i in range(len(centres)):
        low = mixing[i] * a - centres[i]
        high = mixing[i] * b - centres[i]
        mirrored = high > -low
        near = -low if mirrored else high
        far = high if mirrored else -low
        beyond = singles.tail(min(abs(near), singles.REACH))
        below = singles.tail(min(far, singles.REACH)) if two_sided else _ZERO
        above = _ONE - beyond if near < _ZERO else beyond
        mass = max((beyond if near < _ZERO else _ONE - beyond) - below, _LEAST_MASS)
        share = _ONE - points[i] if mirrored else points[i]
        left = below + share * mass
        right = above + (_ONE - share) * mass
        tail = min(left, right)
        points[i] = -tail if (left < right) != mirrored else tail
        centres[i] = mass if near > -singles.REACH else _ZERO


@looping
def _set_one_sided(a: Any, b: Any, mixing: np.ndarray, centres: np.ndarray, points: np.ndarray) -> None:
    _set_tails(a, b, False, mixing, centres, points)


@looping
def _set_two_sided(a: Any, b: Any, mixing: np.ndarray, centres: np.ndarray, points: np.ndarray) -> None:
    _set_tails(a, b, True, mixing, centres, points)


@looping
def _add_log_masses(masses: np.ndarray, log_weight: np.ndarray) -> None:
    for i in range(len(masses)):
        log_weight[i] += singles.log(masses[i]) if masses[i] > _ZERO else _NO_WEIGHT


@looping
def _invert(tilt: Any, points: np.ndarray, log_weight: np.ndarray, scratch: np.ndarray) -> None:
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
    """The last variable has no tilt, and needs no point."""
    for k in range(len(box.tilt)):
        _set_centres(box.factor[k], k, box.tilt[k], points, scratch)
        if box.upper[k] - box.lower[k] < math.inf:
            _set_two_sided(box.lower[k], box.upper[k], mixing, scratch, points[k])
        else:
            _set_one_sided(box.lower[k], box.upper[k], mixing, scratch, points[k])
        _add_log_masses(scratch, log_weight)
        if k + 1 < len(box.tilt):
            _invert(box.tilt[k], points[k], log_weight, scratch)

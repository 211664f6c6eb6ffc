"""The log of the normal CDF and its slope in single precision, which doubles the lanes of SIMD.

They are good to about 3e-7, so a million cells' errors move a posterior by under a thousandth of an sd.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import float32, int32
from scipy import special

from ..jit import looping, vectorised
from .lanes import mapped_tail, polynomial

_EXP2 = polynomial(lambda y: 2 ** (y / 2), 5).astype(float32)
_LOG = polynomial(lambda y: 2 * special.hyp2f1(1, 0.5, 1.5, (y + 1) / 64), 3).astype(float32)
_TAIL = polynomial(mapped_tail, 9).astype(float32)
_SQRT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))
_ZERO, _HALF, _ONE = float32([0, 0.5, 1])
_DENSITY, _LOG_2, _HALF_LOG2_E = float32([1 / math.sqrt(2 * math.pi), math.log(2), 0.5 / math.log(2)])
FARTHEST = 1e15  # of a score


@vectorised
def _horner(coefficients: np.ndarray, count: int, y: Any) -> Any:
    total = coefficients[count - 1]
    for power in range(count - 2, -1, -1):
        total = total * y + coefficients[power]
    return total


@vectorised
def _log(x: Any) -> Any:
    bits = float32(x).view(int32)
    exponent = int32(int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = int32(bits - (exponent << 23)).view(float32)
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    return float32(exponent) * _LOG_2 + ratio * _horner(_LOG, 4, float32(64) * ratio * ratio - _ONE)


@vectorised
def _height(score: Any) -> Any:
    """exp(-score^2 / 2). It stops falling near 1e-30."""
    power = max(-_HALF_LOG2_E * score * score, float32(-100))
    whole = np.floor(power + _HALF)
    scale = int32(int32(int32(whole) + 127) << 23).view(float32)
    return scale * _horner(_EXP2, 6, float32(2) * (power - whole))


@looping
def one_sided(scores: np.ndarray, hazards: np.ndarray, logs: np.ndarray) -> None:
    """phi / Phi, and log Phi but for -score^2 / 2 below 0."""
    for i in range(len(scores)):
        inverse = _ONE / (abs(scores[i]) + float32(4))
        logs[i] = _horner(_TAIL, 10, _ONE - float32(8) * inverse) * inverse
    for i in range(len(scores)):
        height = _height(scores[i])
        is_low = scores[i] < _ZERO
        logs[i] = logs[i] if is_low else _ONE - logs[i] * height
        hazards[i] = (_DENSITY if is_low else _DENSITY * height) / logs[i]
    for i in range(len(scores)):
        logs[i] = _log(logs[i])

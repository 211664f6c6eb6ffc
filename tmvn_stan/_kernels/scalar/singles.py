"""The normal CDF, its log, slope and inverse in single precision, which doubles the lanes of SIMD.

They are good to about 3e-7, so a million cells' errors move a posterior by under a thousandth of an sd.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import float32, int32
from scipy import special

from ..._base.types import Array
from ..jit import looping, vectorised
from .lanes import mapped_tail, polynomial


def _quantile_excess(y: Array) -> Array:
    """The quantile plus the depth sqrt(-2 log p), for 1 / (depth + 1) from 0.06 to 0.46."""
    depth = 1 / (0.26 + 0.2 * y) - 1
    return special.ndtri_exp(-0.5 * depth**2) + depth


_EXP2 = polynomial(lambda y: 2 ** (y / 2), 5).astype(float32)
_LOG = polynomial(lambda y: 2 * special.hyp2f1(1, 0.5, 1.5, (y + 1) / 64), 3).astype(float32)
_TAIL = polynomial(mapped_tail, 9).astype(float32)
_QUANTILE = polynomial(_quantile_excess, 9).astype(float32)
_SQRT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))
_ZERO, _HALF, _ONE = np.array([0, 0.5, 1], float32)
_DENSITY, _LOG_2, _HALF_LOG2_E = np.array(
    [1 / math.sqrt(2 * math.pi), math.log(2), 0.5 / math.log(2)], float32
)
FARTHEST = 1e15  # of a score
REACH = float32(11)  # of `tail`


@vectorised
def _horner(coefficients: np.ndarray, count: int, y: Any) -> Any:
    total = coefficients[count - 1]
    for power in range(count - 2, -1, -1):
        total = total * y + coefficients[power]
    return total


@vectorised
def log(x: Any) -> Any:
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


@vectorised
def tail(depth: Any) -> Any:
    """Phi(-depth), for a depth from 0 to REACH."""
    inverse = _ONE / (depth + float32(4))
    return _horner(_TAIL, 10, _ONE - float32(8) * inverse) * inverse * _height(depth)


@vectorised
def quantile(depth: Any) -> Any:
    """The x with Phi(x) = p, for p from 1e-38 to 1/2, from the square root of -2 log p."""
    return _horner(_QUANTILE, 10, float32(5) / (depth + _ONE) - float32(1.3)) - depth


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
        logs[i] = log(logs[i])

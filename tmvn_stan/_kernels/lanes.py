"""The normal CDF and its inverse to about 1e-12, without branches, tables or calls, so that loops use SIMD.

They hold within REACH sds of the centre. `normal.py` serves beyond, and wherever one value is needed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._base.types import Array
from .jit import vectorised

REACH = 20.0


def _polynomial(function: Callable[[Any], Any], degree: int) -> Array:
    """The coefficients of a near-best approximation on (-1, 1). `degree` is odd."""
    trimmed = chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))
    return np.pad(trimmed, (0, degree + 1 - len(trimmed)))


def _scaled_tail(y: Array) -> Array:
    """Phi(-t) exp(t^2 / 2) (t + 4), for y = (t - 4) / (t + 4) stretched so that t ends past 37."""
    t = 8 / (1 - (0.905 * y - 0.095)) - 4
    return 0.5 * special.erfcx(t / math.sqrt(2)) * (t + 4)


def _scaled_quantile(y: Array) -> Array:
    """The quantile over the depth sqrt(-2 log p), for depth^(-1/2) from 0.21 to 0.93."""
    depth = (0.57 + 0.36 * y) ** -2
    return special.ndtri_exp(-0.5 * depth**2) / depth


_EXP2 = _polynomial(lambda y: 2 ** (y / 2), 11)
_LOG = _polynomial(lambda y: 2 * special.hyp2f1(1, 0.5, 1.5, (y + 1) / 64), 7)  # 2 atanh(r) / r, by r^2
_TAIL = _polynomial(_scaled_tail, 19)
_QUANTILE = _polynomial(_scaled_quantile, 21)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@vectorised
def _horner(coefficients: Array, count: int, y: float) -> float:
    even, odd, square = coefficients[count - 2], coefficients[count - 1], y * y
    for pair in range(count // 2 - 2, -1, -1):
        even, odd = even * square + coefficients[2 * pair], odd * square + coefficients[2 * pair + 1]
    return even + y * odd


@vectorised
def log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (exponent << 52)).view(np.float64))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return float(np.int32(exponent)) * math.log(2.0) + ratio * _horner(_LOG, 8, 64.0 * ratio * ratio - 1.0)


@vectorised
def cdf(x: float) -> float:
    t = min(abs(x), 37.0)
    power = t * t * (-0.5 / math.log(2.0))
    whole = np.floor(power + 0.5)
    scale = float(np.int64((np.int64(np.int32(whole)) + 1023) << 52).view(np.float64))
    inverse = 1.0 / (t + 4.0)
    tail = _horner(_TAIL, 20, (1.095 - 8.0 * inverse) * (1 / 0.905)) * inverse
    tail *= scale * _horner(_EXP2, 12, 2.0 * (power - whole))
    return tail if x < 0.0 else 1.0 - tail


@vectorised
def quantile(root_depth: float) -> float:
    """The x with Phi(x) = p, for p up to 1/2, from the fourth root of -2 log p."""
    return root_depth * root_depth * _horner(_QUANTILE, 22, (1.0 / root_depth - 0.57) * (1 / 0.36))

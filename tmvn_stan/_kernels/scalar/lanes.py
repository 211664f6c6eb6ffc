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

from ..._base.types import Array
from ..jit import looping, vectorised

REACH = 20.0


def polynomial(function: Callable[[Any], Any], degree: int) -> Array:
    """The coefficients of a near-best approximation on (-1, 1). `degree` is odd."""
    trimmed = chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))
    return np.pad(trimmed, (0, degree + 1 - len(trimmed)))


def mapped_tail(y: Array) -> Array:
    """Phi(-t) exp(t^2 / 2) (t + 4), for y = (t - 4) / (t + 4)."""
    t = 8 / (1 - y) - 4
    return 0.5 * special.erfcx(t / math.sqrt(2)) * (t + 4)


def _scaled_quantile(y: Array) -> Array:
    """The quantile over the depth sqrt(-2 log p), for depth^(-1/2) from 0.21 to 0.93."""
    depth = (0.57 + 0.36 * y) ** -2
    return special.ndtri_exp(-0.5 * depth**2) / depth


_EXP2 = polynomial(lambda y: 2 ** (y / 2), 11)
_LOG = polynomial(lambda y: 2 * special.hyp2f1(1, 0.5, 1.5, (y + 1) / 64), 7)  # 2 atanh(r) / r, by r^2
_TAIL = polynomial(mapped_tail, 19)
_QUANTILE = polynomial(_scaled_quantile, 21)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@vectorised
def horner(coefficients: Array, count: int, y: float) -> float:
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
    return float(np.int32(exponent)) * math.log(2.0) + ratio * horner(_LOG, 8, 64.0 * ratio * ratio - 1.0)


@vectorised
def log1p(x: float) -> float:
    """log(1 + x), for x from 0 to 1."""
    is_small = x < math.sqrt(2.0) - 1.0
    ratio = (x if is_small else x - 1.0) / (x + 2.0 if is_small else x + 3.0)
    return (0.0 if is_small else math.log(2.0)) + ratio * horner(_LOG, 8, 64.0 * ratio * ratio - 1.0)


@vectorised
def exp(x: float) -> float:
    """For x under 700. It stops falling near 1e-300."""
    power = max(x, -690.0) * (1.0 / math.log(2.0))
    whole = np.floor(power + 0.5)
    scale = float(np.int64((np.int64(np.int32(whole)) + 1023) << 52).view(np.float64))
    return scale * horner(_EXP2, 12, 2.0 * (power - whole))


@vectorised
def scaled_tail(t: float) -> float:
    """Phi(-t) exp(t^2 / 2), for any finite t from 0 up."""
    inverse = 1.0 / (t + 4.0)
    return horner(_TAIL, 20, 1.0 - 8.0 * inverse) * inverse


@vectorised
def cdf(x: float) -> float:
    t = min(abs(x), 37.0)
    tail = scaled_tail(t) * exp(-0.5 * t * t)
    return tail if x < 0.0 else 1.0 - tail


@vectorised
def quantile(root_depth: float) -> float:
    """The x with Phi(x) = p, for p up to 1/2, from the fourth root of -2 log p."""
    return root_depth * root_depth * horner(_QUANTILE, 22, (1.0 / root_depth - 0.57) * (1 / 0.36))


@looping
def invert_cdf(values: Array, scratch: Array) -> None:
    """Replace each probability by its quantile, in short loops whose iterations can overlap."""
    for i in range(len(values)):
        scratch[i] = log(max(min(values[i], 1.0 - values[i]), 1e-110))
    for i in range(len(values)):
        scratch[i] = math.sqrt(math.sqrt(-2.0 * scratch[i]))
    for i in range(len(values)):
        values[i] = math.copysign(quantile(scratch[i]), values[i] - 0.5)


@vectorised
def hashed_bits(key: Any, counter: int) -> Any:
    """Output number `counter` of the SplitMix64 stream `key` (Steele, Lea and Flood 2014)."""
    x = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@looping
def fill_uniform(key: int | np.int64, out: Array) -> None:
    """Strictly between 0 and 1. Unlike a generator's, these calls do not wait on each other."""
    for i in range(len(out)):
        bits = (hashed_bits(key, i) >> np.uint64(12)) | np.uint64(0x3FF0000000000000)
        out[i] = float(np.uint64(bits).view(np.float64)) - (1.0 - 2.0**-53)

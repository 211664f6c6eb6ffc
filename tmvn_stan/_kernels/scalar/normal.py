"""The standard normal on an interval (a, b), far into the tails.

The width w travels beside the interval, because b - a loses a thin one to rounding.
SciPy's special functions cannot be called from cached kernels, so they are interpolated here.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._base.types import Array
from ..jit import inlined, kernel, vectorised

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_PIECES_PER_UNIT = 16
THIN = 0.03


def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _interpolant(function: Callable[[Array], Array], start: float, stop: float) -> Array:
    """A row of polynomial coefficients for each piece, in the offset from the piece's middle."""
    nodes = np.cos(np.pi * (np.arange(8) + 0.5) / 8) / 2
    middles = np.arange(round((stop - start) * _PIECES_PER_UNIT) + 1) + 0.5
    values = function(start + (middles + nodes[:, None]) / _PIECES_PER_UNIT)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values).T)


_LOG_CDF = _interpolant(special.log_ndtr, -40, 9)
_QUANTILE = _interpolant(lambda depth: special.ndtri_exp(-0.5 * depth**2), 1, 40)
_NODES, _WEIGHTS = gauss_legendre(8)


@vectorised
def _evaluate(table: Array, distance: float) -> float:
    position = distance * _PIECES_PER_UNIT
    i = np.uint64(np.int64(position))
    t = position - np.int64(position) - 0.5
    t2 = t * t
    low = table[i, 0] + t * table[i, 1] + t2 * (table[i, 2] + t * table[i, 3])
    return low + t2 * t2 * (table[i, 4] + t * table[i, 5] + t2 * (table[i, 6] + t * table[i, 7]))


@kernel
def _excess(a: float) -> tuple[float, float]:
    """The first two moments of x - a on (a, inf), by Laplace's continued fraction; for a >= 5."""
    tail = 0.0
    for k in range(6 + int(500.0 / (a * a)) if a >= 5.0 else 0, 1, -1):
        tail = k / (a + tail)
    return 1.0 / (a + tail), tail / (a + tail)


@inlined
def log_cdf(x: float) -> float:
    """log Phi(x), to about 1e-15, absolute above -1 and relative below."""
    if x > -40.0:
        return _evaluate(_LOG_CDF, x + 40.0) if x < 9.0 else 0.0
    return -0.5 * x * x - LOG_SQRT_2PI - math.log(_excess(-x)[0] - x)


@inlined
def inverse_log_cdf(log_p: float) -> float:
    """The x with log Phi(x) = log_p, for log_p up to -1/2."""
    depth = math.sqrt(-2.0 * log_p)
    if depth < 40.0:
        return _evaluate(_QUANTILE, max(depth - 1.0, 0.0))
    x = depth
    for _ in range(6):
        x = math.sqrt(depth * depth - 2.0 * (LOG_SQRT_2PI + math.log(x + 1.0 / (x + 2.0 / x))))
    return -x


@inlined
def inverse_cdf(p: float) -> float:
    return math.copysign(inverse_log_cdf(math.log(min(p, 1.0 - p))), p - 0.5)


@inlined
def _is_thin(a: float, w: float) -> bool:
    return w * max(1.0, abs(a)) < THIN


@kernel
def _thin_average(a: float, w: float) -> float:
    """The mean of phi(a + t) / phi(a) over 0 < t < w, by three-point Gauss-Legendre."""
    t1, t2, t3 = 0.1127016653792583 * w, 0.5 * w, 0.8872983346207417 * w
    ends = math.exp(-t1 * (a + 0.5 * t1)) + math.exp(-t3 * (a + 0.5 * t3))
    return (5.0 * ends + 8.0 * math.exp(-t2 * (a + 0.5 * t2))) / 18.0


@kernel
def _two_sided_log_mass(a: float, b: float, w: float) -> float:
    if _is_thin(a, w):
        return math.log(w * _thin_average(a, w)) - 0.5 * a * a - LOG_SQRT_2PI
    near, far = log_cdf(min(b, -a)), log_cdf(min(a, -b))
    if near < -1e4:  # the difference of the two logs has lost its digits
        return near + math.log(1.0 - math.exp(-0.5 * w * abs(a + b)) * min(b, -a) / min(a, -b))
    return near + math.log(1.0 - math.exp(far - near))


@inlined
def log_mass(a: float, b: float, w: float) -> float:
    """log(Phi(b) - Phi(a))"""
    if w == math.inf:
        return log_cdf(min(b, -a))
    return _two_sided_log_mass(a, b, w)


@kernel
def _careful_quantile(u: float, a: float, b: float, w: float) -> tuple[float, float]:
    """`quantile_and_log_mass` for a thin or very far interval."""
    mass = log_mass(a, b, w)
    if _is_thin(a, w):
        goal, t = u * _thin_average(a, w), u
        for _ in range(2):
            t -= (t * _thin_average(a, w * t) - goal) * math.exp(w * t * (a + 0.5 * w * t))
        return a + w * t, mass
    near, far = log_cdf(min(b, -a)), log_cdf(min(a, -b))
    share = (1.0 - u if a > 0.0 else u) * math.exp(mass - near)
    x = inverse_log_cdf(near + math.log(math.exp(far - near) + share))
    return min(max(-x if a > 0.0 else x, a), b), mass


@inlined
def quantile_and_log_mass(u: float, a: float, b: float, w: float) -> tuple[float, float]:
    """The u quantile of the interval, for u at least 1e-10 from 0 and 1, and its log mass."""
    near = min(b, -a)
    if near < -35.0 or _is_thin(a, w):
        return _careful_quantile(u, a, b, w)
    # Mirrored into the lower tail, where the CDF keeps its precision.
    sign, share = (-1.0, 1.0 - u) if b > -a else (1.0, u)
    log_near = log_cdf(near)
    if w == math.inf:
        return sign * inverse_cdf(share * math.exp(log_near)), log_near
    below = math.exp(log_cdf(min(a, -b)))
    mass = math.exp(log_near) - below
    return sign * inverse_cdf(below + share * mass), math.log(mass)


@kernel
def moments(a: float, b: float, w: float) -> tuple[float, float, float]:
    """The mean, the variance and the log mass of the interval."""
    sign = 1.0
    if b < -a:
        a, b, sign = -b, -a, -1.0
    if a < -9.0:
        return 0.0, 1.0, 0.0
    mass = log_mass(a, b, w)
    if w < 1.0 and w * a < 2.0:
        total, first, second = 0.0, 0.0, 0.0
        for i in range(len(_NODES)):
            t = w * _NODES[i]
            weight = _WEIGHTS[i] * math.exp(-t * (a + 0.5 * t))
            total, first, second = total + weight, first + weight * t, second + weight * t * t
        first, second = first / total, second / total
        return sign * (a + first), second - first * first, mass
    fall = 0.0 if w == math.inf else math.exp(-w * (a + 0.5 * w))  # phi(b) / phi(a)
    if a < 5.0:
        density = math.exp(-0.5 * a * a - LOG_SQRT_2PI - mass)
        mean = (1.0 - fall) * density
        return sign * mean, 1.0 + (a - (b * fall if fall > 0.0 else 0.0)) * density - mean * mean, mass
    first, second = _excess(a)
    if fall > 0.0:  # take the part beyond b out of the law on (a, inf)
        far_first, far_second = _excess(b)
        beyond = fall * (a + first) / (b + far_first)
        first = (first - beyond * (w + far_first)) / (1.0 - beyond)
        second = (second - beyond * (w * w + 2.0 * w * far_first + far_second)) / (1.0 - beyond)
    return sign * (a + first), second - first * first, mass

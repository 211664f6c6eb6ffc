"""The standard bivariate normal on a trapezoid, by Gauss-Legendre panels around the integrand's peak.

The trapezoid is start < x < stop, with y between two lines. The integrand over x is log-concave.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..jit import allocating, inlined, kernel
from ..scalar.normal import LOG_SQRT_2PI, gauss_legendre, log_mass, moments

_NODES, _WEIGHTS = gauss_legendre(24)
QUADRATURE_ERROR = 1e-10
_DROP = 36.0  # the fall in the log integrand past which it no longer matters
_GOLDEN = (math.sqrt(5) - 1) / 2


class Trapezoid(NamedTuple):
    """With t = x - origin from `start` to `stop`, y lies from low + low_slope t to high + high_slope t."""

    origin: float
    start: float
    stop: float
    low: float
    low_slope: float
    high: float
    high_slope: float
    width: float  # high - low, free of rounding


@inlined
def _section(piece: Trapezoid, t: float) -> tuple[float, float, float]:
    width = max(piece.width + (piece.high_slope - piece.low_slope) * t, 0.0)
    return piece.low + piece.low_slope * t, piece.high + piece.high_slope * t, width


@kernel
def _log_integrand(piece: Trapezoid, t: float) -> float:
    a, b, width = _section(piece, t)
    return log_mass(a, b, width) - 0.5 * (piece.origin + t) ** 2


@kernel
def _peak(piece: Trapezoid) -> float:
    """By golden section. The log integrand lies under -x^2 / 2, which brackets the search."""
    margin = min(1.0, 0.5 * (piece.stop - piece.start))
    inside = min(max(-piece.origin, piece.start + margin), piece.stop - margin)
    reach = math.sqrt(2.0 - 2.0 * _log_integrand(piece, inside))
    left, right = max(piece.start, -piece.origin - reach), min(piece.stop, reach - piece.origin)
    one, other = right - _GOLDEN * (right - left), left + _GOLDEN * (right - left)
    at_one, at_other = _log_integrand(piece, one), _log_integrand(piece, other)
    for step in range(200):
        if step % 4 == 0 and abs(at_one - at_other) < 0.01:
            ends = min(_log_integrand(piece, left), _log_integrand(piece, right))
            if ends > at_one - 0.5:
                break
        if at_one < at_other:
            left, one, at_one = one, other, at_other
            other = left + _GOLDEN * (right - left)
            at_other = _log_integrand(piece, other)
        else:
            right, other, at_other = other, one, at_one
            one = right - _GOLDEN * (right - left)
            at_one = _log_integrand(piece, one)
    return one if at_one >= at_other else other


@kernel
def _window_end(piece: Trapezoid, peak: float, top: float, direction: float, limit: float) -> float:
    reach = min(10.0, abs(limit - peak))
    for _ in range(300):
        if not _log_integrand(piece, peak + direction * 0.8 * reach) < top - _DROP:
            break
        reach *= 0.8
    return limit if reach == abs(limit - peak) else peak + direction * reach


@allocating
def _panel_edges(piece: Trapezoid, peak: float, top: float) -> Array:
    """In rising order: the window's ends, the peak, and wherever the integrand changes its scale."""
    left, right = (
        _window_end(piece, peak, top, -1.0, piece.start),
        _window_end(piece, peak, top, 1.0, piece.stop),
    )
    edges = np.empty(16)
    edges[0], edges[1], edges[2], count = left, peak, right, 3
    for level, slope in ((piece.low, piece.low_slope), (piece.high, piece.high_slope)):
        if abs(slope) > 1.0 and abs(level) < math.inf:  # a cliff, where the line crosses the mass of y
            for y in (-8.0, -2.0, 2.0, 8.0):
                edges[count], count = (y - level) / slope, count + 1
    opening = piece.high_slope - piece.low_slope
    if opening != 0.0 and piece.width < math.inf:  # a layer, by the vertex where the lines meet
        vertex = -piece.width / opening
        thickness = 1.0 / (opening * max(1.0, abs(piece.low + piece.low_slope * vertex)))
        for multiple in (8.0, 36.0):
            edges[count], count = vertex + multiple * thickness, count + 1
    for i in range(count):
        edges[i] = min(max(edges[i], left), right)
        for j in range(i, 0, -1):
            edges[j - 1], edges[j] = min(edges[j - 1], edges[j]), max(edges[j - 1], edges[j])
    return edges[:count]


@allocating
def integrate_trapezoid(piece: Trapezoid, out: Array) -> float:
    """The log-probability. An `out` of size 5 gets the means of x and y, and var x, cov, var y."""
    peak = _peak(piece)
    top = _log_integrand(piece, peak)
    if not top > -math.inf:
        return -math.inf
    edges = _panel_edges(piece, peak, top)
    a, b, width = _section(piece, peak)
    middle = moments(a, b, width)[0] if len(out) else 0.0
    total, t1, y1, t2, ty, y2 = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for panel in range(len(edges) - 1):
        span = edges[panel + 1] - edges[panel]
        for i in range(len(_NODES) if span > 0.0 else 0):
            t = edges[panel] + span * _NODES[i]
            weight = span * _WEIGHTS[i] * math.exp(_log_integrand(piece, t) - top)
            total += weight
            if len(out) and weight > 0.0:
                a, b, width = _section(piece, t)
                y, variance, _ = moments(a, b, width)
                t, y = t - peak, y - middle
                t1, y1 = t1 + weight * t, y1 + weight * y
                t2, ty, y2 = t2 + weight * t * t, ty + weight * t * y, y2 + weight * (y * y + variance)
    if len(out):
        t1, y1 = t1 / total, y1 / total
        out[0], out[1] = piece.origin + peak + t1, middle + y1
        out[2], out[3], out[4] = t2 / total - t1 * t1, ty / total - t1 * y1, y2 / total - y1 * y1
    return top + math.log(total) - LOG_SQRT_2PI


@kernel
def rectangle(mean: Array, root: Array, lower: Array, upper: Array) -> Trapezoid:
    """A two-dimensional box, whitened."""
    a, b = (lower[0] - mean[0]) / root[0, 0], (upper[0] - mean[0]) / root[0, 0]
    span, slope = (upper[0] - lower[0]) / root[0, 0], -root[1, 0] / root[1, 1]
    origin, start, stop = (a, 0.0, span) if span < 1.0 else (0.0, a, b)
    low, high = (lower[1] - mean[1]) / root[1, 1], (upper[1] - mean[1]) / root[1, 1]
    width = (upper[1] - lower[1]) / root[1, 1]
    return Trapezoid(origin, start, stop, low + slope * origin, slope, high + slope * origin, slope, width)

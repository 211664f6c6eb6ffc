"""The integral over one standard normal x of a box's probability given x, by adaptive Clenshaw-Curtis.

The rule is closed and the integrand is log-concave, or for a complement a normal density times a function
with one dip. So no cliff can hide between two nodes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..jit import allocating, kernel
from ..scalar.normal import LOG_SQRT_2PI, log_mass
from .quadrature import Trapezoid, integrate_trapezoid

INDEPENDENT, PAIR, CROSSED = range(3)
_DEGREE = 32
_MOST_PANELS = 2000
_GOLDEN = (math.sqrt(5) - 1) / 2


def _clenshaw_curtis(degree: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    angles = np.pi * np.arange(degree + 1) / degree
    orders = np.arange(degree + 1)
    integrals = np.zeros(degree + 1)
    integrals[::2] = 1 / (1 - orders[::2] ** 2)
    weights = np.linalg.solve(np.cos(np.outer(orders, angles)), integrals)
    return np.sin(angles / 2) ** 2, weights.astype(float)


_NODES, _WEIGHTS = _clenshaw_curtis(_DEGREE)
_HALF_WEIGHTS = np.zeros(_DEGREE + 1)
_HALF_WEIGHTS[::2] = _clenshaw_curtis(_DEGREE // 2)[1]


class Sections(NamedTuple):
    """With t = x - origin from `start` to `stop`, standard normal i lies within its bounds less slope[i] t.

    They are INDEPENDENT, or a PAIR with `correlation`. CROSSED asks that an independent one is outside.
    """

    kind: int
    origin: float
    start: float
    stop: float
    slope: Array
    lower: Array
    upper: Array
    width: Array
    copies: Array  # how many are like each
    correlation: float


@allocating
def log_pair(box: Sections, t: float) -> float:
    low = box.lower[0] - box.slope[0] * t
    origin, start, stop = 0.0, low, box.upper[0] - box.slope[0] * t
    if box.width[0] < 1.0:
        origin, start, stop = low, 0.0, box.width[0]
    unit = 1.0 / math.sqrt((1.0 - box.correlation) * (1.0 + box.correlation))
    slope = -box.correlation * unit
    shift = slope * origin - box.slope[1] * t * unit
    low = box.lower[1] * unit + shift
    high = box.upper[1] * unit + shift
    piece = Trapezoid(origin, start, stop, low, slope, high, slope, box.width[1] * unit)
    return integrate_trapezoid(piece, box.slope[:0])


@kernel
def _log_crossed(box: Sections, t: float) -> float:
    log_inside = 0.0
    for i in range(len(box.slope)):
        shift = box.slope[i] * t
        below = math.erfc((shift - box.lower[i]) * math.sqrt(0.5))
        above = math.erfc((box.upper[i] - shift) * math.sqrt(0.5))
        log_inside += box.copies[i] * math.log1p(-min(0.5 * (below + above), 1.0))
    return math.log(-math.expm1(log_inside))


@allocating
def _log_integrand(box: Sections, t: float) -> float:
    total = -0.5 * (box.origin + t) ** 2
    if box.kind == PAIR:
        return total + log_pair(box, t)
    if box.kind == CROSSED:
        return total + _log_crossed(box, t)
    for i in range(len(box.slope)):
        shift = box.slope[i] * t
        total += box.copies[i] * log_mass(box.lower[i] - shift, box.upper[i] - shift, box.width[i])
    return total


@allocating
def _peak(box: Sections) -> tuple[float, float]:
    """Its place and height, by golden section. The log integrand lies under -x^2 / 2, which brackets it."""
    inside = min(max(-box.origin, box.start), box.stop)
    reach = math.sqrt(2.0 - 2.0 * _log_integrand(box, inside))
    left = max(box.start, -box.origin - reach)
    right = min(box.stop, reach - box.origin)
    one = right - _GOLDEN * (right - left)
    other = left + _GOLDEN * (right - left)
    at_left = _log_integrand(box, left)
    at_one = _log_integrand(box, one)
    at_other = _log_integrand(box, other)
    at_right = _log_integrand(box, right)
    for _ in range(200):
        if min(at_left, at_right) >= max(at_one, at_other) - 1.0:
            break
        if at_one < at_other:
            left, at_left = one, at_one
            one, at_one = other, at_other
            other = left + _GOLDEN * (right - left)
            at_other = _log_integrand(box, other)
        else:
            right, at_right = other, at_other
            other, at_other = one, at_one
            one = right - _GOLDEN * (right - left)
            at_one = _log_integrand(box, one)
    return (one, at_one) if at_one >= at_other else (other, at_other)


@allocating
def _window_end(box: Sections, peak: float, floor: float, limit: float) -> float:
    """A point towards `limit`, not far past where the log integrand falls to `floor`."""
    reach = min(max(limit - peak, -12.0), 12.0)
    for _ in range(200):
        if not _log_integrand(box, peak + 0.7 * reach) < floor:
            break
        reach *= 0.7
    return peak + reach


@allocating
def _log_integral(box: Sections, edges: Array, top: float, rtol: float) -> float:
    """Halves the panel with the largest error until their sum is within `rtol`; NaN if it never is."""
    panels = np.empty((_MOST_PANELS, 4))  # the two ends, the integral and its error
    count = len(edges) - 1
    for panel in range(count):
        panels[panel, 0] = edges[panel]
        panels[panel, 1] = edges[panel + 1]
        panels[panel, 3] = -1.0
    for _ in range(_MOST_PANELS - count):
        total = 0.0
        error = 0.0
        worst = 0
        for panel in range(count):
            if panels[panel, 3] < 0.0:
                span = panels[panel, 1] - panels[panel, 0]
                full = 0.0
                half = 0.0
                for i in range(_DEGREE + 1):
                    height = math.exp(_log_integrand(box, panels[panel, 0] + span * _NODES[i]) - top)
                    full += _WEIGHTS[i] * height
                    half += _HALF_WEIGHTS[i] * height
                panels[panel, 2] = span * full
                panels[panel, 3] = span * abs(full - half)
            total += panels[panel, 2]
            error += panels[panel, 3]
            if panels[panel, 3] > panels[worst, 3]:
                worst = panel
        if not error > rtol * total:
            return top + math.log(total) - LOG_SQRT_2PI
        panels[count, 1] = panels[worst, 1]
        panels[count, 0] = panels[worst, 1] = 0.5 * (panels[worst, 0] + panels[worst, 1])
        panels[count, 3] = panels[worst, 3] = -1.0
        count += 1
    return math.nan


@allocating
def log_inside(box: Sections, rtol: float) -> float:
    peak, top = _peak(box)
    if not top > -math.inf:
        return math.nan
    floor = top + math.log(rtol) - 4.0
    edges = np.empty(3)
    edges[0] = _window_end(box, peak, floor, box.start)
    edges[1] = peak
    edges[2] = _window_end(box, peak, floor, box.stop)
    return _log_integral(box, edges, top, max(rtol, 4e-15 * -top))


@allocating
def log_outside(box: Sections, depth: float, rtol: float) -> float:
    """For CROSSED. The nearest bound is `depth` marginal sds from the mean."""
    reach = math.sqrt(depth**2 - 2.0 * math.log(rtol) + 8.0)
    start = max(box.start, -reach)
    stop = min(box.stop, reach)
    edges = np.empty(2 + int((stop - start) * max(depth, 6.0) / 20.0))
    for i in range(len(edges)):
        edges[i] = start + (stop - start) * i / (len(edges) - 1)
    return _log_integral(box, edges, -0.5 * depth**2, rtol)

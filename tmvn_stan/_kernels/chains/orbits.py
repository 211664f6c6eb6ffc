"""The orbits of exact Hamiltonian dynamics: x cos t + v sin t, until a wall is met.

Time is kept as tan(t / 2), in which a hit is the root of a quadratic and a rotation is rational.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..jit import inlined

INDEX_BITS = 2**17 - 1  # and so the most walls


@inlined
def soonest_hit(x: Array, v: Array, bound: Array, side: float) -> int:
    """The largest 1 / tan(t / 2) over one side's walls, as its bits, with the wall's index in the lowest.

    Positive doubles sort as their bits do, so the search is an integer maximum, which vectorises.
    """
    best = 0
    for j in range(len(x)):
        gap, speed = max(side * (x[j] - bound[j]), 0.0), side * v[j]
        far = side * (x[j] + bound[j])
        discriminant = speed * speed + gap * far
        total = math.sqrt(max(discriminant, 0.0)) + abs(speed)
        urgency = (far if speed > 0.0 else total) / (total if speed > 0.0 else gap + 1e-300)
        bits = np.float64(urgency if discriminant > 0.0 else 0.0).view(np.int64)
        best = max(best, (int(bits) & ~INDEX_BITS) | j)
    return best


@inlined
def rotate(x: Array, v: Array, half_tangent: float) -> None:
    sine = 2.0 * half_tangent / (1.0 + half_tangent * half_tangent)
    cosine = 1.0 - sine * half_tangent
    for j in range(len(x)):
        x[j], v[j] = cosine * x[j] + sine * v[j], cosine * v[j] - sine * x[j]


@inlined
def hit_time(x: float, v: float, bound: float, side: float) -> float:
    """tan(t / 2) at which one wall is met, to full precision."""
    gap, far = max(side * (x - bound), 0.0), side * (x + bound)
    total = math.sqrt(max(v * v + gap * far, 0.0)) + abs(v)
    return total / far if side * v > 0.0 else gap / total

"""The priors in one outcome's coordinates, up to constants. Each adds its gradient to `gradient`."""

from __future__ import annotations

import math

from ..._base.types import Array
from ..jit import kernel
from .coordinates import Layout, radius_of, shrink_and_bend


@kernel
def log_coefficient_prior(loc: Array, precision: Array, point: Array, gradient: Array) -> float:
    """Independent normals."""
    total = 0.0
    for p in range(len(loc)):
        gap = point[p] - loc[p]
        total -= 0.5 * precision[p] * gap * gap
        gradient[p] -= precision[p] * gap
    return total


@kernel
def log_half_normal_prior(start: int, stop: int, scale: float, point: Array, gradient: Array) -> float:
    """For the sd, or the gaps between cutpoints, whose logs are point[start:stop]."""
    total = 0.0
    for i in range(start, stop):
        ratio = math.exp(point[i]) / scale
        total -= 0.5 * ratio * ratio
        gradient[i] -= ratio * ratio
    return total


@kernel
def log_lkj_prior(layout: Layout, eta: float, point: Array, gradient: Array) -> float:
    """det(Omega)^(eta - 1), of which this outcome's factor is 1 - |u|^2 = sech^2 |v|."""
    radius = radius_of(layout, point)
    slope = -2.0 * (eta - 1.0) * math.tanh(radius) / radius
    for i in range(layout.v, layout.sigma):
        gradient[i] += slope * point[i]
    return -2.0 * (eta - 1.0) * math.log(math.cosh(radius))


@kernel
def log_jacobian(layout: Layout, point: Array, gradient: Array) -> float:
    """v goes to u with a stretch of sech^2 |v| along it and tanh |v| / |v| across. The rest are logs."""
    radius = radius_of(layout, point)
    shrink, bend = shrink_and_bend(radius)
    across = layout.sigma - layout.v - 1
    total = across * math.log(shrink) - 2.0 * math.log(math.cosh(radius))
    for i in range(layout.v, layout.sigma):
        gradient[i] += (across * bend / shrink - 2.0 * shrink) * point[i]
    for i in range(layout.sigma, layout.size):
        total += point[i]
        gradient[i] += 1.0
    return total

"""A column's point in units of its whole sd, which suits a move with the scores integrated out.

The loadings w become u, along w, with sinh |u| = |w|. The whole sd is then cosh |u| unique ones.
"""

from __future__ import annotations

import math

from ..._base.types import Array
from ..columns import Places
from ..jit import kernel
from ..linear import dot

_LEAST_RADIUS = 1e-8


@kernel
def _length(at: Places, values: Array) -> float:
    return max(math.sqrt(dot(values[at.loadings : at.sd], values[at.loadings :])), _LEAST_RADIUS)


@kernel
def _rescale(at: Places, values: Array, ratio: float, stretch: float, out: Array) -> None:
    for j in range(at.loadings):
        out[j] = values[j] * ratio
    for j in range(at.loadings, at.sd):
        out[j] = values[j] * stretch
    for j in range(at.sd, at.end):
        out[j] = values[j] + (-1.0 if j < at.gaps else 1.0) * math.log(ratio)


@kernel
def to_whole(at: Places, point: Array, whole: Array) -> None:
    length = _length(at, point)
    _rescale(at, point, 1.0 / math.sqrt(1.0 + length**2), math.asinh(length) / length, whole)


@kernel
def from_whole(at: Places, whole: Array, point: Array) -> None:
    radius = min(_length(at, whole), 300.0)
    _rescale(at, whole, math.cosh(radius), math.sinh(radius) / radius, point)


@kernel
def pull_to_whole(at: Places, whole: Array, gradient: Array) -> float:
    """The chain rule, in place, with the log Jacobian, which it returns."""
    radius = _length(at, whole)
    ratio = math.cosh(radius)
    stretch = math.sinh(radius) / radius
    others = at.sd - at.loadings - 1
    in_log_ratio = at.loadings + 1.0
    for j in range(at.loadings):
        gradient[j] *= ratio
        in_log_ratio += gradient[j] * whole[j]
    for j in range(at.sd, at.end):
        in_log_ratio += (-1.0 if j < at.gaps else 1.0) * gradient[j]
    in_stretch = dot(whole[at.loadings : at.sd], gradient[at.loadings :]) + others / stretch
    in_radius = in_log_ratio * math.tanh(radius) + in_stretch * (ratio - stretch) / radius
    for j in range(at.loadings, at.sd):
        gradient[j] = gradient[j] * stretch + in_radius * whole[j] / radius
    return (at.loadings + 1) * math.log(ratio) + others * math.log(stretch)

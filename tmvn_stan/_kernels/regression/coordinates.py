"""The coordinates of one outcome given the others; see "The models' sweep" in docs/mathematics.md.

They are its own coefficients; a vector v; its log sd, if that is free; and the logs of its cutpoints' gaps.
Its correlations with the others are R u, for u = v tanh |v| / |v| and the factor R of theirs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base.types import Array
from ..block import Block, sigma_coordinate, signed_sigma
from ..cells.cutpoints import set_cutpoints
from ..jit import inlined, kernel
from ..linear import cholesky, row_dot, solve_lower
from .arrays import COUNT, FIRST_COEFFICIENT, GAPS, OWN, POINT, Regression, Scratch, State


class Layout(NamedTuple):
    """Where each part of a point starts, after the coefficients."""

    v: int
    sigma: int
    gaps: int
    size: int
    knee: float  # of the sd's coordinate


@inlined
def layout_of(k: int, model: Regression) -> Layout:
    v = model.blocks[k, OWN, COUNT]
    sigma = v + len(model.blocks) - 1
    gaps = sigma + (model.sigma_scale[k] > 0.0)
    return Layout(v, sigma, gaps, gaps + model.own_gaps[k], model.knee)


@inlined
def other(i: int, k: int) -> int:
    """The outcome that is number i among all but k."""
    return i + (i >= k)


@kernel
def radius_of(layout: Layout, point: Array) -> float:
    """|v|, which is never quite 0, so that it may divide."""
    squares = 1e-200
    for i in range(layout.v, layout.sigma):
        squares += point[i] * point[i]
    return math.sqrt(squares)


@inlined
def sigma_of(layout: Layout, point: Array) -> float:
    return abs(signed_sigma(point[layout.sigma], layout.knee)) if layout.gaps > layout.sigma else 1.0


@kernel
def conditional_sd(layout: Layout, point: Array) -> float:
    """Of the outcome's latent values, given the others'."""
    return sigma_of(layout, point) / math.cosh(radius_of(layout, point))


@inlined
def shrink_and_bend(radius: float) -> tuple[float, float]:
    """tanh r / r, and its derivative over r."""
    shrink = math.tanh(radius) / radius
    if radius < 1e-4:
        return shrink, -2.0 / 3.0
    return shrink, (1.0 / math.cosh(radius) ** 2 - shrink) / (radius * radius)


@kernel
def add_slopes_in_u(layout: Layout, point: Array, slopes: Array, gradient: Array) -> None:
    """The chain rule, from u to v."""
    v = point[layout.v : layout.sigma]
    shrink, bend = shrink_and_bend(radius_of(layout, point))
    along = 0.0
    for i in range(len(v)):
        along += slopes[i] * v[i]
    for i in range(len(v)):
        gradient[layout.v + i] += shrink * slopes[i] + bend * along * v[i]


@kernel
def natural_block(layout: Layout, point: Array, small: Array) -> Block:
    gaps = small[GAPS, : layout.size - layout.gaps]
    for j in range(len(gaps)):
        gaps[j] = math.exp(point[layout.gaps + j])
    return Block(point[: layout.v], sigma_of(layout, point), gaps)


@kernel
def read_point(k: int, model: Regression, state: State, scratch: Scratch) -> bool:
    """Fill in POINT and the factor. False if rounding has left no factor."""
    layout = layout_of(k, model)
    point = scratch.small[POINT]
    for p in range(layout.v):
        point[p] = state.beta[model.blocks[k, OWN, FIRST_COEFFICIENT] + p]
    v = point[layout.v : layout.sigma]
    for i in range(len(v)):
        v[i] = state.Omega[k, other(i, k)]
        for j in range(i + 1):
            scratch.factor[i, j] = state.Omega[other(i, k), other(j, k)]
    if not cholesky(scratch.factor, len(v)):
        return False
    solve_lower(scratch.factor, v, len(v))
    multiple_correlation = radius_of(layout, point)
    for i in range(len(v)):
        v[i] *= math.atanh(multiple_correlation) / multiple_correlation
    if layout.gaps > layout.sigma:
        point[layout.sigma] = sigma_coordinate(state.sigma[k], layout.knee)
    first = model.first_cutpoint[k]
    for j in range(model.own_gaps[k]):
        point[layout.gaps + j] = math.log(state.cutpoints[first + j + 1] - state.cutpoints[first + j])
    return multiple_correlation < 1.0


@kernel
def write_point(k: int, point: Array, model: Regression, state: State, scratch: Scratch) -> None:
    """Put a point's parameters into the state. The latent values and their bounds are left."""
    layout = layout_of(k, model)
    for p in range(layout.v):
        state.beta[model.blocks[k, OWN, FIRST_COEFFICIENT] + p] = point[p]
    v = point[layout.v : layout.sigma]
    radius = radius_of(layout, point)
    for i in range(len(v)):
        correlation = row_dot(scratch.factor, i, v, i + 1) * math.tanh(radius) / radius
        state.Omega[k, other(i, k)] = correlation
        state.Omega[other(i, k), k] = correlation
    if layout.gaps > layout.sigma:
        state.sigma[k] = signed_sigma(point[layout.sigma], layout.knee)
    if model.own_gaps[k]:
        set_cutpoints(
            natural_block(layout, point, scratch.small).gaps, state.cutpoints[model.first_cutpoint[k] - 1 :]
        )


@kernel
def log_lkj_prior(layout: Layout, eta: float, point: Array, gradient: Array) -> float:
    """Of v, up to a constant. Adds its gradient.

    This outcome's factor of det(Omega) is 1 - |u|^2 = sech^2 |v|. And v goes to u with a stretch of
    sech^2 |v| along it, and of tanh |v| / |v| across.
    """
    radius = radius_of(layout, point)
    shrink, bend = shrink_and_bend(radius)
    across = layout.sigma - layout.v - 1
    for i in range(layout.v, layout.sigma):
        gradient[i] += (across * bend / shrink - 2.0 * eta * shrink) * point[i]
    return across * math.log(shrink) - 2.0 * eta * math.log(math.cosh(radius))

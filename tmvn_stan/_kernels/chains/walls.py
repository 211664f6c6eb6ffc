"""The Markov chains' shared state: each wall's offset from the mean, the box's and then the cuts'."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Rng
from ..jit import allocating, inlined, kernel
from ..linear import row_dot
from ..scalar.mixture import refresh_mixing, squared_distance
from ..scalar.univariate import draw_between


class Walls(NamedTuple):
    mean: Array
    box_lower: Array
    box_upper: Array
    lower: Array  # of the offsets
    upper: Array
    df: float
    whitener: Array  # needed for the Student-t only, as are the cuts
    cuts: Array


@inlined
def record(out: Array, row: int, offsets: Array, mean: Array, lower: Array, upper: Array) -> None:
    for j in range(len(mean)):
        out[row, j] = min(max(mean[j] + offsets[j], lower[j]), upper[j])


@kernel
def draw_spread(rng: Rng, walls: Walls, offsets: Array) -> float:
    """For the Student-t, the factor on every sd in the next step. May rescale `offsets`."""
    dim, distance = len(walls.mean), squared_distance(walls.whitener, offsets)
    mixing = refresh_mixing(rng, walls.df, dim, distance, offsets, walls.lower, walls.upper)
    # Repeated rescaling would magnify the rounding between the cuts' offsets and the box's without limit.
    for j in range(len(walls.cuts)):
        offsets[dim + j] = row_dot(walls.cuts, j, offsets, dim)
    return 1.0 / mixing


@inlined
def chord(
    rates: Array, row: int, offsets: Array, lower: Array, upper: Array, first: int
) -> tuple[float, float]:
    """The steps r for which offsets + r * rates[row] stays between the walls from `first` on."""
    back, forward = -math.inf, math.inf
    for j in range(first, len(offsets)):
        if rates[row, j] != 0.0:
            per_rate = 1.0 / rates[row, j]
            one, other = (lower[j] - offsets[j]) * per_rate, (upper[j] - offsets[j]) * per_rate
            back, forward = max(back, min(one, other)), min(forward, max(one, other))
    return min(back, 0.0), max(forward, 0.0)


@allocating
def sequential_draw(rng: Rng, mean: Array, root: Array, lower: Array, upper: Array, coupled: bool) -> Array:
    """A point of the box, a variable at a time: given the earlier ones if `coupled`, else on its own."""
    point, white = np.empty(len(mean)), np.zeros(len(mean))
    for k in range(len(mean)):
        centre = mean[k] + row_dot(root, k, white, k)
        sd = root[k, k]
        if not coupled:
            for j in range(k):
                sd = math.hypot(sd, root[k, j])
        point[k] = draw_between(rng, centre, sd, lower[k], upper[k])
        if coupled:
            white[k] = (point[k] - centre) / sd
    return point

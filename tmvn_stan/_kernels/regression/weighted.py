"""Weights on a lone outcome's cells. Each function weighs what its namesake in `cells` has just left."""

from __future__ import annotations

import math

from ..._base.types import Array
from ..jit import looping
from ..scalar import lanes


@looping
def one_sided_terms(
    weights: Array, means: Array, per_sd: float, bound: Array, side: Array, slopes: Array, factors: Array
) -> tuple[float, float]:
    total = 0.0
    stretch = 0.0
    for i in range(len(weights)):
        score = side[i] * (means[i] - bound[i]) * per_sd
        total += weights[i] * (lanes.log(factors[i]) - 0.5 * min(score, 0.0) * score)
    for i in range(len(weights)):
        slopes[i] *= weights[i]
        stretch += slopes[i] * (means[i] - bound[i])
    return total, stretch


@looping
def observed_terms(
    weights: Array, means: Array, per_sd: float, values: Array, slopes: Array
) -> tuple[float, float]:
    count = 0.0
    squares = 0.0
    for i in range(len(weights)):
        slopes[i] *= weights[i]
        squares += slopes[i] * (values[i] - means[i])
        count += weights[i]
    return count * math.log(per_sd) - 0.5 * squares, count - squares

"""Many latent normals at once: their CDF, draws of them, and the levels that they are recorded as."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Indices
from ..jit import allocating, kernel, looping
from . import lanes

_REACH = 37.0  # of `lanes.cdf`, past which a tail is under 1e-299


@looping
def fill_cdf(scores: Array, out: Array) -> None:
    for i in range(len(scores)):
        chance = lanes.cdf(scores[i]) if scores[i] > -_REACH else 0.0
        out[i] = math.nan if math.isnan(scores[i]) else chance


@allocating
def fill_normals(key: int, out: Array) -> None:
    """Independent standard normals, by inverting the CDF: with SIMD, five times as fast as a ziggurat."""
    lanes.fill_uniform(key, out)
    lanes.invert_cdf(out, np.empty(len(out)))


@kernel
def record_levels(values: Array, levels: Indices, first_cutpoint: Indices, cutpoints: Array) -> None:
    """Replace each binary or ordinal outcome's latent value by its level's number. See `Scales`."""
    for k in range(values.shape[1]):
        for row in range(len(values) if levels[k] == 2 else 0):
            values[row, k] = np.float64(values[row, k] > 0.0)
        own = cutpoints[first_cutpoint[k] :]
        for row in range(len(values) if levels[k] > 2 else 0):
            level = 0
            for place in range(levels[k] - 1):
                level += values[row, k] > own[place]
            values[row, k] = level

"""Small Poisson, binomial and negative binomial counts, by inverting the CDF, a count to a lane.

The mean and the variance say which. With r = mean / variance, all three have
P(k + 1) / P(k) = (mean r + (1 - r) k) / (k + 1).
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..jit import allocating, looping
from . import lanes

_BLOCK = 64
_MOST_MEAN, _MOST_DISPERSION, _LEAST_DISPERSION = 40.0, 16.0, 1e-4
_MOST_STEPS = 2000  # which only rounding reaches


@looping
def _start(means: Array, ratios: Array, masses: Array, left: Array) -> None:
    """The chance of 0, and what it leaves of each uniform. A count that is not small is left as NaN."""
    for i in range(len(means)):
        r = ratios[i]
        is_small = (means[i] < _MOST_MEAN) & (r * _MOST_DISPERSION > 1.0) & (r * _LEAST_DISPERSION < 1.0)
        masses[i] = lanes.exp(-means[i] * r * (1.0 if r == 1.0 else lanes.log(r) / (r - 1.0)))
        left[i] = left[i] - masses[i] if is_small else math.nan


@looping
def _step(k: int, means: Array, ratios: Array, masses: Array, left: Array, counts: Array) -> int:
    """From k to k + 1. Returns how many counts are greater than k."""
    greater, unit = 0, 1.0 / (k + 1)
    for i in range(len(means)):
        is_greater = left[i] > 0.0
        greater += is_greater
        counts[i] += np.float64(is_greater)
        masses[i] *= max(means[i] * ratios[i] + (1.0 - ratios[i]) * k, 0.0) * unit * np.float64(is_greater)
        left[i] -= masses[i]
    return greater


@allocating
def small_counts(key: int, means: Array, variances: Array) -> Array:
    """Independent draws; NaN where the counts are too large or too skewed for this to be quick."""
    counts, left = np.zeros(len(means)), np.empty(len(means))
    ratios, masses = np.empty(_BLOCK), np.empty(_BLOCK)
    lanes.fill_uniform(key, left)
    for start in range(0, len(means), _BLOCK):
        own = slice(start, start + _BLOCK)
        own_means, own_left, own_counts = means[own], left[own], counts[own]
        for i in range(len(own_means)):
            ratios[i] = own_means[i] / variances[start + i]
        _start(own_means, ratios, masses, own_left)
        for k in range(_MOST_STEPS):
            if not _step(k, own_means, ratios, masses, own_left, own_counts):
                break
    for i in range(len(means)):
        counts[i] = counts[i] if left[i] <= 0.0 else math.nan
    return counts

"""A one-pass estimate of R-hat and the effective sample size, cheap enough to run after every fit.

As in Vehtari et al. (2021), chains are split, and both the draws and their distances from the middle are
examined. A bounded transform stands in for ranks, and batch means for the long series.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..jit import allocating, kernel, vectorised
from ..linear import rows_dot

_BATCHES = 64


@vectorised
def _batch_means(
    draws: Array, middle: Array, per_scale: Array, batch: int, means: Array, sums: Array
) -> None:
    """means[statistic, coordinate, half chain, batch], and in sums[2] the sums of squares."""
    dim, halves, count = means.shape[1:]
    signed, folded, squares = sums[0], sums[1], sums[2]
    for half in range(halves):
        chain, first = half // 2, (half % 2) * (draws.shape[1] - batch * count)
        for b in range(count):
            for row in range(first + b * batch, first + (b + 1) * batch):
                for j in range(dim):
                    x = (draws[chain, row, j] - middle[j]) * per_scale[j]
                    x /= 1.0 + abs(x)
                    signed[j] += x
                    folded[j] += abs(x)
                    squares[j] += x * x
            for j in range(dim):
                means[0, j, half, b], means[1, j, half, b] = signed[j] / batch, folded[j] / batch
                signed[j], folded[j] = 0.0, 0.0


@kernel
def _series(means: Array, mean_square: float, batch: int) -> tuple[float, float]:
    """R-hat and the autocorrelation time, by Geyer's initial monotone sequence on the batch means."""
    halves, count = means.shape
    grand, between = 0.0, 0.0
    for half in range(halves):
        for b in range(count):
            grand += means[half, b] / (halves * count)
    own = 0.0
    for half in range(halves):
        level = 0.0
        for b in range(count):
            means[half, b] -= grand
            level += means[half, b] / count
        between += level * level / halves
        own += rows_dot(means, half, half, count) / (halves * count)
    variance, length = mean_square - grand * grand, count * batch
    if not variance - between > 1e-12 * mean_square:
        return math.inf, math.inf
    within = (variance - between) * length / (length - 1)
    rhat = math.sqrt((variance - between + between * halves / (halves - 1)) / within)

    total, previous = -own, math.inf
    for lag in range(0, count - 1, 2):
        pair = 0.0
        for step in range(lag, lag + 2):
            for half in range(halves):
                for b in range(count - step):
                    pair += means[half, b] * means[half, b + step] / (halves * (count - step))
        # Noise is left out, or the worst of many coordinates would always look poor.
        if pair < (own if lag == 0 else 0.0) + 2.5 * own / math.sqrt(halves * count):
            total = max(total, own)
            break
        previous = min(previous, pair)
        total += 2.0 * previous
    return rhat, max(batch * total / variance, 0.3)


@allocating
def rhat_and_tau(draws: Array, middle: Array, per_scale: Array) -> Array:
    """The rows: R-hat, the autocorrelation time, and that of the distances. Needs 4 draws a chain."""
    chains, length, dim = draws.shape
    batch = (length // 2 + _BATCHES - 1) // _BATCHES
    count = length // 2 // batch
    means, sums, out = np.empty((2, dim, 2 * chains, count)), np.zeros((3, dim)), np.empty((3, dim))
    _batch_means(draws, middle, per_scale, batch, means, sums)
    for j in range(dim):
        mean_square = sums[2, j] / (2 * chains * count * batch)
        signed_rhat, out[1, j] = _series(means[0, j], mean_square, batch)
        folded_rhat, out[2, j] = _series(means[1, j], mean_square, batch)
        out[0, j] = max(signed_rhat, folded_rhat)
    return out

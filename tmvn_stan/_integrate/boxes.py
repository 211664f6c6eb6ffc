"""Many checked boxes, and their log-probabilities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._kernels.boxes.qmc import REPLICATES
from .._kernels.boxes.row_integrals import integrate_rows
from .._running.plan import generator
from .._running.progress import Monitor
from .sobol import sobol_digits

_SLICE_WORK = 1_000_000
_BLOCK = 16


@dataclass(frozen=True)
class Boxes:
    """Row n is t(df, mean[n], cov[n]) between lower[n] and upper[n]."""

    cov: Array  # or one matrix for all rows, with a leading axis of 1
    mean: Array
    lower: Array
    upper: Array
    df: float = math.inf
    first: int = 0  # the number of the first row, for messages

    def rows(self, chosen: np.ndarray | slice) -> Boxes:
        """A copy in the layout that the kernels are compiled for."""
        mean, lower, upper = (np.array(a[chosen], order="C") for a in (self.mean, self.lower, self.upper))
        cov = np.array(self.cov[chosen], order="C") if len(self.cov) > 1 else self.cov
        return replace(self, cov=cov, mean=mean, lower=lower, upper=upper)

    def part(self, start: int, stop: int) -> Boxes:
        return replace(self.rows(slice(start, stop)), first=self.first + start)


def most_points(max_points: int, dim: int) -> int:
    """For each replicate."""
    return 2 ** max(4, (min(max_points // REPLICATES, 2**26 // (dim + 1))).bit_length() - 1)


def integrate_boxes(
    rtol: float | Array, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    """(row, 2): the log-probability, with the density of any observed cells, and its error."""
    rng, (count, dim) = generator(seed), boxes.mean.shape
    out, rows = np.empty((count, 2)), np.arange(count)
    rtols = np.full(count, rtol)
    most = most_points(max_points, dim)
    # Most rows need few points, so the long sequence is made only if some row asks for it.
    for points in sorted({min(most, 1024), most}):
        digits, done = sobol_digits(dim + 1, points, _BLOCK), 0
        for _ in range(len(rows)):
            arrays = boxes.cov, boxes.mean, boxes.lower, boxes.upper
            done += integrate_rows(rng, *arrays, boxes.df, rows[done:], digits, rtols, out, _SLICE_WORK)
            monitor.tick()
            if done == len(rows):
                break
        rows = rows[out[rows, 1] > np.maximum(rtols[rows], 1e-9)]
        if len(rows) == 0:
            break
    return out

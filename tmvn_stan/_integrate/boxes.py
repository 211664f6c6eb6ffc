"""Many checked boxes, and their log-probabilities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array, Indices
from .._kernels.boxes.qmc import REPLICATES
from .._kernels.boxes.row_integrals import integrate_rows
from .._kernels.boxes.triples import set_triples
from .._running.plan import generator
from .._running.progress import Monitor
from .exact.small import MOST_SMALL, free_triples, integrate_triples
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
    stream: Indices | None = None  # of fixed points, for each row; by default its place

    def rows(self, chosen: np.ndarray | slice) -> Boxes:
        """A copy in the layout that the kernels are compiled for."""
        mean, lower, upper = (np.array(a[chosen], order="C") for a in (self.mean, self.lower, self.upper))
        cov = np.array(self.cov[chosen], order="C") if len(self.cov) > 1 else self.cov
        stream = None if self.stream is None else np.array(self.stream[chosen])
        return replace(self, cov=cov, mean=mean, lower=lower, upper=upper, stream=stream)

    @property
    def bounded(self) -> np.ndarray:
        """Which cells have a bound, and are not observed."""
        return (self.lower < self.upper) & (np.isfinite(self.lower) | np.isfinite(self.upper))

    def part(self, start: int, stop: int) -> Boxes:
        return replace(self.rows(slice(start, stop)), first=self.first + start)


def most_points(max_points: int, dim: int) -> int:
    """For each replicate."""
    return 2 ** max(4, (min(max_points // REPLICATES, 2**26 // (dim + 1))).bit_length() - 1)


def _by_quadrature(boxes: Boxes) -> Array:
    """`integrate_boxes` for up to three bounded cells. NaN where it cannot vouch for its error."""
    triples = free_triples(len(boxes.mean))
    log_densities = np.empty(len(boxes.mean))
    set_triples(boxes.cov, boxes.mean, boxes.lower, boxes.upper, boxes.df, triples, log_densities)
    out = integrate_triples(triples, boxes.df + (boxes.lower == boxes.upper).sum(axis=1))
    out[:, 0] += log_densities
    return out


def integrate_boxes(
    rtol: float | Array, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    """(row, 2): the log-probability, with the density of any observed cells, and its error."""
    rng, (count, dim) = generator(seed), boxes.mean.shape
    out = np.full((count, 2), np.nan)
    sizes = boxes.bounded.sum(axis=1)
    # The kernel below has its own quadrature for one or two normal cells.
    is_small = (sizes <= MOST_SMALL) & (sizes >= (MOST_SMALL if math.isinf(boxes.df) else 1))
    if is_small.any():
        out[is_small] = _by_quadrature(boxes.rows(is_small))
    rows = np.flatnonzero(np.isnan(out[:, 0]))
    rtols = np.full(count, rtol)
    most = most_points(max_points, dim)
    # Most rows need few points, so the long sequence is made only if some row asks for it.
    for points in sorted({min(most, 1024), most}):
        if len(rows) == 0:
            break
        digits, done = sobol_digits(dim + 1, points, _BLOCK), 0
        for _ in range(len(rows)):
            arrays = boxes.cov, boxes.mean, boxes.lower, boxes.upper
            done += integrate_rows(rng, *arrays, boxes.df, rows[done:], digits, rtols, out, _SLICE_WORK)
            monitor.tick()
            if done == len(rows):
                break
        rows = rows[out[rows, 1] > np.maximum(rtols[rows], 1e-9)]
    return out

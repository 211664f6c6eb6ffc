"""Drawing from and integrating many checked boxes that share a covariance, in blocks."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.types import Array, Seed
from .._integrate.sobol import sobol_digits
from .._kernels.qmc import REPLICATES
from .._kernels.row_integrals import integrate_rows
from .._kernels.rows import draw_rows
from .._running.plan import generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_executor, on_threads

_DRAW_BUDGET = 10_000_000  # variables proposed for one row: under a second's work
_SLICE_WORK = 1_000_000
_BLOCK = 16


@dataclass(frozen=True)
class Boxes:
    """Row n is t(df, mean[n], cov) between lower[n] and upper[n]."""

    cov: Array
    mean: Array
    lower: Array
    upper: Array
    df: float = math.inf
    first: int = 0  # the number of the first row, for messages

    def part(self, start: int, stop: int) -> Boxes:
        mean, lower, upper = (np.array(a[start:stop], order="C") for a in (self.mean, self.lower, self.upper))
        return replace(self, mean=mean, lower=lower, upper=upper, first=self.first + start)


def draw_boxes(copies: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor) -> Array:
    rng, (count, dim) = generator(seed), boxes.mean.shape
    out, done = np.empty((count, copies, dim)), 0
    for _ in range(count):
        rest = boxes.mean[done:], boxes.lower[done:], boxes.upper[done:]
        filled = draw_rows(rng, boxes.cov, *rest, boxes.df, out[done:], _DRAW_BUDGET + 100 * copies * dim)
        if filled < 0:
            raise RuntimeError(
                f"Row {boxes.first + done + ~filled} accepts too few proposals for exact draws. "
                "Make it a TruncatedMVN or TruncatedMVT of its own, and use sample(method='auto')."
            )
        done += filled
        monitor.tick(filled)
        if done == count:
            break
    if not np.isfinite(out).all():
        raise RuntimeError("A draw overflowed double precision. Rescale the problem, or raise a tiny df.")
    return out


def integrate_boxes(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    rng, (count, dim) = generator(seed), boxes.mean.shape
    out, rows = np.empty((count, 2)), np.arange(count)
    most = 2 ** max(4, (min(max_points // REPLICATES, 2**26 // (dim + 1))).bit_length() - 1)
    # Most rows need few points, so the long sequence is made only if some row asks for it.
    for points in sorted({min(most, 1024), most}):
        digits, done = sobol_digits(dim + 1, points, _BLOCK), 0
        for _ in range(len(rows)):
            arrays = boxes.cov, boxes.mean, boxes.lower, boxes.upper
            done += integrate_rows(rng, *arrays, boxes.df, rows[done:], digits, rtol, out, _SLICE_WORK)
            monitor.tick()
            if done == len(rows):
                break
        rows = rows[out[rows, 1] > max(rtol, 1e-9)]
        if len(rows) == 0:
            break
    monitor.tick(count)
    return out


@dataclass(frozen=True)
class Workers:
    cores: int
    executor: Executor | None = None
    progress: bool | None = None

    def run(self, work: Callable[..., Array], boxes: Boxes, seed: Seed, out: Array, block: int) -> Array:
        """Each block of rows has its own stream, so the result does not depend on who runs it."""
        starts = range(0, len(out), block)
        seeds = spawn_seeds(seed, len(starts))
        with monitored(len(out), "rows", self.progress) as monitor:

            def fill(start: int, seed: np.random.SeedSequence) -> None:
                out[start : start + block] = work(boxes.part(start, start + block), seed, monitor)

            if self.executor is None:
                on_threads([partial(fill, *job) for job in zip(starts, seeds)], self.cores)
                return out
            tasks = [partial(work, boxes.part(i, i + block), s, Monitor()) for i, s in zip(starts, seeds)]
            for start, part in zip(starts, on_executor(tasks, self.executor)):
                out[start : start + block] = part
                monitor.tick(len(part))
        return out

    def draw(self, boxes: Boxes, copies: int, seed: Seed) -> Array:
        """(row, copy, dim)"""
        count, dim = boxes.mean.shape
        block = max(1, 2**15 // (copies * dim))
        return self.run(partial(draw_boxes, copies), boxes, seed, np.empty((count, copies, dim)), block)

    def integrate(self, boxes: Boxes, rtol: float, max_points: int, seed: Seed) -> Array:
        """(row, 2): log-probabilities, with the density of any observed cells, and their errors."""
        count, dim = boxes.mean.shape
        block = max(1, 2**11 // dim)
        return self.run(partial(integrate_boxes, rtol, max_points), boxes, seed, np.empty((count, 2)), block)

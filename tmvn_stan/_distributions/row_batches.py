"""Drawing from and integrating many checked boxes in blocks."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.types import Array, Seed
from .._integrate.boxes import Boxes, integrate_boxes
from .._integrate.complement import NEAR_ONE, boxes_near_one, by_complement
from .._integrate.complement_gradients import to_tolerance_near_one
from .._integrate.exact.small import MOST_SMALL
from .._kernels.boxes.rows import draw_rows
from .._running.plan import generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_executor, on_threads

_DRAW_BUDGET = 10_000_000  # variables proposed for one row: under a second's work


def draw_boxes(copies: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor) -> Array:
    rng, (count, dim) = generator(seed), boxes.mean.shape
    out, done = np.empty((count, copies, dim)), 0
    for _ in range(count):
        rest = boxes.mean[done:], boxes.lower[done:], boxes.upper[done:]
        filled = draw_rows(
            rng,
            boxes.cov[done % len(boxes.cov) :],
            *rest,
            boxes.df,
            out[done:],
            _DRAW_BUDGET + 100 * copies * dim,
        )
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


def _integrate(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    """`integrate_boxes`, by way of the complement wherever a probability is near 1."""
    out, (direct, other) = np.zeros((len(boxes.mean), 2)), seed.spawn(2)
    near = boxes_near_one(boxes) & (boxes.bounded.sum(axis=1) != MOST_SMALL)  # exact, which mostly suffices
    if not near.all():
        out[~near] = integrate_boxes(rtol, max_points, boxes.rows(~near), direct, monitor)
        near |= (
            (out[:, 0] > NEAR_ONE)
            & (out[:, 1] > rtol * -np.expm1(out[:, 0].clip(max=0)))
            & (boxes.lower < boxes.upper).all(axis=1)
        )
    if near.any():
        out[near] = by_complement(rtol, max_points, boxes.rows(near), other, monitor)
    monitor.tick(len(out))
    return out


def _differentiate(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    values, slopes = to_tolerance_near_one(rtol, max_points, boxes, seed, monitor)
    monitor.tick(len(values))
    return np.hstack([values, slopes.mean, slopes.lower, slopes.upper, slopes.cov.reshape(len(values), -1)])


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
        return self.run(partial(_integrate, rtol, max_points), boxes, seed, np.empty((count, 2)), block)

    def differentiate(self, boxes: Boxes, rtol: float, max_points: int, seed: Seed) -> list[Array]:
        """What `integrate` gives, and the gradients in the mean, both bounds and the flat covariance."""
        count, dim = boxes.mean.shape
        out, work = np.empty((count, 2 + dim * (3 + dim))), partial(_differentiate, rtol, max_points)
        return np.split(
            self.run(work, boxes, seed, out, max(1, 2**11 // dim)), 2 + dim * np.arange(4), axis=1
        )

"""Many problems in one call. They share Sigma and D, and differ row by row in mu and the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ._errors import warn
from ._inputs import (
    aligned,
    as_array,
    as_bound,
    as_count,
    as_positive,
    as_shape,
    axis_labels,
    broadcast,
    check_bounds,
    first_labels,
)
from ._integrate.estimate import Estimate
from ._integrate.sobol import sobol_digits
from ._kernels.qmc import REPLICATES
from ._kernels.row_integrals import integrate_rows
from ._kernels.rows import draw_rows
from ._limits import MAX_ROW_DIMENSION, check_limit, check_output
from ._problem import make_problem
from ._reduction import Reduction, reduce_problem
from ._tasks import (
    Monitor,
    as_cores,
    check_executor,
    generator,
    monitored,
    on_executor,
    on_threads,
    spawn_seeds,
)
from ._types import Array, Seed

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


def integrate_boxes(rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor) -> Array:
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


def _workers(cores: int | None, executor: Executor | None, progress: bool | None) -> Workers:
    check_executor(executor)
    return Workers(as_cores(cores), executor, progress)


def _prepare(mu: Any, spreads: dict[str, Any], lower: Any, upper: Any, D: Any, df: Any) -> tuple[Boxes, Reduction, Array]:
    """The rows as boxes in the variables of a shared reduction, and their locations."""
    labels = first_labels(axis_labels(mu, -1), *(axis_labels(b, -1) for b in (lower, upper) if D is None))
    index = first_labels(*(axis_labels(v, 0) for v in (mu, lower, upper) if axis_labels(v, 1) is not None))

    def tidy(name: str, value: Any, columns: Any) -> Any:
        value = aligned(name, value, -1, columns)
        return aligned(name, value, 0, index) if axis_labels(value, 1) is not None else value

    # A scalar Sigma takes its size from mu or the bounds.
    widths = [(as_array("mu", mu).shape or (1,))[-1]]
    widths += [(as_bound(n, b).shape or (1,))[-1] for n, b in (("lower", lower), ("upper", upper)) if D is None]
    zeros: Any = np.zeros(max(widths))
    if labels is not None:
        import pandas as pd

        zeros = pd.Series(0.0, list(labels))
    check_limit("The dimension of a row", len(zeros), MAX_ROW_DIMENSION)
    problem = make_problem(zeros, **spreads, D=D, df=math.inf if df is None else df)
    check_limit("The dimension of a row", problem.dim, MAX_ROW_DIMENSION)
    reduction, count = reduce_problem(problem), len(problem.lower)
    if reduction.rank < problem.dim or len(reduction.rows) < count:
        raise ValueError(
            "Row-wise calls need a positive definite Sigma and linearly independent rows of D. "
            "Use a TruncatedMVN or TruncatedMVT for each row."
        )
    arrays = {"mu": as_array("mu", tidy("mu", mu, problem.labels))}
    arrays |= {n: as_bound(n, tidy(n, b, problem.row_labels)) for n, b in (("lower", lower), ("upper", upper))}
    for name, width in zip(arrays, (problem.dim, count, count)):
        shape = arrays[name].shape
        if len(shape) > 2 or shape[-1:] not in ((), (1,), (width,)):
            raise ValueError(f"{name} has shape {shape}; give (N, {width}), ({width},) or a scalar.")
    (rows,) = broadcast({f"the rows of {n}": np.broadcast_to(0.0, np.atleast_2d(a).shape[:1]) for n, a in arrays.items()})
    check_output(rows * problem.dim)
    location, low, high = (np.broadcast_to(a, (rows, w)) for a, w in zip(arrays.values(), (problem.dim, count, count)))
    check_bounds(low, high)
    mean = location
    if problem.D is not None:
        free = ((0, 0), (0, problem.dim - count))
        mean = np.pad(location @ problem.D.T, free)
        low, high = np.pad(low, free, constant_values=-np.inf), np.pad(high, free, constant_values=np.inf)
    root = reduction.form.root
    return Boxes(root @ root.T, mean, low, high, problem.df), reduction, location


def rvs_rows(
    mu: Any,
    Sigma: Any = None,
    *,
    L: Any = None,
    precision: Any = None,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    df: float | None = None,
    size: int | tuple[int, ...] | None = None,
    seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Array:
    """An exact draw for each of N problems, as ``(*size, N, dim)``.

    `mu`, `lower` and `upper` have a row a problem, and broadcast. A cell with ``lower == upper`` is
    observed: it is returned as it is, and the others are drawn given it. `df` makes it a Student-t.
    `cores` and `executor` do not change the draws.
    """
    shape, workers = as_shape("size", size), _workers(cores, executor, progress)
    boxes, reduction, location = _prepare(mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, df)
    copies = math.prod(shape)
    check_output(copies * location.size)
    if copies == 0:
        return np.empty((*shape, *location.shape))
    draws = workers.draw(boxes, copies, seed).swapaxes(0, 1)
    if reduction.basis is not None:
        draws = location + (draws - boxes.mean) @ reduction.basis.T
    return draws.reshape(*shape, *location.shape)


def log_probability_rows(
    mu: Any,
    Sigma: Any = None,
    *,
    L: Any = None,
    precision: Any = None,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    df: float | None = None,
    density: bool = False,
    rtol: float = 1e-3,
    max_points: int = 2**20,
    seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The log-probability of each of N problems; the estimate's `value` and `error` have size N.

    The problems are as for `rvs_rows`. `rtol` and `max_points` hold for each row. With ``density=True``
    an observed cell contributes its density, which gives the log-likelihood of censored data.
    Otherwise such a row has probability 0.
    """
    rtol, max_points = as_positive("rtol", rtol), as_count("max_points", max_points)
    workers = _workers(cores, executor, progress)
    boxes, _, _ = _prepare(mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, df)
    value, error = workers.integrate(boxes, rtol, max_points, seed).T.copy()
    observed = (boxes.lower == boxes.upper).any(axis=1)
    if observed.any() and not density:
        value[observed], error[observed] = -np.inf, 0.0
        warn(f"{observed.sum():,} rows have a cell with lower == upper, and so probability 0. See density=True.")
    missed = ~(error <= max(rtol, 1e-9))
    if missed.any():
        warn(f"{missed.sum():,} rows, row {missed.argmax()} first, have an error above rtol={rtol:g}. Raise max_points.")
    return Estimate(value, error, "rows")

"""The probability of a region, by each method."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from .._base.errors import warn
from .._base.inputs import as_choice, as_count
from .._base.types import Rng, Seed
from .._kernels.qmc import REPLICATES, log_sum_exp, pool_replicates
from .._kernels.row_integrals import QUADRATURE_ERROR
from .._problem.form import Form
from .._problem.reduction import Reduction
from .._results.estimate import Estimate
from .._running.plan import generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from .._samplers.rejection import Rejection
from .neighbourhoods import NeighbourhoodCounter
from .planar import integrate_planar
from .tails import tail_index
from .weighted import WeightedPoints

_MOST_POINTS = 2**34
_STEEPEST_FALL = 0.6


class _Estimator(Protocol):
    affordable: int

    def refine(self) -> tuple[float, float, int]:
        """Double the work. Returns the log-probability, its error and the points used so far."""


class _Weighted:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor, plain: bool = False) -> None:
        self.points = WeightedPoints(form, rng, monitor, power=tail_index(form), plain=plain)
        self.affordable = self.points.affordable
        self.sums = np.full(REPLICATES, -math.inf)

    def refine(self) -> tuple[float, float, int]:
        for batch in self.points.double():
            self.sums[batch.replicate] = log_sum_exp(self.sums[batch.replicate], batch.log_weight)
        return (*pool_replicates(self.sums, self.points.count), REPLICATES * self.points.count)


class _Counting:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor) -> None:
        self.sampler, self.monitor = Rejection(form), monitor
        self.chain = self.sampler.start(rng)
        self.affordable = int(5e9 / (self.sampler.wall_cost * len(self.sampler.lower)))
        self.out = np.empty((2**14, form.dim))

    def refine(self) -> tuple[float, float, int]:
        counts = self.chain.counts
        goal = max(2**12, 2 * counts["proposals"])
        for _ in range(goal):
            missing = goal - counts["proposals"]
            if missing <= 0:
                break
            filled, proposals = self.sampler.attempt(
                self.chain, self.out, min(missing, 2**13) * self.sampler.wall_cost
            )
            counts.update(accepted=filled, proposals=proposals)
            self.monitor.tick(proposals)
        hits, total = counts["accepted"], counts["proposals"]
        if hits == 0:
            return -math.inf, math.inf, total
        return math.log(hits / total), math.sqrt((total - hits + 1) / (total * hits)), total


class _Geweke:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor) -> None:
        self.counter = NeighbourhoodCounter(form, rng, monitor)
        self.affordable = self.counter.affordable

    def refine(self) -> tuple[float, float, int]:
        self.counter.double()
        with np.errstate(divide="ignore"):
            log_rate, error = pool_replicates(np.log(self.counter.visits), self.counter.count)
        return self.counter.log_total - log_rate, error, REPLICATES * self.counter.count


ESTIMATORS: dict[str, Callable[[Form, Rng, Monitor], _Estimator]] = {
    "qmc": _Weighted,
    "ghk": partial(_Weighted, plain=True),
    "rejection": _Counting,
    "geweke": _Geweke,
}


def _refine(estimator: _Estimator, rtol: float, max_points: int | None) -> tuple[float, float, int]:
    budget = min(max_points or estimator.affordable, _MOST_POINTS)
    floor = 0.0
    for _ in range(64):
        value, spread, used = estimator.refine()
        # Stopping favours a spread that is low by chance, so distrust a steep fall from the last one.
        error, floor = max(spread, floor), _STEEPEST_FALL * spread if math.isfinite(spread) else 0.0
        if error <= rtol or 2 * used > budget:
            break
    return value, error, used


def log_probability_of(
    form: Form, rtol: float, seed: Seed, method: str = "auto", max_points: int | None = None
) -> Estimate:
    (stream,) = spawn_seeds(seed, 1)
    if len(form.bounded) == 0:
        return Estimate(0.0, 0.0, "exact")
    core = form.core
    if method == "auto" and core.dim <= 2:
        value = min(float(integrate_planar(core, 0, tail_index(core)).log_probability), 0.0)
        return Estimate(value, max(QUADRATURE_ERROR, 1e-14 * abs(value)), "quadrature")
    method = "qmc" if method == "auto" else method
    with monitored(0, method, None) as monitor:
        value, error, used = on_threads(
            [lambda: _refine(ESTIMATORS[method](core, generator(stream), monitor), rtol, max_points)]
        )[0]
    advice = "Raise max_points" + ("." if method == "qmc" else ", or use method='auto'.")
    if not math.isfinite(value):
        raise RuntimeError(f"None of {used:,} points of method={method!r} found the region. {advice}")
    if error > rtol:
        doubt = " An error this large is itself unreliable." if error > 0.1 else ""
        warn(f"After {used:,} points the relative error is {error:.2g}, above rtol={rtol:g}.{doubt} {advice}")
    return Estimate(min(value, 0.0), error, method)


def find_log_probability(
    reduction: Reduction, method: str, rtol: float, max_points: int | None, seed: Seed
) -> Estimate:
    as_choice("method", method, ("auto", *ESTIMATORS))
    max_points = None if max_points is None else as_count("max_points", max_points)
    if reduction.conditioned:
        warn("A region with an equality has probability 0. Densities and moments condition on the equality.")
        return Estimate(-math.inf, 0.0, "exact")
    return log_probability_of(reduction.form, rtol, seed, method, max_points)

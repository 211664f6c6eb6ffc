"""The probability of a region, by each method."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._base.errors import warn
from .._base.inputs import as_choice, as_count
from .._base.types import Rng, Seed
from .._kernels.boxes.qmc import REPLICATES, log_sum_exp, pool_replicates
from .._kernels.boxes.quadrature import QUADRATURE_ERROR
from .._problem.form import Form
from .._problem.reduction import Reduction
from .._results.estimate import Estimate
from .._running.plan import generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from .._samplers import costs
from .._samplers.rejection import Rejection
from .boxes import Boxes
from .complement import NEAR_ONE, Union, by_complement, crossing_bound, error_wanted, splits_well
from .neighbourhoods import NeighbourhoodCounter
from .planar import integrate_planar
from .tails import tail_index
from .weighted import WeightedPoints

_MOST_POINTS = 2**34
_STEEPEST_FALL = 0.6
_LEAST_EFFECTIVE = 8  # points, counted as the sum of the weights over the largest
_PILOT_SHARE = 200  # of the budget, for each rival estimator
_LEAST_CROSSINGS = 30
COLLAPSED_ERROR = 0.4


class Collapsed(RuntimeError):
    """An estimate rests on too few of its points."""


class _Estimator(Protocol):
    affordable: int

    def refine(self) -> tuple[float, float, int, float]:
        """Double the work. Returns the log-probability, its error, and the points: used and effective."""


class _Weighted:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor, proposal: str = "tilted") -> None:
        self.points = WeightedPoints(form, rng, monitor, power=tail_index(form), proposal=proposal)
        self.affordable = self.points.affordable
        self.sums, self.largest = np.full(REPLICATES, -math.inf), -math.inf

    def refine(self) -> tuple[float, float, int, float]:
        for batch in self.points.double():
            self.sums[batch.replicate] = log_sum_exp(self.sums[batch.replicate], batch.log_weight)
            self.largest = max(self.largest, batch.log_weight.max())
        value, error = pool_replicates(self.sums, self.points.count)
        used = REPLICATES * self.points.count
        # Far enough out, the log weights differ by rounding alone.
        gap = min(value - self.largest + 1e-14 * abs(value), 0.0) if math.isfinite(value) else -math.inf
        return value, error, used, used * math.exp(gap)


class _Counting:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor) -> None:
        self.sampler, self.monitor = Rejection(form), monitor
        self.chain = self.sampler.start(rng)
        self.affordable = int(costs.COUNTING_BUDGET / (self.sampler.wall_cost * len(self.sampler.lower)))
        self.out = np.empty((2**14, form.dim))

    def refine(self) -> tuple[float, float, int, float]:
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
            return -math.inf, math.inf, total, 0
        return math.log(hits / total), math.sqrt((total - hits + 1) / (total * hits)), total, hits


class _Geweke:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor) -> None:
        self.counter = NeighbourhoodCounter(form, rng, monitor)
        self.affordable = self.counter.affordable

    def refine(self) -> tuple[float, float, int, float]:
        self.counter.double()
        with np.errstate(divide="ignore"):
            log_rate, error = pool_replicates(np.log(self.counter.visits), self.counter.count)
        return (
            self.counter.log_total - log_rate,
            error,
            REPLICATES * self.counter.count,
            self.counter.visits.sum(),
        )


ESTIMATORS: dict[str, Callable[[Form, Rng, Monitor], _Estimator]] = {
    "qmc": _Weighted,
    "ghk": partial(_Weighted, proposal="plain"),
    "rejection": _Counting,
    "geweke": _Geweke,
}
_RIVALS: dict[str, Callable[[Form, Rng, Monitor], _Estimator]] = {
    "untilted": partial(_Weighted, proposal="untilted"),
    "complement": Union,
}


class _Result(NamedTuple):
    value: float
    error: float
    used: int
    effective: float
    method: str

    @property
    def collapsed(self) -> bool:
        return not (
            self.effective >= _LEAST_EFFECTIVE and self.error <= max(COLLAPSED_ERROR, 1e-12 * -self.value)
        )


class _Race:
    """Refines estimators of one form until the error is as wanted or the budget ends."""

    def __init__(self, form: Form, seed: Seed, monitor: Monitor, max_points: int | None) -> None:
        self.form, self.monitor, self.max_points = form, monitor, max_points
        (self.stream,) = spawn_seeds(seed, 1)
        self.rng = generator(self.stream)
        self.spent = 0.0  # the last run's share of its default budget

    def run(self, method: str, wanted: Callable[[float], float], share: float = 1.0) -> _Result:
        """With a `share` of the default budget it is a pilot."""
        estimator = (ESTIMATORS | _RIVALS)[method](self.form, self.rng, self.monitor)
        allowed = min(self.max_points or estimator.affordable, _MOST_POINTS)
        budget, floor = allowed if share == 1 else min(allowed, share * estimator.affordable), 0.0
        for _ in range(64):
            value, spread, used, effective = estimator.refine()
            # Stopping favours a spread that is low by chance, so distrust a steep fall from the last one.
            error, floor = max(spread, floor), _STEEPEST_FALL * spread if math.isfinite(spread) else 0.0
            result = _Result(value, error, used, effective, method)
            if (error <= wanted(value) and not result.collapsed) or 2 * used > budget:
                break
        self.spent = used / estimator.affordable
        return result

    def complement(self, rtol: float, wanted: Callable[[float], float]) -> _Result:
        form = self.form
        cov = form.root @ form.root.T
        if not (form.is_box and splits_well(cov)):
            return self.run("complement", wanted)
        boxes, points = (
            Boxes(cov[None], form.mean[None], form.lower[None], form.upper[None], form.df),
            self.max_points,
        )
        ((value, error),) = by_complement(rtol, points or 2**24, boxes, self.stream, self.monitor).tolist()
        return _Result(value, error, points or 2**24, math.inf, "complement")

    def best_direct(self, wanted: Callable[[float], float]) -> _Result:
        """The tilted points nearly always win. Only if they are slow do the others get a pilot."""
        first = self.run(
            "qmc", lambda value: math.inf if value > NEAR_ONE else wanted(value), 1 / _PILOT_SHARE
        )
        if not first.collapsed and (first.value > NEAR_ONE or first.error <= wanted(first.value)):
            return first
        effort = {"qmc": math.inf if first.collapsed else first.error**2 * self.spent}
        if first.effective < 0.02 * first.used:
            for method in ("untilted", "rejection"):
                pilot = self.run(method, wanted, 1 / _PILOT_SHARE)
                # A rival must win clearly, since a pilot's error is rough.
                effort[method] = math.inf if pilot.collapsed else 2 * pilot.error**2 * self.spent
        return self.run(min(effort, key=effort.__getitem__), wanted)

    def auto(self, rtol: float, wanted: Callable[[float], float], tight: bool) -> _Result:
        bound = crossing_bound(self.form)
        if bound >= -math.expm1(NEAR_ONE):
            direct = self.best_direct(wanted)
            if direct.value <= NEAR_ONE:
                return direct
            if bound > 1 or not tight:  # the union's draws overlap too much to beat the direct ones
                return self.run("qmc", wanted)
        return self.complement(rtol, wanted)


def log_probability_of(
    form: Form,
    rtol: float,
    seed: Seed,
    method: str = "auto",
    max_points: int | None = None,
    *,
    tight: bool = False,
) -> Estimate:
    """If `tight`, then near 1 `rtol` is relative to the complement."""
    if len(form.bounded) == 0:
        return Estimate(0.0, 0.0, "exact")
    core = form.core

    def wanted(value: float) -> float:
        return float(error_wanted(value, rtol)) if tight and method == "auto" else rtol

    if method == "auto" and core.dim <= 2:
        value = min(float(integrate_planar(core, 0, tail_index(core)).log_probability), 0.0)
        if not tight or value < -1e-4 or (value < 0 and wanted(value) > 100 * QUADRATURE_ERROR):
            return Estimate(value, max(QUADRATURE_ERROR, 1e-14 * abs(value)), "quadrature")
    with monitored(0, "probability", None) as monitor:
        race = _Race(core, seed, monitor, max_points)
        (found,) = on_threads(
            [lambda: race.auto(rtol, wanted, tight) if method == "auto" else race.run(method, wanted)]
        )
    advice = "Raise max_points" + ("." if method in ("auto", "qmc") else ", or use method='auto'.")
    if not math.isfinite(found.value):
        raise RuntimeError(
            f"None of {found.used:,} points of method={found.method!r} found the region. {advice}"
        )
    if found.collapsed:
        raise Collapsed(
            f"The weights collapsed: {found.used:,} points of method={found.method!r} are worth about "
            f"{found.effective:.0f}, so their estimate means nothing. {advice}"
        )
    value, error = min(found.value, 0.0), found.error
    if method != "auto" and -value * found.used < _LEAST_CROSSINGS and core.dim > 1:
        error = max(
            error, min(crossing_bound(core), 0.9 / found.used)
        )  # the points have hardly met the bounds
    if error > wanted(value):
        doubt = " An error this large is itself unreliable." if error > 0.1 else ""
        relative = error / wanted(value) * rtol if wanted(value) else math.inf
        warn(
            f"After {found.used:,} points the relative error is {relative:.2g}, "
            f"above rtol={rtol:g}.{doubt} {advice}"
        )
    return Estimate(value, error, "qmc" if found.method == "untilted" else found.method)


def find_log_probability(
    reduction: Reduction, method: str, rtol: float, max_points: int | None, seed: Seed
) -> Estimate:
    as_choice("method", method, ("auto", *ESTIMATORS))
    max_points = None if max_points is None else as_count("max_points", max_points)
    if reduction.conditioned:
        warn("A region with an equality has probability 0. Densities and moments condition on the equality.")
        return Estimate(-math.inf, 0.0, "exact")
    return log_probability_of(reduction.form, rtol, seed, method, max_points, tight=True)

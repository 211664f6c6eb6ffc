"""Estimating a region's probability from points, by each method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._base.errors import warn
from .._base.types import Rng, Seed
from .._kernels.boxes.qmc import REPLICATES, log_sum_exp, pool_replicates
from .._problem.form import Form
from .._results.estimate import Estimate
from .._running.plan import generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from .._samplers import costs
from .._samplers.rejection import Rejection
from .boxes import Boxes
from .complement import NEAR_ONE, Union, by_complement, crossing_bound, error_wanted, splits_well
from .lattice import Lattice
from .neighbourhoods import NeighbourhoodCounter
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


class _Doubling(Protocol):
    affordable: int

    def refine(self) -> tuple[float, float, int, float]:
        """Double the work. Returns the log-probability, its error, and the points: used and effective."""


class _Wary:
    """Stopping favours a spread that is low by chance, so it distrusts a steep fall from the last one."""

    def __init__(self, estimator: _Doubling) -> None:
        self.estimator = estimator
        self.affordable = estimator.affordable
        self.floor = 0.0

    def refine(self, _goal: float) -> tuple[float, float, int, float]:
        value, spread, used, effective = self.estimator.refine()
        error = max(spread, self.floor)
        self.floor = _STEEPEST_FALL * spread if math.isfinite(spread) else 0.0
        return value, error, used, effective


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


ESTIMATORS: dict[str, Callable[[Form, Rng, Monitor], _Doubling]] = {
    "qmc": _Weighted,
    "ghk": partial(_Weighted, proposal="plain"),
    "rejection": _Counting,
    "geweke": _Geweke,
}
_RIVALS: dict[str, Callable[[Form, Rng, Monitor], _Doubling]] = {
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


@dataclass(frozen=True)
class Request:
    rtol: float
    method: str = "auto"
    max_points: int | None = None
    tight: bool = False  # whether near 1 `rtol` is relative to the complement
    share: float = 1.0  # of the budget

    def wanted(self, value: float) -> float:
        return float(error_wanted(value, self.rtol)) if self.tight and self.method == "auto" else self.rtol


class _Race:
    """Refines estimators of one form until the error is as wanted or the budget ends."""

    def __init__(self, form: Form, seed: Seed, monitor: Monitor, request: Request) -> None:
        self.form = form
        self.monitor = monitor
        self.request = request
        (self.stream,) = spawn_seeds(seed, 1)
        self.rng = generator(self.stream)
        self.finest = request.rtol
        self.estimators: dict[str, Lattice | _Wary] = {}
        self.results: dict[str, _Result] = {}

    def _start(self, method: str) -> Lattice | _Wary:
        if method == "qmc" and self.form.is_box:
            return Lattice(self.form, self.rng, self.monitor, self.finest)
        return _Wary((ESTIMATORS | _RIVALS)[method](self.form, self.rng, self.monitor))

    def run(self, method: str, wanted: Callable[[float], float], share: float = 1.0) -> _Result:
        """With a `share` of the default budget it is a pilot, which a later run goes on from."""
        if method not in self.estimators:
            self.estimators[method] = self._start(method)
            self.results[method] = _Result(*self.estimators[method].refine(math.inf), method)
        estimator = self.estimators[method]
        budget = min(self.request.share * (self.request.max_points or estimator.affordable), _MOST_POINTS)
        if share < 1:
            budget = min(budget, share * estimator.affordable)
        for _ in range(64):
            result = self.results[method]
            goal = wanted(result.value)
            if (result.error <= goal and not result.collapsed) or 2 * result.used > budget:
                break
            self.results[method] = _Result(*estimator.refine(0.0 if result.collapsed else goal), method)
        return self.results[method]

    def _effort(self, method: str) -> float:
        result = self.results[method]
        spent = result.used / self.estimators[method].affordable
        return math.inf if result.collapsed else result.error**2 * spent

    def complement(self) -> _Result:
        form = self.form
        cov = form.root @ form.root.T
        if not (form.is_box and splits_well(cov)):
            return self.run("complement", self.request.wanted)
        boxes = Boxes(cov[None], form.mean[None], form.lower[None], form.upper[None], form.df)
        points = self.request.max_points or 2**24
        found = by_complement(self.request.rtol, points, boxes, self.stream, self.monitor)
        ((value, error),) = found.tolist()
        return _Result(value, error, points, math.inf, "complement")

    def best_direct(self) -> _Result:
        """The tilted points nearly always win. Only if they are slow do the others get a pilot."""
        wanted = self.request.wanted
        first = self.run(
            "qmc", lambda value: math.inf if value > NEAR_ONE else wanted(value), 1 / _PILOT_SHARE
        )
        if not first.collapsed and (first.value > NEAR_ONE or first.error <= wanted(first.value)):
            return first
        effort = {"qmc": self._effort("qmc")}
        if first.effective < 0.02 * first.used:
            for method in ("untilted", "rejection"):
                self.run(method, wanted, 1 / _PILOT_SHARE)
                effort[method] = 2 * self._effort(method)  # a pilot's error is rough, so it must win clearly
        best = min(effort, key=effort.__getitem__)
        if best != "qmc":  # its pilot won partly by luck
            del self.estimators[best]
        return self.run(best, lambda value: math.inf if value > NEAR_ONE else wanted(value))

    def auto(self) -> _Result:
        bound = crossing_bound(self.form)
        if bound >= -math.expm1(NEAR_ONE):
            direct = self.best_direct()
            if direct.value <= NEAR_ONE:
                return direct
            # Past 1, the union's draws overlap too much to beat the direct ones.
            if bound > 1 or not self.request.tight:
                self.finest = self.request.wanted(direct.value) / 2
                self.estimators.clear()
                return self.run("qmc", self.request.wanted)
        return self.complement()


def estimate(form: Form, request: Request, seed: Seed) -> Estimate:
    """Warns if the budget ends first."""
    method, rtol, wanted = request.method, request.rtol, request.wanted
    with monitored(0, "probability", None) as monitor:
        race = _Race(form, seed, monitor, request)
        (found,) = on_threads([race.auto if method == "auto" else partial(race.run, method, wanted)])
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
    if method != "auto" and -value * found.used < _LEAST_CROSSINGS and form.dim > 1:
        error = max(
            error, min(crossing_bound(form), 0.9 / found.used)
        )  # the points have hardly met the bounds
    if error > wanted(value):
        doubt = " An error this large is itself unreliable." if error > 0.1 else ""
        relative = error / wanted(value) * rtol if wanted(value) else math.inf
        warn(
            f"After {found.used:,} points the relative error is {relative:.2g}, "
            f"above rtol={rtol:g}.{doubt} {advice}"
        )
    return Estimate(value, error, "qmc" if found.method == "untilted" else found.method)

"""The bound that all standardised coordinates meet with a given probability, by secants through noise.

The unknown is the log odds that one coordinate meets the bound. The log odds that all do is nearly linear
in that, so few integrals are needed, and only the last is precise.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.errors import EmptyRegionError, collecting_warnings, warn
from .._base.types import Array, Seed
from .._problem.form import Form
from .._problem.reduction import reduce_problem
from .._problem.statement import Problem
from .._results.estimate import Estimate
from .._running.plan import generator, spawn_seeds
from .complement import depth_of
from .probability import log_probability_of

_MOST_INTEGRALS = 100
_ROUGH = 0.02  # the error of the first integrals, in log odds
# A secant's relative error for each unit of log odds that it spans: in general, and above 0.9.
_CURVATURE, _CURVATURE_NEAR_ONE = 0.4, 0.1
_PROBE = 0.25  # a span that tells the slope through rough integrals
_EXACT_GOAL = 1e-6  # with quadrature, more digits cost next to nothing


class _Trial(NamedTuple):
    odds: float  # of one coordinate, in logs
    miss: float  # the log odds of all, less those wanted
    error: float
    method: str


class Bounds:
    """The regions |z| <= c, or z <= c, for z = root x with rows of unit length and a standard x."""

    def __init__(self, root: Array, df: float, is_two_sided: bool) -> None:
        self.root = root
        self.df = df
        self.is_two_sided = is_two_sided

    @cached_property
    def closes_at_zero(self) -> bool:
        """Whether only a positive c leaves any volume, as with one tail of opposite coordinates."""
        if self.is_two_sided or len(self.root) <= self.root.shape[1]:
            return self.is_two_sided
        from scipy.optimize import nnls

        # That is so if some average of the coordinates is 0.
        system = np.vstack([self.root.T, np.ones(len(self.root))])
        return bool(nnls(system, np.eye(len(system))[-1])[1] < 1e-9)

    def at(self, log_odds: float) -> float:
        """The c that one coordinate meets with these odds: on both sides, if the region closes at 0."""
        smaller = np.array(special.expit(-abs(log_odds)))
        if not self.closes_at_zero:
            return math.copysign(float(depth_of(smaller, self.df)), log_odds)
        if log_odds > 0:
            return float(depth_of(smaller / 2, self.df))
        if math.isinf(self.df):
            return math.sqrt(2) * float(special.erfinv(smaller))
        share = float(special.betaincinv(0.5, self.df / 2, smaller))
        return math.sqrt(self.df * share / (1 - share))

    def _reduced(self, bound: float) -> Form:
        upper = np.full(len(self.root), bound)
        lower = -upper if self.is_two_sided else np.full(len(upper), -np.inf)
        return reduce_problem(Problem(np.zeros(len(upper)), self.root, lower, upper, df=self.df)).form

    @cached_property
    def _unit(self) -> Form:
        return self._reduced(1.0)

    def form(self, bound: float) -> Form:
        if bound <= 0:
            return self._reduced(bound)
        names = ["lower", "upper", "cut_lower", "cut_upper"] + ["inside"] * (self._unit.inside is not None)
        return replace(self._unit, **{name: bound * getattr(self._unit, name) for name in names})


def _trial(bounds: Bounds, odds: float, probability: float, error: float, seed: Seed) -> _Trial:
    try:
        form = bounds.form(bounds.at(odds))
    except EmptyRegionError:
        return _Trial(odds, -math.inf, 0.0, "exact")
    rtol = error if probability > 0.91 else error * (1 - probability)
    with collecting_warnings():
        found = log_probability_of(form, rtol, seed, tight=True)
    outside = -math.expm1(found.value)
    if outside == 0:
        return _Trial(odds, math.inf, 0.0, found.method)
    miss = found.value - math.log(outside) - float(special.logit(probability))
    return _Trial(odds, miss, found.error / outside, found.method)


def _slope(trials: list[_Trial], curvature: float) -> tuple[float, float]:
    """At the last trial, by the secant that tells it best; and its relative error."""
    last = trials[-1]
    best = 1.0, math.inf
    for other in trials[:-1]:
        rise = last.miss - other.miss
        if 0 < rise * (last.odds - other.odds) < math.inf:
            doubt = math.hypot(last.error, other.error) / abs(rise) + curvature * abs(rise)
            if doubt < best[1]:
                best = rise / (last.odds - other.odds), doubt
    return best


def _root(trials: list[_Trial], slope: float, doubt: float) -> tuple[float, float, float]:
    """From all trials, each by its worth. Then its errors in the miss: from the integrals, and the slope."""
    odds, misses, errors = np.array([each[:3] for each in trials if math.isfinite(each.miss)]).T
    doubts = doubt + _CURVATURE * np.abs(misses)
    weights = 1 / (errors**2 + (doubts * misses) ** 2 + 1e-40)
    weights /= weights.sum()
    noise = float(np.linalg.norm(weights * errors))
    return float(weights @ (odds - misses / slope)), noise, float(np.linalg.norm(weights * doubts * misses))


def find_bound(bounds: Bounds, probability: float, rtol: float, seed: Seed) -> Estimate:
    count = len(bounds.root)
    # Between the bound for one coordinate and Bonferroni's.
    low = float(special.logit(probability))
    high = -float(special.logit((1 - probability) / count))
    if count == 1:
        return Estimate(bounds.at(low), 1e-12 * abs(bounds.at(low)), "exact")
    rng = generator(spawn_seeds(seed, 1)[0])
    odds = low + 0.8 * (high - low)
    if bounds.closes_at_zero and not bounds.is_two_sided:  # some coordinate then lies in (-count c, c)
        low = float(special.logit(probability / count))
    low -= 2 * _PROBE
    high += 2 * _PROBE
    asked = _ROUGH
    trials: list[_Trial] = []
    for _ in range(_MOST_INTEGRALS):
        last = _trial(bounds, odds, probability, asked, rng)
        trials.append(last)
        if last.miss > 5 * last.error:
            high = odds
        elif last.miss < -5 * last.error:
            low = odds
        slope, doubt = _slope(trials, _CURVATURE_NEAR_ONE if probability > 0.9 else _CURVATURE)
        if doubt > 0.5:
            odds -= math.copysign(max(abs(last.miss), _PROBE), last.miss) / slope
            odds = odds if low <= odds <= high else (low + high) / 2
            continue
        odds, noise, unsure = _root(trials, slope, doubt)
        bound = bounds.at(odds)
        stretch = (bounds.at(odds + 1e-4) - bound) / (1e-4 * slope)
        size = bound if bounds.closes_at_zero else max(abs(bound), 1.0)
        goal = min(rtol * size / stretch, _EXACT_GOAL if last.method.startswith("quadrature") else _ROUGH)
        error = math.hypot(noise, unsure)
        is_spent = last.error > 1.5 * asked and unsure < noise
        if error <= goal or is_spent:
            if error * stretch > rtol * size:
                warn(f"The relative error is {error * stretch / size:.2g}, above rtol={rtol:g}. Raise rtol.")
            return Estimate(bound, error * stretch, last.method)
        if error * doubt < 0.5 * goal or error < 4 * goal:
            asked = min(((0.9 * goal) ** -2 - error**-2) ** -0.5, _ROUGH)
        else:
            asked = min(max(2 * goal, error / 6), _ROUGH)
    raise RuntimeError("The search for the critical value did not settle. Raise rtol.")

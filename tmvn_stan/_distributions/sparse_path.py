"""What a distribution with a large sparse precision does in place of dense algebra."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import collecting_warnings, warn
from .._base.inputs import as_count
from .._base.limits import MAX_OUTPUT_VALUES, check_limit
from .._base.types import Array, Indices, Seed
from .._integrate.complement import NEAR_ONE
from .._integrate.estimators import Collapsed
from .._integrate.sparse_moments import field_moments, moments_pilot, reported
from .._integrate.sparse_probability import sparse_log_probability
from .._problem.sparse import SparseProblem
from .._problem.sparse_factor import TooMuchFill
from .._results.estimate import Estimate
from .._running.plan import Plan
from .._samplers.run import Run
from .._samplers.sparse import run_sparse, tuned

_MOST_DENSE_STUDENT = 1000  # up to here the dense integral over the mixing variable is the more precise
_FEWER = "Choose coordinates with keep=, or use mean() and std()."


class SparsePath:
    """Each call returns None where the dense path should serve."""

    def __init__(self, problem: SparseProblem) -> None:
        self.problem = problem
        self._last_moments: tuple[Seed, float, tuple[Array, Array]] | None = None

    def sample(self, method: str, plan: Plan, keep: Indices, options: dict[str, Any]) -> Run | None:
        if method not in ("auto", "gibbs") or options:
            return None
        if self.problem.observed.all():
            return Run(
                "gibbs", np.tile(self.problem.statement.lower[keep], (plan.chains, plan.draws, 1)), None
            )
        values = plan.chains * plan.draws * len(keep)
        check_limit("The number of values to return", values, MAX_OUTPUT_VALUES, _FEWER)
        steps = plan.chains * plan.draws * (plan.thin or 1)
        pilot = tuned(self.problem, keep, steps, gibbs_only=method == "gibbs")
        if method == "auto" and pilot.prefers_dense():
            return None
        run = run_sparse(pilot.sampler, keep, plan, was_asked_for=method == "gibbs")
        return replace(run, reason="the precision is sparse" if method == "auto" else "")

    def log_probability(
        self, method: str, rtol: float, max_points: int | None, seed: Seed
    ) -> Estimate | None:
        given = self.problem.statement
        if method != "auto" or (given.df < math.inf and given.dim <= _MOST_DENSE_STUDENT):
            return None
        max_points = None if max_points is None else as_count("max_points", max_points)
        try:
            with collecting_warnings() as messages:
                found = sparse_log_probability(self.problem, rtol, max_points, seed)
        except (Collapsed, TooMuchFill):
            if self.problem.fits_densely:
                return None
            raise
        if found.method == "smc" and found.value > NEAR_ONE:  # only the dense path estimates the complement
            if self.problem.fits_densely:
                return None
            messages.append(
                "The probability is near 1, and its complement was not estimated. The error is rough."
            )
        for message in messages:
            warn(message)
        return found

    def moment(self, order: int, rtol: float, seed: Seed) -> Array | None:
        """The means (order 1) or the sds (order 2). One run serves both."""
        if self.problem.observed.all():
            return self.problem.statement.lower * (order == 1)
        last = self._last_moments
        if not (last and isinstance(seed, numbers.Integral) and last[0] == seed and last[1] <= rtol):
            pilot = moments_pilot(self.problem)
            if pilot.prefers_dense() and not pilot.has_mixed:
                return None
            last = (
                seed if isinstance(seed, numbers.Integral) else None,
                rtol,
                field_moments(pilot, rtol, seed),
            )
            self._last_moments = last
        return reported(self.problem, last[2], order, rtol)

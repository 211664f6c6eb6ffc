"""Sampling on fixed quasi-random points, with more of them while their error could show."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import collecting_warnings, warn
from ..._base.inputs import as_count
from ..._base.limits import check_limit
from ..._base.types import Array
from ..._integrate.gradients import on_fixed_points
from ..._running.plan import Plan
from ..._tables.readers.data import Data
from ..each_draw import Pace, each_draw
from ..model import Model
from ..predicting.pointwise import Pointwise
from ..sampling import Drawn

_MOST_POINTS = 32768  # what tmvn_qmc_points makes
_CHECKED_DRAWS = 24
_TOLERATED_ERROR = 0.1  # in posterior sds
_REFITS, _MOST_GROWTH = 3, 16
_MORE_POINTS, _LEAST_CHECKING = 4, 1024  # the check takes so many times the points, and at least so many

Attempt = Callable[[int], Drawn]  # from a number of points


class Integrals(NamedTuple):
    """The distinct rows whose likelihoods a sampler integrates, with their weights."""

    model: Model
    data: Data

    @property
    def are_exact(self) -> bool:
        return bool(self.model.outcomes.bounded_counts(self.data).max() <= 2)


def check_points(points: int | None) -> None:
    if points is not None:
        check_limit("points", as_count("points", points), _MOST_POINTS)


def _error(integrals: Integrals, drawn: Drawn, points: int, plan: Plan) -> float:
    """The sd over draws of the error in the log-likelihood, which bounds a mean's shift in posterior sds."""
    assert drawn.integrals is not None
    checked = np.unique(np.linspace(0, drawn.integrals.size - 1, _CHECKED_DRAWS).astype(int))
    pointwise = Pointwise(integrals.model, drawn.draws, Pace(plan.cores, plan.progress))

    def precisely(position: int, seed: np.random.SeedSequence) -> Array:
        """On the same points at every draw, so that most of their own error cancels."""
        boxes = pointwise.boxes(integrals.data, checked[position]).rows(slice(None))
        values, _ = on_fixed_points(max(_MORE_POINTS * points, _LEAST_CHECKING), boxes, gradients=False)
        return values @ integrals.data.weights

    precise = each_draw(precisely, (1, len(checked)), pointwise.pace, plan.seeds[0])
    return float(np.std(drawn.integrals.ravel()[checked] - precise))


def with_enough_points(
    attempt: Attempt, integrals: Integrals | None, points: int | None, default: int, plan: Plan
) -> Drawn:
    count = default if points is None else int(points)
    for refits_left in range(_REFITS if points is None else 0, -1, -1):
        with collecting_warnings() as of_last_run:
            drawn = attempt(count)
        error = 0.0 if integrals is None or integrals.are_exact else _error(integrals, drawn, count, plan)
        if error <= _TOLERATED_ERROR or not refits_left or count >= _MOST_POINTS:
            break
        # The error falls about as the points rise. Aim at half of what is tolerated.
        wanted = np.fmin(2 * error / _TOLERATED_ERROR, _MOST_GROWTH)
        count = min(count * 2 ** math.ceil(math.log2(wanted)), _MOST_POINTS)
    for message in of_last_run:
        warn(message)
    if not error <= _TOLERATED_ERROR:
        warn(
            f"With points={count}, integration error may shift the estimates by {error:.2g} posterior sds. "
            "Raise points."
        )
    return replace(drawn, info=drawn.info | {"points": count, "integration_error": error})

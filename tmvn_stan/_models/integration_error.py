"""Sampling on fixed quasi-random points, with more of them while their error could show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.errors import collecting_warnings, warn
from .._base.inputs import as_count
from .._base.limits import check_limit
from .._base.types import Array
from .._integrate.boxes import Boxes, integrate_boxes
from .._running.plan import Plan
from .._running.progress import Monitor
from .latent import Cells, LatentRegression, Parameters
from .pointwise import each_draw
from .sampling import Sampled

_MOST_POINTS = 32768  # what tmvn_qmc_points makes
_CHECKED_DRAWS = 24
_TOLERATED_ERROR = 0.1  # in posterior sds
_REFITS = 2

# For a number of points: the draws, the run, and the sum of the integrals as the sampler saw it.
Attempt = Callable[[int], tuple[Parameters, Sampled, Array]]


def check_points(points: int | None) -> None:
    if points is not None:
        check_limit("points", as_count("points", points), _MOST_POINTS)


def _error(integrals: LatentRegression, drawn: Parameters, used: Array, plan: Plan) -> float:
    """The sd over draws of the error in the log-likelihood, which bounds a mean's shift in posterior sds."""
    draws = np.unique(np.linspace(0, used.size - 1, _CHECKED_DRAWS).astype(int))
    rtol = 0.2 * _TOLERATED_ERROR / float(np.linalg.norm(integrals.weights))

    def precisely(position: int, seed: np.random.SeedSequence) -> Array:
        beta, cov, cutpoints = drawn.draw(draws[position])
        boxes = Boxes(
            cov[None], integrals.design.locations(beta), *integrals.cells.bounds(integrals.scales, cutpoints)
        )
        return (
            integrate_boxes(rtol, 2**18, boxes.rows(slice(None)), seed, Monitor())[:, 0] @ integrals.weights
        )

    return float(np.std(used.ravel()[draws] - each_draw(precisely, (1, len(draws)), plan, plan.seeds[0])))


def _is_exact(cells: Cells) -> bool:
    return bool(((cells.lower < cells.upper) & ~cells.is_missing).sum(axis=1).max() <= 2)


def with_enough_points(
    attempt: Attempt, integrals: LatentRegression | None, points: int | None, default: int, plan: Plan
) -> tuple[Parameters, Sampled]:
    """`integrals` holds the distinct rows that are integrated, and their weights."""
    for count in (
        [int(points)] if points is not None else (default * 4**refit for refit in range(_REFITS + 1))
    ):
        with collecting_warnings() as of_last_run:
            drawn, sampled, used = attempt(count)
        error = (
            0.0 if integrals is None or _is_exact(integrals.cells) else _error(integrals, drawn, used, plan)
        )
        if error <= _TOLERATED_ERROR:
            break
    for message in of_last_run:
        warn(message)
    if not error <= _TOLERATED_ERROR:
        warn(
            f"With points={count}, integration error may shift the estimates by {error:.2g} posterior sds. "
            "Raise points."
        )
    return drawn, replace(sampled, info=sampled.info | {"points": count, "integration_error": error})

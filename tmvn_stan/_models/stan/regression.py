"""A latent-normal regression by NUTS, in the cheaper of its two forms."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._tables.data import Data
from ..drawn import Drawn
from ..integration_error import Integrals, with_enough_points
from ..model import Task
from ..native.sweeping import repeated_rows
from ..outcomes.measured import Measured
from ..settings import Settings
from .programs import run_program, shared_data

_DEFAULT_POINTS = 32
# The time for an effective draw on the C++ path, in units of one cell at one point of the integrated form.
_LATENT_CELL, _EXACT_CELL, _BIVARIATE_ROW = 16, 6, 27
_REFIT_ALLOWANCE = 2  # for the check of the points, and the refit that may follow
_MOST_INTEGRATED = 6


def _prefers_latent(data: Data, points: int) -> bool:
    outcomes = data.cells.lower.shape[1]
    censored = ((data.cells.lower < data.cells.upper) & ~data.cells.is_missing).sum(axis=1)
    on_points = _REFIT_ALLOWANCE * points * censored
    integrated = np.select(
        [censored <= 1, censored == 2], [_EXACT_CELL * outcomes, _BIVARIATE_ROW], on_points
    )
    return bool(
        censored.max() > _MOST_INTEGRATED or integrated.sum() > _LATENT_CELL * data.weights.sum() * outcomes
    )


def _collapsed(data: Data) -> Data:
    """The distinct rows, sorted by pattern so that neighbours share a factorisation."""
    counted = data.take(np.flatnonzero(data.weights))
    return counted.distinct(counted.cells.lower == counted.cells.upper, counted.cells.is_missing)[0]


def _program_data(task: Task, rows: float, *, is_latent: bool) -> dict[str, Any]:
    model, data, guess = task
    assert isinstance(model.outcomes, Measured)
    scales = model.outcomes.scales
    lower, upper = data.cells.bounds(scales, guess.cutpoints)
    below, above = np.empty((2, 0), int) if data.cells.level is None else scales.neighbours(data.cells.level)
    return shared_data(task, rows) | {
        "lb": lower,
        "ub": upper,
        "latent": int(is_latent),
        "weight": data.weights[:0] if is_latent else data.weights,
        "has_sigma": scales.has_sigma.astype(int),
        "T": len(guess.cutpoints),
        "cutpoint_guess": guess.cutpoints,
        "is_free": scales.is_free_cutpoint.astype(int),
        "below": below.ravel("F") + 1,
        "above": above.ravel("F") + 1,
    }


def by_nuts(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    distinct = _collapsed(task.data)
    is_whole = bool((distinct.weights % 1 == 0).all())
    if form == "latent" and not is_whole:
        raise ValueError("form='latent' needs whole numbers as weights. Use form='integrated'.")
    is_latent = form == "latent"
    if form == "auto":
        is_latent = is_whole and _prefers_latent(distinct, points or _DEFAULT_POINTS)
    rows = distinct
    if is_latent:
        rows = distinct.take(
            repeated_rows(distinct.weights, rows.cells.lower.shape[1], "Use form='integrated'.")
        )
    data = _program_data(task._replace(data=rows), distinct.weights.sum(), is_latent=is_latent)
    attempt = partial(run_program, "regression", task, data, settings)
    integrals = None if is_latent else Integrals(task.model, distinct)
    return with_enough_points(attempt, integrals, points, _DEFAULT_POINTS, settings.plan)

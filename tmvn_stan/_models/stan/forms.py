"""Which of its two forms a program takes, and the rows that it is then given."""

from __future__ import annotations

import numpy as np

from ..._base.inputs import as_choice
from ..._base.limits import MAX_REPEATED_CELLS, check_limit
from ..._tables.readers.data import Data
from ..correlations.factors import Factors
from ..model import Model
from ..results.integration_error import check_points
from ..running.repeating import added_cells, repeated

FIRST_POINTS = 32
# The time for an effective draw on the C++ path, in units of one cell at one point of the integrated form.
_LATENT_CELL, _EXACT_CELL, _BIVARIATE_ROW = 16, 6, 27
_REFIT_ALLOWANCE = 2  # for the check of the points, and the refit that may follow
_MOST_INTEGRATED = 6
_MOST_DENSE_FACTORS = 30  # outcomes, past which the latent form's linear time wins


def check_form(form: str, points: int | None) -> None:
    as_choice("form", form, ("auto", "latent", "integrated"))
    check_points(points)


def collapsed(data: Data) -> Data:
    """The distinct rows, sorted by pattern so that neighbours share a factorisation."""
    counted = data.take(np.flatnonzero(data.weights))
    return counted.distinct(counted.cells.lower == counted.cells.upper, counted.cells.is_missing)[0]


def is_latent_form(model: Model, distinct: Data, form: str, points: int | None) -> bool:
    """Whether the program takes the latent form. `auto` takes the cheaper."""
    if not model.outcomes.has_latent_form:
        return False
    if form == "auto" and not model.correlation.joins_cells:
        return False
    is_whole = bool((distinct.weights % 1 == 0).all())
    if form == "latent" and not is_whole:
        raise ValueError("form='latent' needs whole numbers as weights. Use form='integrated'.")
    if form != "auto" or not is_whole:
        return form == "latent"
    bounded = model.outcomes.bounded_counts(distinct)
    size = model.outcomes.latent_size
    is_unweighted = bool((distinct.weights == 1).all())
    if isinstance(model.correlation, Factors) and size > _MOST_DENSE_FACTORS and is_unweighted:
        return True
    on_points = _REFIT_ALLOWANCE * (points or FIRST_POINTS) * bounded
    integrated = np.select([bounded <= 1, bounded == 2], [_EXACT_CELL * size, _BIVARIATE_ROW], on_points)
    latent = _LATENT_CELL * distinct.weights.sum() * size
    return bool(bounded.max() > _MOST_INTEGRATED or integrated.sum() > latent)


def expanded(data: Data) -> Data:
    """Each row as many times as it counts. A power of a latent weight is no power of a likelihood."""
    mend = "Use form='integrated'."
    check_limit(
        "The number of latent cells that the weights add", added_cells(data), MAX_REPEATED_CELLS, mend
    )
    return repeated(data, mend)

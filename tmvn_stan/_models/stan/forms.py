"""Which of its two forms a program takes, and the rows that it is then given."""

from __future__ import annotations

import numpy as np

from ..._base.inputs import as_choice
from ..._base.limits import MAX_REPEATED_CELLS, check_limit
from ..._integrate.point_counts import check_affordable, point_count
from ..._tables.readers.data import Data, added_cells, repeated
from ..checking.integration_error import check_points
from ..correlations.factors import Factors
from ..model import Model

FIRST_POINTS = 32
POINTS_OUTSIDE_THE_POSTERIOR = 128  # for `log_lik` alone, or for new rows
WORTH_MERGING = 0.5  # the share of rows that are distinct
_MOST_CHOSEN = 2**17  # what the library's lattice sequence has
# The time for an effective draw on the C++ path, in units of one cell at one point of the integrated form.
_LATENT_CELL, _EXACT_CELL, _BIVARIATE_ROW, _TILTED_CELL = 16, 6, 27, 50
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
    on_points = (_REFIT_ALLOWANCE * (points or FIRST_POINTS) + _TILTED_CELL) * bounded
    integrated = np.select([bounded <= 1, bounded == 2], [_EXACT_CELL * size, _BIVARIATE_ROW], on_points)
    latent = _LATENT_CELL * distinct.weights.sum() * size
    return bool(bounded.max() > _MOST_INTEGRATED or integrated.sum() > latent)


def chosen_points(model: Model, rows: Data) -> int:
    """For a program whose integrals are in its posterior, and whose error nothing checks afterwards."""
    bounded = model.outcomes.bounded_counts(rows)
    weights = rows.weights[bounded > 2]
    if not (weights.any() and model.outcomes.has_joint_integrals and model.correlation.joins_cells):
        return POINTS_OUTSIDE_THE_POSTERIOR
    dim = int(bounded.max())
    points = point_count(weights @ weights / weights.sum(), weights.sum(), dim)
    check_affordable(points, _MOST_CHOSEN, round(weights.sum()), len(weights), dim, "Or use form='latent'.")
    return points


def expanded(data: Data) -> Data:
    """Each row as many times as it counts. A power of a latent weight is no power of a likelihood."""
    mend = "Use form='integrated'."
    check_limit(
        "The number of latent cells that the weights add", added_cells(data), MAX_REPEATED_CELLS, mend
    )
    return repeated(data, mend)

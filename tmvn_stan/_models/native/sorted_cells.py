"""Each outcome's cells sorted by kind, as the sweeps' likelihood takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.cells import arrays
from ..._kernels.cells.arrays import MISSING, OBSERVED, ONE_SIDED, TWO_SIDED, Extras, SortedCells
from ..._tables.outcomes.cells import Cells
from ..model import Task
from ..outcomes.binomial import BinomialLogit, Logit
from ..outcomes.counts import NegativeBinomial, Poisson
from ..outcomes.measured import Measured

THIN_INTERVAL = 1e-6  # of the outcome's sd: narrower ones count as observed, which errs by 1e-13
# The margins that are kinds of cell, for a lone outcome.
COUNT_CELLS = {
    Poisson: arrays.POISSON,
    Logit: arrays.LOGIT,
    BinomialLogit: arrays.LOGIT,
    NegativeBinomial: arrays.NEGATIVE_BINOMIAL,
}


class Counts(NamedTuple):
    """What a lone outcome's counts are."""

    kind: int
    trials: Array  # (row, 1)

    @classmethod
    def of(cls, task: Task) -> Counts | None:
        margins = task.model.outcomes.margins
        return cls(COUNT_CELLS[type(margins[0])], task.data.trials) if margins else None


def sds_of(task: Task) -> tuple[Array, Array]:
    """Each outcome's prior scale for its sd, or 0 if that is fixed at 1; and a guess at it."""
    outcomes = task.model.outcomes
    assert isinstance(outcomes, Measured)
    for margin in outcomes.margins:
        if isinstance(margin, NegativeBinomial):
            return margin.prior.scale.astype(float), margin.guess
    has_sigma = outcomes.scales.has_sigma
    return np.where(has_sigma, outcomes.sigma_prior.scale, 0.0), np.where(has_sigma, task.guess.sigma, 1.0)


def _kinds_and_bounds(cells: Cells, sds: Array, counts: Counts | None) -> tuple[Indices, Array, Array]:
    """As `SortedCells` has them, but by (row, outcome)."""
    lower, upper = cells.lower, cells.upper
    if counts is not None:
        second = np.zeros(lower.shape)
        if counts.kind == arrays.POISSON:
            second = np.log(lower.clip(1))
        elif counts.kind == arrays.LOGIT:
            second = counts.trials - lower
        return np.where(cells.is_missing, MISSING, counts.kind), lower, second
    kind = np.where(np.isfinite(upper - lower), TWO_SIDED, ONE_SIDED)
    kind[upper - lower <= THIN_INTERVAL * sds] = OBSERVED
    kind[cells.is_missing] = MISSING
    kind[cells.is_ordinal] = TWO_SIDED
    with np.errstate(invalid="ignore"):
        bound = np.where(kind == OBSERVED, lower / 2 + upper / 2, np.where(np.isinf(lower), upper, lower))
    return kind, bound, np.where(kind == ONE_SIDED, np.where(np.isinf(upper), 1.0, -1.0), upper)


def sort_cells(
    cells: Cells, sds: Array, weights: Array | None = None, counts: Counts | None = None
) -> tuple[SortedCells, Extras]:
    """`sds` are guesses. Only a lone outcome can have weights or counts."""
    kind, lower, upper = _kinds_and_bounds(cells, sds, counts)
    rows = np.argsort(kind.T, axis=1, kind="stable")

    def in_order(values: np.ndarray, dtype: type) -> np.ndarray:
        return np.ascontiguousarray(np.take_along_axis(values.T, rows, 1), dtype)

    starts = np.stack([(kind < each).sum(axis=0) for each in range(MISSING + 2)], axis=1).astype(np.intp)
    weights = np.ones(len(kind)) if weights is None else weights.astype(float)
    is_positive = (kind[:, 0] == arrays.NEGATIVE_BINOMIAL) & (lower[:, 0] > 0)
    distinct, places = np.unique(lower[is_positive, 0], return_inverse=True)
    extras = Extras(
        level=in_order(np.zeros(kind.shape) if cells.level is None else cells.level.clip(0), np.uint32),
        weights=np.empty(0) if (weights == 1).all() else weights[rows[0]],
        distinct_counts=distinct,
        multiplicities=np.bincount(places, weights[is_positive], len(distinct)).astype(float),
    )
    return SortedCells(
        starts, np.ascontiguousarray(rows, np.uint32), in_order(lower, float), in_order(upper, float)
    ), extras


def count_of(kind: int, cells: SortedCells) -> int:
    return int((cells.starts[:, kind + 1] - cells.starts[:, kind]).sum())


def new_scratch(cells: SortedCells, cutpoints: int) -> Array:
    return np.zeros((arrays.SCRATCH, max(cells.rows.shape[1], cutpoints + 3)))


def plain_bounds(k: int, cells: SortedCells) -> tuple[Array, Array]:
    """Outcome k's sorted cells, as two bounds each."""
    lower, upper = cells.lower[k], cells.upper[k]
    kind = np.repeat(np.arange(MISSING + 1), np.diff(cells.starts[k]))
    is_open_below = (kind == MISSING) | ((kind == ONE_SIDED) & (upper < 0))
    is_open_above = (kind == MISSING) | ((kind == ONE_SIDED) & (upper > 0))
    high = np.where(kind == TWO_SIDED, upper, lower)
    return np.where(is_open_below, -np.inf, lower), np.where(is_open_above, np.inf, high)


def knee_of(extras: Extras, cells: SortedCells) -> float:
    """For a negative binomial, about the least 1 / sqrt(phi) that its counts could tell from 0. Else 0."""
    if not count_of(arrays.NEGATIVE_BINOMIAL, cells):
        return 0.0
    return float(2 * (1 + extras.multiplicities @ extras.distinct_counts**2) ** -0.25)

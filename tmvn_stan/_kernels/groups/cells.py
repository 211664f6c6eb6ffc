"""One outcome's cells one by one, and their sums by level."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..cells.arrays import Extras, Terms
from ..cells.likelihood import Evaluation, sorted_log_likelihood
from ..jit import inlined, kernel, looping
from ..regression.arrays import SPARE, Work
from .arrays import LOG_MASS, MEAN, SLOPE


@inlined
def by_cell_at(k: int, sd: float, work: Work) -> Evaluation:
    no_gaps = work.state.cutpoints[:0]
    return Evaluation(k, sd, no_gaps, no_gaps, np.bool_(True), work.scratch.of_cells)


@inlined
def terms_of(by_cell: Array, work: Work) -> Terms:
    return Terms(by_cell[MEAN], by_cell[SLOPE], by_cell[LOG_MASS], work.scratch.by_row[SPARE])


@kernel
def set_cell_terms(k: int, sd: float, by_cell: Array, extras: Extras | None, work: Work) -> None:
    """From the row MEAN to the rows LOG_MASS and SLOPE, for all but the missing cells."""
    sorted_log_likelihood(by_cell_at(k, sd, work), work.cells, extras, terms_of(by_cell, work), None)


@looping
def add_by_level(values: Array, factor: float, terms: Array, level: np.ndarray, totals: Array) -> None:
    for i in range(len(level)):
        totals[level[i]] += factor * values[i] * terms[i]


@looping
def add_from_levels(by_level: Array, factor: float, terms: Array, level: np.ndarray, out: Array) -> None:
    for i in range(len(level)):
        out[i] += factor * by_level[level[i]] * terms[i]

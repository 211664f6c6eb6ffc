"""Counts with no exposure, as in offset(log(0)). They can only be 0, and so say nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..formulas.covariates import NO_EXPOSURE
from ..frames.table import are_complete, listed_rows, rows_of
from ..outcomes.outcome import Outcome
from .equation import RightSide, are_counts, fit_offset


def unexposed_rows(outcomes: Sequence[Outcome], right: RightSide, table: pd.DataFrame) -> np.ndarray:
    """For one formula. It refuses any such row with a count above 0."""
    is_unexposed = np.zeros(len(table), bool)
    if right.offset is None or not are_counts(outcomes):
        return is_unexposed
    is_complete = are_complete(table, right.columns)
    _, offsets = fit_offset(right.offset, rows_of(table, is_complete), is_exposure=True)
    is_unexposed[is_complete] = np.asarray(offsets)[:, 0] == NO_EXPOSURE
    for outcome in outcomes if is_unexposed.any() else ():
        is_impossible = is_unexposed & (outcome.cells(table).lower > 0)
        if is_impossible.any():
            raise ValueError(
                f"The count {outcome.name!r} is above 0 in {listed_rows(table, is_impossible)}, where the "
                "exposure is 0, so the model makes it impossible. Mend the exposure, or drop those rows."
            )
    return is_unexposed

"""Counts with no exposure, as in offset(log(0)). They can only be 0, and so say nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..formulas.covariates import NO_EXPOSURE
from ..frames.table import are_complete, listed_rows, rows_of
from ..outcomes.outcome import Outcome
from .equation import RightSide, are_counts, fit_offset

_WIDEST = 50  # of an offset's range above 0. No two exposures differ by a factor of exp(50)


def unexposed_rows(outcomes: Sequence[Outcome], right: RightSide, table: pd.DataFrame) -> np.ndarray:
    """For one formula. It refuses any such row with a count above 0, and an offset that lacks its log."""
    is_unexposed = np.zeros(len(table), bool)
    if right.offset is None or not are_counts(outcomes):
        return is_unexposed
    is_complete = are_complete(table, right.columns)
    _, offsets = fit_offset(right.offset, rows_of(table, is_complete), is_exposure=True)
    is_unexposed[is_complete] = np.asarray(offsets)[:, 0] == NO_EXPOSURE
    others = np.asarray(offsets)[~is_unexposed[is_complete]]
    if others.size and others.max() > max(others.min(), 0) + _WIDEST:
        raise ValueError(
            f"The offset of {outcomes[0].name!r} runs from {others.min():.6g} to {others.max():.6g}, and it "
            "is added to the log of the rate. For an exposure, write offset(log(exposure))."
        )
    for outcome in outcomes if is_unexposed.any() else ():
        is_impossible = is_unexposed & (outcome.cells(table).lower > 0)
        if is_impossible.any():
            raise ValueError(
                f"The count {outcome.name!r} is above 0 in {listed_rows(table, is_impossible)}, where the "
                "exposure is 0, so the model makes it impossible. Mend the exposure, or drop those rows."
            )
    return is_unexposed

"""A forecast for fitted subjects, which conditions on their fitted visits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._problem.describe import listed
from ..._tables.frames.levels import level_codes, warn_if_none_match
from ..._tables.outcomes.cells import Cells
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader


def _merged(new: np.ndarray, fitted: np.ndarray, is_fitted: np.ndarray) -> np.ndarray:
    """The fitted values where `is_fitted`, as (subject, occasion), and else the new ones."""
    mask = np.tile(is_fitted, new.shape[1] // is_fitted.shape[1])
    return np.where(mask.reshape(*mask.shape, *[1] * (new.ndim - 2)), fitted, new)


def with_history(
    reader: TableReader, data: Data, new: pd.DataFrame, fitted: pd.DataFrame
) -> tuple[Data, np.ndarray]:
    """`data`, which was read from `new`, with its subjects' fitted visits added; and which cells those are.

    A subject whose new rows repeat a fitted visit brings its own history, and gets none.
    """
    assert data.index is not None
    nothing_added = data, np.zeros(data.cells.lower.shape, bool)
    is_wanted = level_codes(fitted[reader.subject], data.index) >= 0
    if not is_wanted.any():
        warn_if_none_match(new[reader.subject], fitted[reader.subject].iloc[:1].tolist(), "subjects")
        return nothing_added
    fitted = fitted[is_wanted]
    history = reader.read(fitted, {}, with_outcomes=True)
    place = level_codes(pd.Series(data.index, dtype=object), history.index or ())
    history = history.take(place.clip(0))
    is_fitted = (reader.table_rows(fitted)[place] >= 0) & (place >= 0)[:, None]
    is_new = reader.table_rows(new) >= 0
    repeats = np.asarray((is_fitted & is_new).any(axis=1))
    is_blind = repeats & (is_new & ~is_fitted).any(axis=1) & data.cells.is_missing.all(axis=1)
    if is_blind.any():
        warn(
            f"The new rows of {reader.subject} {listed(np.array(data.index, object)[is_blind])} repeat "
            "fitted visits with no outcomes, so the later visits are drawn with no history. For a forecast, "
            "pass only the visits to come."
        )
    is_fitted &= ~repeats[:, None]
    if not is_fitted.any():
        return nothing_added
    level = data.cells.level
    if level is not None and history.cells.level is not None:
        level = _merged(level, history.cells.level, is_fitted)
    lower = _merged(data.cells.lower, history.cells.lower, is_fitted)
    upper = _merged(data.cells.upper, history.cells.upper, is_fitted)
    merged = replace(
        data,
        covariates=data.covariates.mapped(lambda new, old: _merged(new, old, is_fitted), history.covariates),
        cells=Cells(lower, upper, level),
        absent=~_merged(data.is_present, history.is_present, is_fitted),
    )
    return merged, np.tile(is_fitted, len(reader.outcomes))

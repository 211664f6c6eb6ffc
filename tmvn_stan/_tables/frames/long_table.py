"""A long table: a row for each subject and occasion, or subject and alternative."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._base.limits import MAX_MODEL_CELLS, MAX_OUTCOMES, check_limit
from ..._base.types import Indices
from .levels import level_codes, levels_of, warn_of_lookalikes
from .table import complete_column, listed_rows


def _subjects(values: pd.Series) -> tuple[Indices, list[Hashable]]:
    """Each row's subject by number, and the subjects in order of appearance."""
    if pd.api.types.is_numeric_dtype(values):
        row, numbers = pd.factorize(values)
        return row, numbers.tolist()
    names = levels_of(values)
    warn_of_lookalikes(f"The column {values.name!r}", names)
    row, order = pd.factorize(level_codes(values, names))
    return row, [names[place] for place in order]


def check_grid_size(subjects: int, places: int, within: Hashable) -> None:
    what = f"The number of cells, {subjects:,} subjects by {places:,} levels of {within!r},"
    check_limit(what, subjects * places, MAX_MODEL_CELLS)


@dataclass(frozen=True)
class Grid:
    """Where each row of the table goes. Subjects are in order of appearance."""

    subjects: tuple[Hashable, ...]
    places: tuple[Hashable, ...]
    row: Indices
    place: Indices

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        subject: Hashable,
        within: Hashable,
        places: tuple[Hashable, ...] | None = None,
        mend: str = "",
    ) -> Grid:
        """`places` are the occasions or alternatives of a fit, if they are known. `mend` is for too many."""
        row, subjects = _subjects(complete_column(table, subject))
        values = complete_column(table, within)
        if places is None:
            places = tuple(levels_of(values))
            warn_of_lookalikes(f"The column {within!r}", places)
            check_limit(f"The number of levels of {within!r}", len(places), MAX_OUTCOMES, mend)
        check_grid_size(len(subjects), len(places), within)
        place = level_codes(values, places)
        if (place < 0).any():
            raise ValueError(
                f"The column {within!r} has the level {values[place < 0].tolist()[0]!r}, "
                f"which the fit never saw. It knows {list(places[:MAX_OUTCOMES])}."
            )
        cell = pd.Index(row * len(places) + place)
        if cell.has_duplicates:
            first = int(np.argmax(cell.duplicated()))
            raise ValueError(
                f"{subject} {subjects[row[first]]!r} has {within} {places[place[first]]!r} more "
                "than once, in "
                f"{listed_rows(table, cell == cell[first])}. Keep one of them."
            )
        return cls(tuple(subjects), places, row, place)

    def spread(self, values: np.ndarray, absent: Any) -> np.ndarray:
        """(subject, place, ...)"""
        out = np.full((len(self.subjects), len(self.places), *values.shape[1:]), absent, values.dtype)
        out[self.row, self.place] = values
        return out

    @property
    def absent(self) -> np.ndarray:
        return self.spread(np.zeros(len(self.row), bool), True)

    def by_subject(self, name: str, values: np.ndarray) -> np.ndarray:
        """Values that each subject's rows must agree on."""
        first = values[np.unique(self.row, return_index=True)[1]]
        differs = first[self.row] != values
        if differs.any():
            raise ValueError(
                f"{name} must be the same in all of a subject's rows, "
                f"but varies for {self.subjects[self.row[differs.argmax()]]!r}."
            )
        return first

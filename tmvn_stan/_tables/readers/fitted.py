"""The table that a fit keeps, for its effects and imputations."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.labels import is_a
from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Indices
from .roles import Reading


@stored_as("fitted table")
@dataclass(frozen=True)
class FittedTable:
    rows: pd.DataFrame
    dropped: int
    positions: Indices | None = None  # of the rows in the table that was given, if any were dropped
    polars: Any = field(default=None, metadata=NOT_STORED)  # the same rows, if they came so

    @classmethod
    def of(cls, reading: Reading[Any], given: Any) -> FittedTable:
        polars = given.filter(reading.is_kept) if is_a(given, "polars", "DataFrame") else None
        dropped = int((~reading.is_kept).sum())
        return cls(
            reading.table.copy(), dropped, np.flatnonzero(reading.is_kept) if dropped else None, polars
        )

    def with_only(self, columns: list[Hashable]) -> FittedTable:
        return replace(self, rows=self.rows.loc[:, self.rows.columns.isin(columns)], polars=None)

    def take(self, positions: Indices, changed: dict[Hashable, np.ndarray]) -> FittedTable:
        """Those rows, with new values in some columns. Numbers keep their column's dtype."""
        rows = self.rows.iloc[positions].copy()
        polars = None if self.polars is None else self.polars[positions]
        for name, values in changed.items():
            is_text = values.dtype.kind == "U"
            rows[name] = values if is_text else pd.array(values).astype(rows[name].dtype)
            if polars is not None:
                column = sys.modules["polars"].Series(name, values)
                polars = polars.with_columns(column if is_text else column.cast(polars.schema[name]))
        return FittedTable(rows, self.dropped, polars=polars)

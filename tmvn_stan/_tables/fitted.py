"""The table that a fit keeps, for its effects and imputations."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._base.labels import is_a
from .._base.storable import NOT_STORED, stored_as
from .roles import Reading


@stored_as("fitted table")
@dataclass(frozen=True)
class FittedTable:
    rows: pd.DataFrame
    dropped: int
    polars: Any = field(default=None, metadata=NOT_STORED)  # the same rows, if they came so

    @classmethod
    def of(cls, reading: Reading[Any], given: Any) -> FittedTable:
        polars = given.filter(reading.is_kept) if is_a(given, "polars", "DataFrame") else None
        return cls(reading.table.copy(), int((~reading.is_kept).sum()), polars)

    def with_only(self, columns: list[Hashable]) -> FittedTable:
        return FittedTable(self.rows.loc[:, self.rows.columns.isin(columns)], self.dropped)

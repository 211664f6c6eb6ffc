"""The subgroups of a table that `by=` names."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base.text import matching_name
from ..._base.types import Indices
from ..._tables.frames.levels import level_codes, levels_of
from ..._tables.frames.table import complete_column


class Subgroups(NamedTuple):
    columns: list[Hashable]
    labels: list[tuple[Any, ...]]  # of those that the table has, in order
    codes: Indices  # of each row

    @classmethod
    def of(cls, by: Any, table: pd.DataFrame) -> Subgroups:
        """With no `by`, there is one."""
        names = [] if by is None else list(by) if isinstance(by, list) else [by]
        if not all(isinstance(name, Hashable) for name in names):
            raise ValueError(f"by must be a column's name, or a list of them; got a {type(by).__name__}.")
        columns = list(dict.fromkeys(matching_name(name, table.columns) for name in names))
        if not columns:
            return cls([], [()], np.zeros(len(table), np.intp))
        values = [complete_column(table, name, "Give those rows a level of their own.") for name in columns]
        levels = [levels_of(each) for each in values]
        kinds, codes = np.unique(
            np.column_stack(list(map(level_codes, values, levels))), axis=0, return_inverse=True
        )
        labels = [tuple(own[code] for own, code in zip(levels, kind)) for kind in kinds]
        return cls(columns, labels, codes.ravel())

"""A column or an expression on the left of a formula. Unlike a covariate, it may have missing cells."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array
from ..frames.columns import Column
from ..frames.table import are_complete, column, gaps_of, listed_rows, spellings, without_blanks
from .evaluation import CaretIsPower
from .expressions import Expression, read_expression
from .factors import Factor, PlainTable, evaluate
from .syntax import pieces_of

_BLANK = "(blank)"


def expression_of(text: str, table: pd.DataFrame) -> Expression:
    names = spellings(table)
    name = text[1:-1] if len(pieces_of(text)) == 1 and text.startswith("`") else text
    if name in names or name != text:
        return Expression.of_column(names.get(name, name))
    return read_expression(text[1:-1] if text.startswith("{") and text.endswith("}") else text, names)


def _cleaned(table: pd.DataFrame, names: tuple[Hashable, ...], flags: tuple[Hashable, ...]) -> pd.DataFrame:
    cleaned = pd.DataFrame(index=table.index)
    for name in names:
        values = without_blanks(column(table, name))
        cleaned[name] = values.astype(object).mask(gaps_of(values), _BLANK) if name in flags else values
    return cleaned


def _holds_text(values: pd.Series) -> bool:
    """A column of blanks alone is read from a file as numbers."""
    cells = without_blanks(values).dropna().unique()
    return len(cells) == 0 or any(isinstance(cell, str) for cell in cells)


@stored_as("computed")
@dataclass(frozen=True)
class Computed:
    factor: Factor
    types: tuple[Column, ...]
    flags: tuple[Hashable, ...] = ()  # columns of text in which a blank is a value
    constant: float | None = None
    is_trusted: bool = field(default=False, metadata=NOT_STORED)

    @classmethod
    def fit(cls, expression: Expression, table: pd.DataFrame, *, is_condition: bool = False) -> Computed:
        names = expression.columns
        flags = tuple(name for name in names if is_condition and _holds_text(column(table, name)))
        cleaned = _cleaned(table, names, flags)
        complete = cleaned[are_complete(cleaned, names)]
        types = tuple(Column.of(complete, name) for name in names)
        factor = Factor(expression, {}, (), 1)
        try:
            value = evaluate(expression, PlainTable.of(complete, types), factor.memory, learns=True)
        except CaretIsPower:
            return cls.fit(expression.with_powers(), table, is_condition=is_condition)
        if isinstance(value, int | float | np.number):
            return cls(factor, (), (), float(value), is_trusted=True)
        if np.shape(value) != (len(complete),):
            raise ValueError(f"{expression.label!r} does not give one value for each row.")
        return cls(factor, types, flags, is_trusted=True)

    @property
    def label(self) -> str:
        return self.factor.expression.label

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return tuple(each.name for each in self.types)

    @property
    def is_plain(self) -> bool:
        return self.constant is not None or self.factor.is_plain

    def check_for_new_rows(self) -> None:
        if self.constant is None:
            self.factor.check_for_new_rows(is_trusted=self.is_trusted)

    def values(self, table: pd.DataFrame) -> pd.Series:
        """Missing wherever one of its columns is."""
        if self.constant is not None:
            return pd.Series(self.constant, table.index, name=self.label)
        if not self.is_trusted:
            self.check_for_new_rows()
        cleaned = _cleaned(table, self.columns, self.flags)
        is_complete = are_complete(cleaned, self.columns)
        complete = cleaned[is_complete]
        values = pd.Series(self.factor.computed(PlainTable.of(complete, self.types)) if len(complete) else [])
        if values.isna().any():
            self._check_gaps(complete, values.isna().to_numpy())
        placed = values.set_axis(np.flatnonzero(is_complete)).reindex(range(len(table)))
        return placed.set_axis(table.index).rename(self.label)

    def _check_gaps(self, table: pd.DataFrame, is_gap: np.ndarray) -> None:
        is_asked_for = self.factor.asks_for_gaps(PlainTable.of(table, self.types))
        is_invalid = is_gap & ~is_asked_for
        if not is_invalid.any():
            return
        fault = f"{self.label!r} is not a number in {listed_rows(table, is_invalid)}"
        if not is_asked_for.any():
            raise ValueError(f"{fault}.")
        warn(f"{fault}, so those cells count as missing.")

    def numbers(self, table: pd.DataFrame) -> Array:
        """NaN where it is missing."""
        values = self.values(table)
        is_text = [isinstance(cell, str) for cell in values] if values.dtype.kind == "O" else []
        if any(is_text):
            raise ValueError(
                f"{self.label!r} must be numbers, but is {values[is_text].iloc[0]!r} in "
                f"{listed_rows(table, is_text)}."
            )
        return values.to_numpy(float, na_value=np.nan)

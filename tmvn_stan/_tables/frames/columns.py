"""A covariate's column, made plain, with the type that it had at the fit."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.text import tidy_text
from .levels import level_codes, levels_of, plain_forms
from .table import DROP_ADVICE, complete_column, listed_rows

_DIGITS = r"(?:\d[\d,.'’ ]*|[.,]\d+)(?:[eE][+\-−]?\d+)?"
_SIGN = r"[+\-−–—‐‑]"
_NUMBER = re.compile(rf"{_SIGN}? ?{_DIGITS}|\({_DIGITS}\)|{_DIGITS}[\-−–—]")
_AMOUNT = re.compile(rf"[(<>≤≥]?=? ?{_SIGN}?[$€£¥]? ?{_SIGN}?{_DIGITS} ?(?:[%‰$€£¥*]|[^\W\d]{{1,4}})?\)?")
_NO_VALUE = ("?", ".", "-", "--", "na", "n/a", "#n/a", "n.a.", "nan", "null", "#value!", "#div/0!")
_FEW_CODES = 12
_EXACT_WHOLE = 2.0**53


def _holds_numbers(values: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(values):
        return True
    return all(isinstance(cell, numbers.Real | Decimal | np.bool_) for cell in values.unique())


@stored_as("column")
@dataclass(frozen=True)
class Column:
    name: Hashable
    kind: str  # boolean, whole, number, text, category or ordered
    levels: tuple[Any, ...] = ()

    @classmethod
    def of(cls, table: pd.DataFrame, name: Hashable) -> Column:
        values = complete_column(table, name, DROP_ADVICE).infer_objects()
        if values.dtype == "category":
            kind = "ordered" if values.cat.ordered else "category"
            return cls(name, kind, tuple(levels_of(values, unused=True)))
        if values.dtype.kind in "mM":
            raise ValueError(
                f"The column {name!r} holds dates or durations. Convert it to numbers, such as days."
            )
        if values.dtype.kind == "c":
            raise ValueError(f"The column {name!r} holds complex numbers.")
        if not _holds_numbers(values):
            return cls(name, "text", tuple(levels_of(values)))
        return cls(name, {"b": "boolean", "i": "whole", "u": "whole"}.get(values.dtype.kind, "number"))

    def read(self, table: pd.DataFrame) -> pd.Series:
        """As bool, int64, float64, object or a categorical, whatever dtype this table has."""
        values = complete_column(table, self.name)
        cells = self._levels(values) if self.levels else self._numbers(values)
        return pd.Series(cells, dtype=cells.dtype)

    def _levels(self, values: pd.Series) -> Any:
        """Whether a new level matters is for each term to say."""
        is_new = level_codes(values, self.levels) < 0
        levels = [*self.levels, *levels_of(values[is_new])]
        cells = pd.Categorical.from_codes(level_codes(values, levels), levels, ordered=self.kind == "ordered")
        return np.asarray(cells, object) if self.kind == "text" else cells

    def _numbers(self, values: pd.Series) -> np.ndarray:
        if not _holds_numbers(values):
            is_text = np.array([not isinstance(cell, numbers.Real | Decimal) for cell in values])
            is_no_number = is_text & pd.to_numeric(values.astype(str), errors="coerce").isna().to_numpy()
            if is_no_number.any():  # such cells made pandas read the whole column as text
                is_text = is_no_number
            raise ValueError(
                f"The column {self.name!r} held numbers at the fit, but has {values[is_text].iloc[0]!r} in "
                f"{listed_rows(values, is_text)}. Convert it with pandas.to_numeric."
            )
        if self.kind == "whole" and values.dtype.kind == "i":
            return values.to_numpy(np.int64)
        cells = np.asarray(values, float)
        if self.kind == "boolean" and np.isin(cells, (0, 1)).all():
            return cells.astype(bool)
        if self.kind == "whole" and (np.abs(cells) < _EXACT_WHOLE).all() and (cells % 1 == 0).all():
            return cells.astype(np.int64)
        return cells


def check_for_numbers(table: pd.DataFrame, text: Column) -> None:
    """Numbers that their spelling, or one stray cell, has turned into text would become categories."""
    spelt = pd.Series([tidy_text(plain_forms(str(level))) for level in text.levels], dtype=object)
    is_plain = pd.to_numeric(spelt, errors="coerce").notna().to_numpy()
    is_number = np.array([bool(_NUMBER.fullmatch(level)) for level in spelt])
    is_amount = np.array([bool(_AMOUNT.fullmatch(level)) for level in spelt])
    is_blank = spelt.str.lower().isin(_NO_VALUE).to_numpy()
    is_many = len(spelt) > _FEW_CODES
    refused = is_many and (is_number.mean() > 0.8 or (is_amount.mean() > 0.8 and 2 * len(spelt) > len(table)))
    is_odd = is_number.any() and not is_plain.all() and (is_number | is_blank).all()
    if not (refused or is_odd or (is_many and is_amount.mean() > 0.8)):
        return
    codes = level_codes(table[text.name], text.levels)
    first = int(np.argmin(is_plain[codes]))
    message = (
        f"The column {text.name!r} holds numbers as text, such as {table[text.name].iloc[first]!r} in "
        f"{listed_rows(table, [first])}. Mend such cells and convert it with pandas.to_numeric or, if they "
        "are codes, with astype('category')."
    )
    if refused:
        raise ValueError(message)
    warn(f"{message} It is taken as {len(spelt)} categories.")

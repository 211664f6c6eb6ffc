"""A table as lists and numeric arrays, and back."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .plain_labels import modern_frequency


def _plain_column(values: pd.Series | pd.Index) -> list[Any]:
    """Its dtype, and then its numbers, or else its codes and what they stand for."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        cells = pd.Categorical(values)
        return ["ordered" if cells.ordered else "category", cells.codes, cells.categories.tolist()]
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return [str(values.dtype), values.to_numpy(), None]
    if values.dtype.kind == "f":
        return [str(values.dtype), values.to_numpy(float, na_value=np.nan), None]
    codes, distinct = pd.factorize(values)
    return [str(values.dtype), codes, distinct.tolist()]


def _column(dtype: str, numbers: np.ndarray, distinct: list[Any] | None) -> pd.Series:
    if dtype in ("ordered", "category"):
        return pd.Series(pd.Categorical.from_codes(numbers, distinct, ordered=dtype == "ordered"))
    values = pd.Series(numbers)
    if distinct is not None:
        values = pd.Series(pd.Series([*distinct, None], dtype=object).to_numpy()[numbers], dtype=object)
    if dtype.startswith("period["):
        dtype = f"period[{modern_frequency(dtype.removeprefix('period[')[:-1])}]"
    with suppress(TypeError, ValueError, ImportError):  # a dtype that this pandas lacks
        typed = values.astype(dtype)
        if typed.isna().equals(values.isna()):  # before pandas 3, "str" turns a gap into text
            return typed
    return values


def plain_table(table: pd.DataFrame) -> list[Any]:
    index = table.index
    is_range = isinstance(index, pd.RangeIndex)
    rows = range(index.start, index.stop, index.step) if is_range else _plain_column(index.to_flat_index())
    return [rows, index.name, {name: _plain_column(values) for name, values in table.items()}]


def table_from(rows: range | list[Any], name: Any, columns: dict[Any, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame({label: _column(*each) for label, each in columns.items()})
    return table.set_axis(pd.Index(rows if isinstance(rows, range) else _column(*rows), name=name))

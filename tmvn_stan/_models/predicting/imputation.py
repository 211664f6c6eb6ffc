"""Writing drawn outcomes into the user's table, in its own labels, units and dtypes."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._tables.outcomes.cells import Cells
from ..._tables.outcomes.outcome import Outcome
from ..._tables.outcomes.recipe import Recipe
from ..._tables.readers.choice_reader import ChoiceReader
from ..._tables.readers.data import Reader
from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.table_reader import TableReader

Filled = Iterator[tuple[Hashable, pd.Series]]


def _with_labels(column: pd.Series, is_open: np.ndarray, labels: np.ndarray) -> pd.Series:
    cells = pd.Series(np.where(is_open, labels, column.to_numpy(object)), column.index, dtype=object)
    if column.dtype == "category":
        unseen = [each for each in cells.dropna().unique() if each not in column.cat.categories]
        return cells.astype(column.cat.add_categories(unseen).dtype)
    return cells.astype(column.dtype)


def _with_numbers(column: pd.Series, is_open: np.ndarray, drawn: Array, recorded: Array) -> pd.Series:
    """Whole numbers keep their dtype if it can hold them. Text becomes numbers."""
    numbers = pd.Series(np.where(is_open, drawn, recorded), column.index)
    if column.dtype.kind in "iu":
        limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
        if ((limits.min <= drawn) & (drawn <= limits.max) & (drawn % 1 == 0))[is_open].all():
            return _with_labels(column, is_open, np.nan_to_num(drawn).astype(np.int64))
    return numbers.astype(column.dtype) if column.dtype.kind == "f" else numbers


def _rounded(recipe: Recipe, cells: Cells, is_open: np.ndarray, drawn: Array) -> Array:
    """The drawn values as whole numbers, unless that would take one out of its cell."""
    rounded = drawn.round()
    lower, upper = (recipe.without_logarithm(each) for each in (cells.lower, cells.upper))
    is_inside = (lower <= rounded) & (rounded <= upper)
    is_on_an_end = np.isclose(rounded, lower, 1e-12, 0) | np.isclose(rounded, upper, 1e-12, 0)
    if recipe.has_limits or recipe.wrapper == "interval":
        is_inside |= is_on_an_end
    else:  # a flag says that the value is beyond the one recorded
        is_inside &= ~is_on_an_end
    if recipe.log_base is not None:
        is_inside &= rounded > 0
    return rounded if is_inside[is_open].all() else drawn


def _outcome_columns(outcome: Outcome, table: pd.DataFrame, drawn: Array) -> Filled:
    recipe = outcome.recipe
    cells = outcome.cells(table)
    is_open = cells.is_missing if outcome.levels else cells.lower < cells.upper
    is_open = is_open & ~np.isnan(drawn)
    typed = outcome.as_typed(drawn)
    ends = [recipe.computed, *([recipe.settings["high"]] if recipe.wrapper == "interval" else [])]
    if any(each is not None and not each.factor.expression.is_column for each in ends):
        yield outcome.name, pd.Series(typed if outcome.levels else drawn, table.index).infer_objects()
    elif outcome.levels:
        yield recipe.column, _with_labels(table[recipe.column], is_open, typed)
    else:
        if all(table[name].dtype.kind in "iu" for name in recipe.value_columns):
            typed = _rounded(recipe, cells, is_open, typed)
        for name in recipe.value_columns:
            yield name, _with_numbers(table[name], is_open, typed, recipe.recorded_numbers(table[name]))


def _columns(reader: TableReader, table: pd.DataFrame, drawn: Array) -> Filled:
    table_rows = reader.table_rows(table)
    is_present = table_rows >= 0
    by_outcome = drawn.reshape(len(drawn), len(reader.outcomes), -1)
    for place, outcome in enumerate(reader.outcomes):
        by_row = np.empty(len(table))
        by_row[table_rows[is_present]] = by_outcome[:, place][is_present]
        yield from _outcome_columns(outcome, table, by_row)


def _choice_columns(
    reader: ChoiceReader, table: pd.DataFrame, drawn: Array, is_unknown: np.ndarray
) -> Filled:
    _, grid = reader.as_long(table)
    subjects = grid.row if reader.wide is None else np.arange(len(table))
    if reader.outcome is None:
        labels = pd.Series(reader.alternatives, dtype=object).to_numpy()[drawn.argmax(axis=1)[subjects]]
        is_open = is_unknown[subjects]
    else:
        labels = reader.outcome.as_typed(drawn[grid.row, grid.place])
        is_open = np.isnan(reader.outcome.codes(table[reader.column]))
    yield reader.column, _with_labels(table[reader.column], is_open, labels)


def _polars_column(name: str, values: pd.Series, given: Any) -> Any:
    polars = sys.modules["polars"]
    column = polars.Series(name, values.astype(object).where(values.notna(), None).tolist(), strict=False)
    dtype = given.schema.get(name)
    if dtype is None or (column.dtype.is_float() and not (dtype.is_float() or dtype.is_decimal())):
        return column
    return column.cast(dtype)


def _with_polars_integers(fitted: FittedTable) -> pd.DataFrame:
    """The rows, with integers as polars had them. Those with gaps were read as floats."""
    schema = {} if fitted.polars is None else fitted.polars.schema
    integers = {name: str(dtype) for name, dtype in schema.items() if dtype.is_integer()}
    return fitted.rows.astype({name: dtype.replace("128", "64") for name, dtype in integers.items()})


def completed(reader: Reader, fitted: FittedTable, drawn: Array, is_unknown: np.ndarray) -> Any:
    """From one draw of `predict`. `is_unknown` marks the rows of that which held no outcome."""
    table = _with_polars_integers(fitted)
    if isinstance(reader, ChoiceReader):
        columns = _choice_columns(reader, table, drawn, is_unknown)
    else:
        assert isinstance(reader, TableReader)
        columns = _columns(reader, table, drawn)
    if fitted.polars is not None:
        return fitted.polars.with_columns(
            _polars_column(str(name), each, fitted.polars) for name, each in columns
        )
    table = table.copy()
    for name, values in list(columns):
        table[name] = values
    return table

"""A user's table: its columns by name, its rows in messages, and its weights."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.inputs import as_array, place
from ..._base.labels import aligned, as_pandas, axis_labels
from ..._base.limits import MAX_MODEL_CELLS, check_limit
from ..._base.text import tidy_text, without_spaces
from ..._base.types import Array, Labels
from .levels import level_key

_ROWS_LISTED = 5
_LEAST_MEAN_WEIGHT = 0.1
DROP_ADVICE = ", or drop those rows; a fit does that with missing='drop'"
_BLANKS = ("", "na", "n/a", "n.a.", "#n/a", "nan", "null")


def as_table(name: str, data: Any) -> pd.DataFrame:
    table = pd.DataFrame(data) if isinstance(data, Mapping) else as_pandas(data)
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"{name} must be a pandas or polars DataFrame; got {type(data).__name__}.")
    if len(table) == 0:
        raise ValueError(f"{name} has no rows.")
    check_limit(f"The number of rows of {name}", len(table), MAX_MODEL_CELLS)
    return table


def spellings(table: pd.DataFrame) -> dict[str, Hashable]:
    """The columns, by the text that may stand for each in a formula. An exact name wins."""
    found: dict[str, Hashable] = {}
    for plain in (tidy_text, without_spaces):
        for name in table.columns:
            for form in ("NFC", "NFD"):
                found.setdefault(unicodedata.normalize(form, plain(str(name))), name)
    found |= {str(name): name for name in table.columns}
    return found | {name: name for name in table.columns if isinstance(name, str)}


def in_another_case(name: Hashable, names: Iterable[Hashable]) -> list[Hashable]:
    """Those of `names` that differ from `name` only by case and spaces."""
    key = without_spaces(name).casefold()
    return [each for each in names if without_spaces(each).casefold() == key]


def no_column(table: pd.DataFrame, name: Hashable) -> ValueError:
    close = in_another_case(name, table.columns) or difflib.get_close_matches(
        str(name), list(map(str, table.columns)), 1
    )
    hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {list(table.columns)[:20]}."
    return ValueError(f"The table has no column {name!r}. {hint}")


def column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in table.columns:
        raise no_column(table, name)
    if isinstance(table[name], pd.DataFrame):
        raise ValueError(f"The table has two columns named {name!r}. Rename one.")
    return table[name]


def listed_rows(table: pd.DataFrame | pd.Series, chosen: Any) -> str:
    labels = table.index[np.asarray(chosen)].tolist()
    listed = ", ".join(map(repr, labels[:_ROWS_LISTED]))
    if len(labels) > _ROWS_LISTED:
        listed += f" and {len(labels) - _ROWS_LISTED:,} more"
    return f"rows {listed}" if len(labels) > 1 else f"row {listed}"


def gaps_of(values: pd.Series) -> np.ndarray:
    """The cells that are missing or blank."""
    gaps = values.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(values):
        return gaps
    blanks = [cell for cell in values.dropna().unique() if isinstance(cell, str) and not tidy_text(cell)]
    return gaps | values.isin(blanks).to_numpy(bool)


def without_blanks(values: pd.Series) -> pd.Series:
    """An outcome's text, tidied, and missing where it says so."""
    if pd.api.types.is_numeric_dtype(values) or values.dtype in ("category", "interval"):
        return values
    if values.dtype.kind in "mM":
        return values
    values = values.astype(object).map(lambda cell: tidy_text(cell) if isinstance(cell, str) else cell)
    words = values.astype(object).map(
        lambda cell: str(level_key(cell)).casefold() if isinstance(cell, str) else None
    )
    return values.mask(words.isin(_BLANKS)).infer_objects()


def are_complete(table: pd.DataFrame, names: Iterable[Hashable]) -> np.ndarray:
    """For each row, whether it has a cell in every one of those columns."""
    is_complete = np.ones(len(table), bool)
    for name in names:
        is_complete &= ~gaps_of(column(table, name))
    return is_complete


def are_blank_at_the_end(table: pd.DataFrame) -> np.ndarray:
    """For each row, whether it and all later rows are empty, as spreadsheets leave them."""
    is_blank = np.zeros(len(table), bool)
    if all(gaps_of(values).all() for _, values in table.iloc[-1:].items()):
        is_blank = np.all([gaps_of(values) for _, values in table.items()], axis=0)
    return np.logical_and.accumulate(is_blank[::-1])[::-1] & ~is_blank.all()


def rows_of(table: pd.DataFrame, is_chosen: np.ndarray) -> pd.DataFrame:
    """With no copy if all are chosen."""
    return table if is_chosen.all() else table[is_chosen]


def complete_column(table: pd.DataFrame, name: Hashable, mend: str = ", or drop those rows") -> pd.Series:
    values = column(table, name)
    gaps = gaps_of(values)
    if gaps.any():
        raise ValueError(f"The column {name!r} is missing in {listed_rows(table, gaps)}. Fill it in{mend}.")
    return values


def _warn_of_shares(weights: Array) -> None:
    used = weights[weights > 0]
    if (used < 1).all() and (abs(used.sum() - 1) < 0.01 or used.mean() < _LEAST_MEAN_WEIGHT):
        warn(
            f"The weights sum to {used.sum():.3g} over {len(used):,} rows. A weight is how many times a row "
            "counts, so the priors will outweigh the data. Scale the weights to a mean of 1."
        )


def as_weights(weights: Any, count: int, index: Labels) -> Array:
    if weights is None:
        return np.ones(count)
    values = as_array("weights", aligned("weights", weights, 0, index))
    if values.shape != (count,):
        raise ValueError(f"weights has shape {values.shape}; give {count} values, one for each row.")
    if (values < 0).any():
        where, _ = place("weights", values < 0)
        raise ValueError(f"{where} is negative. Give counts, or other weights from 0 up.")
    if not values.any():
        raise ValueError("All weights are 0, which leaves no data.")
    _warn_of_shares(values)
    return values


def read_weights(weights: Any, table: pd.DataFrame) -> Array:
    """From a column's name, or a value for each row."""
    values = complete_column(table, weights) if isinstance(weights, str) else weights
    return as_weights(values, len(table), axis_labels(table, 0))

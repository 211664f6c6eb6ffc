"""Formulas and the tables that they refer to."""

from __future__ import annotations

import difflib
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.labels import as_pandas, axis_labels
from .._base.limits import MAX_MODEL_CELLS, check_limit
from .._base.types import Array
from .design import Design, as_weights

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_MOST_LEVELS = 1000


def as_table(name: str, data: Any) -> pd.DataFrame:
    table = pd.DataFrame(data) if isinstance(data, Mapping) else as_pandas(data)
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"{name} must be a pandas or polars DataFrame; got {type(data).__name__}.")
    if len(table) == 0:
        raise ValueError(f"{name} has no rows.")
    check_limit(f"The number of rows of {name}", len(table), MAX_MODEL_CELLS)
    return table


def column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in table.columns:
        close = difflib.get_close_matches(str(name), list(map(str, table.columns)), 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {list(table.columns)[:20]}."
        raise ValueError(f"The table has no column {name!r}. {hint}")
    if isinstance(table[name], pd.DataFrame):
        raise ValueError(f"The table has two columns named {name!r}. Rename one.")
    return table[name]


def listed_rows(table: pd.DataFrame | pd.Series, chosen: Any) -> str:
    labels = table.index[np.asarray(chosen)].tolist()
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"row{'s' * (len(labels) > 1)} {', '.join(map(repr, labels[:5]))}{more}"


def complete_column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    values = column(table, name)
    gaps = values.isna()
    if not pd.api.types.is_numeric_dtype(values):
        gaps |= values.astype(str).str.strip() == ""
    if gaps.any():
        raise ValueError(
            f"The column {name!r} is missing in {listed_rows(table, gaps)}. Fill it in, "
            "or drop those rows yourself."
        )
    return values


def read_weights(weights: Any, table: pd.DataFrame) -> Array:
    """From a column's name, or a value for each row."""
    values = complete_column(table, weights) if isinstance(weights, str) else weights
    return as_weights(values, Design(np.empty((len(table), 1, 0)), False, (), (), axis_labels(table, 0)))


def levels_of(values: pd.Series) -> list[Any]:
    """Those in use: in the categories' order, or else sorted."""
    return pd.Categorical(values).remove_unused_categories().categories.tolist()


def split_at(text: str, mark: str) -> list[str]:
    """At each `mark` outside brackets and quotes."""
    parts, depth = [""], 0
    for piece in re.findall(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", text, re.S):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def split_formula(formula: Any) -> tuple[str, str]:
    sides = split_at(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"The formula must be text of the form 'outcomes ~ terms'; got {formula!r}.")
    return sides[0], sides[1]


def _check_text(values: pd.Series) -> None:
    """A column of numbers that one stray cell has turned into text would become hundreds of categories."""
    if values.dtype == "category" or pd.api.types.is_numeric_dtype(values):
        return
    distinct = pd.Series(values.unique())
    strays = distinct[pd.to_numeric(distinct.astype(str).str.replace(",", "."), errors="coerce").isna()]
    if len(distinct) > 12 and len(strays) < 0.2 * len(distinct):
        raise ValueError(
            f"The column {values.name!r} holds numbers as text, such as {[*strays, *distinct][0]!r}. "
            "Convert it with pandas.to_numeric or, if they are codes, with astype('category')."
        )


def _covariates(table: pd.DataFrame, names: Iterable[str], *, is_new: bool) -> pd.DataFrame:
    columns = {}
    for name in sorted(map(str, names)):
        values = complete_column(table, name).infer_objects()
        if values.dtype.kind in "mM":
            raise ValueError(
                f"The column {name!r} holds dates or durations. Convert it to numbers, such as days."
            )
        if not is_new:
            _check_text(values)
        if not pd.api.types.is_numeric_dtype(values):
            check_limit(f"The number of levels of {name!r}", values.nunique(), _MOST_LEVELS)
        columns[name] = (
            values.cat.remove_unused_categories() if values.dtype == "category" else values
        ).array
    return pd.DataFrame(columns, index=range(len(table)))


def _evaluated(make: Callable[[], Any]) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return make()
        except (FormulaicError, DataMismatchWarning, SyntaxError) as error:
            hint = " Put a name that has spaces between backticks." * ("Missing operator" in str(error))
            raise ValueError(
                f"The formula fails: {' '.join(_COLOUR.sub('', str(error)).split())}{hint}"
            ) from None


def _as_matrix(built: Any, table: pd.DataFrame) -> Array:
    matrix = np.array(built, dtype=float).reshape(len(table), -1)
    for name, values in zip(built.columns, matrix.T):
        if not np.isfinite(values).all():
            raise ValueError(
                f"The term {name!r} is not a finite number in {listed_rows(table, ~np.isfinite(values))}."
            )
    return matrix


@dataclass(frozen=True)
class Terms:
    """One side of a formula, with what it learnt from the data: levels, centres and knots."""

    spec: Any
    variables: tuple[str, ...]
    names: tuple[str, ...]

    @classmethod
    def fit(cls, text: str, table: pd.DataFrame, reserved: Iterable[Hashable]) -> tuple[Terms, Array]:
        """A dot stands for every column that is not `reserved`."""
        from formulaic import Formula

        if len(split_at(text, "|")) > 1 or re.search(r"\([^()`]*\|[^()`]*\)", text):
            raise ValueError(
                f"{text!r} has a '|' where none belongs. For repeated measures, pass subject= and occasion=."
            )
        rest = " + ".join(f"`{name}`" for name in table.columns if name not in set(reserved))
        text = re.sub(
            r"`[^`]*`|(?<![\w.)\]])(\.)(?![\w.])",
            lambda found: f"({rest or 1})" if found[1] else found[0],
            text,
        )
        formula = _evaluated(lambda: Formula(text))
        # The formula takes a column named like one of its own functions for that function.
        named = {
            name
            for name in table.columns
            if isinstance(name, str)
            and re.search(
                rf"(?<![\w.]){re.escape(name)}(?![\w(.])", re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", text)
            )
        }
        quoted = {found[1] for found in re.finditer(r"\bQ\(['\"](.*?)['\"]\)", text)}
        variables = tuple(
            sorted({*map(str, _evaluated(lambda: formula.required_variables)), *named, *quoted})
        )
        variables = tuple(name if name in table.columns else name.split(".")[0] for name in variables)
        frame = _covariates(table, variables, is_new=False)
        built = _evaluated(lambda: formula.get_model_matrix(frame, context={}, na_action="ignore"))
        return cls(built.model_spec, variables, tuple(map(str, built.columns))), _as_matrix(built, table)

    def matrix(self, table: pd.DataFrame) -> Array:
        frame = _covariates(table, self.variables, is_new=True)
        for term, (_, state) in self.spec.encoder_state.items():
            name = re.sub(r"^C\(\s*`?(.*?)`?\s*(?:,.*)?\)$", r"\1", term)
            unseen = (
                [
                    each
                    for each in frame.get(name, pd.Series()).drop_duplicates().tolist()
                    if each not in state["categories"]
                ]
                if "categories" in state
                else []
            )
            if unseen:
                raise ValueError(
                    f"The column {name!r} has the level {unseen[0]!r}, which the fit never saw. "
                    f"It knows {state['categories'][:20]}."
                )
        return _as_matrix(_evaluated(lambda: self.spec.get_model_matrix(frame, context={})), table)

"""Quick refusals of a large table, which come before the slow reading of each of its labels."""

from __future__ import annotations

import ast
from collections.abc import Hashable

import pandas as pd

from ..._base.limits import MAX_COVARIATE_LEVELS, MAX_LEVELS, check_limit
from ..formulas.algebra import Layout
from ..formulas.expressions import Expression, parsed
from ..frames.levels import levels_of
from ..frames.long_table import check_grid_size
from ..frames.table import column, without_blanks
from .kinds import infer_kind
from .recipe import Recipe

_SAMPLED = 5000  # labels. A table with fewer rows is read quickly anyway


def _level_count(values: pd.Series) -> int:
    """The number of levels, allowing for as many second spellings as the first labels show."""
    distinct = values.dropna().drop_duplicates()
    sample = distinct.iloc[:_SAMPLED]
    return len(distinct) * len(levels_of(sample)) // max(len(sample), 1)


def _holds_text(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values.iloc[:_SAMPLED], skipna=True) in ("string", "categorical")


def _makes_categories(expression: Expression, table: pd.DataFrame) -> bool:
    """Whether it is one column, with a category for each of that column's levels."""
    if len(expression.columns) != 1:
        return False
    if expression.is_column:
        return _holds_text(column(table, expression.columns[0]))
    match parsed(expression.code, expression.label):
        case ast.Call(func=ast.Name(id="C" | "factor"), args=[ast.Name()], keywords=[]):
            return True
    return False


def screen_covariates(layout: Layout, table: pd.DataFrame) -> None:
    """Refuse an identifier that stands as a covariate."""
    if len(table) <= _SAMPLED:
        return
    for expression in layout.expressions.values():
        if _makes_categories(expression, table):
            values = column(table, expression.columns[0])
            looks_numeric = pd.to_numeric(values.iloc[:_SAMPLED].astype(object), errors="coerce").notna()
            has_text = expression.is_column and looks_numeric.mean() > 0.8
            mend = "If it holds numbers as text, convert it with pandas.to_numeric." if has_text else ""
            what = f"The number of levels of {expression.label!r}"
            check_limit(what, _level_count(values), MAX_COVARIATE_LEVELS, mend)


def screen_outcome(name: str, recipe: Recipe, kind: str | None, table: pd.DataFrame) -> None:
    """Refuse an identifier that stands as an outcome. `kind` is None if it is to be inferred."""
    if len(table) <= _SAMPLED or recipe.computed is not None:
        return
    values = column(table, recipe.column)
    if kind in ("binary", "ordinal"):
        check_limit(
            f"The number of levels of {name!r}", _level_count(values), MAX_LEVELS, "Take it as continuous."
        )
    elif kind is None and values.dtype != "category" and _holds_text(values):
        distinct = values.drop_duplicates()
        if len(distinct) > _SAMPLED:
            infer_kind(without_blanks(distinct.iloc[:_SAMPLED]), len(distinct))


def screen_grid(
    table: pd.DataFrame, subject: Hashable, within: Hashable, most: int | None, mend: str
) -> None:
    """Refuse a long table with more than `most` occasions, or too many cells."""
    if len(table) <= _SAMPLED:
        return
    places = _level_count(column(table, within))
    if most is not None:
        check_limit(f"The number of levels of {within!r}", places, most, mend)
    check_grid_size(_level_count(column(table, subject)), places, within)

"""Outcomes that the argument `outcomes` names, by a list of columns or a pattern."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from .recipe import Recipe
from .syntax import split_formula
from .table import column


def right_side_alone(formulas: list[str]) -> str:
    if len(formulas) > 1 or not (isinstance(formulas[0], str) and formulas[0].lstrip().startswith("~")):
        raise ValueError("With outcomes=, give one formula with nothing on its left, such as '~ x'.")
    return split_formula(f"y {formulas[0]}")[1]


def _columns(outcomes: Any, table: pd.DataFrame) -> list[Hashable]:
    if isinstance(outcomes, re.Pattern):
        return [name for name in table.columns if outcomes.search(str(name))]
    if isinstance(outcomes, str):
        return [
            name for name in table.columns if name == outcomes or fnmatch.fnmatchcase(str(name), outcomes)
        ]
    names = list(outcomes) if isinstance(outcomes, Iterable) else [None]
    if not all(name is not None and isinstance(name, Hashable) for name in names):
        raise ValueError(
            f"outcomes must be a list of columns, or a pattern such as 'sp_*'; got {outcomes!r}."
        )
    return names


def listed_terms(outcomes: Any, table: pd.DataFrame) -> list[tuple[str, Recipe]]:
    """Each outcome's name and recipe."""
    names = _columns(outcomes, table)
    if not names:
        raise ValueError(
            f"outcomes={outcomes!r} names no column. In a pattern, * stands for any text. "
            f"The columns start {list(table.columns)[:10]}."
        )
    for name in names:
        column(table, name)
    return [(str(name), Recipe(name)) for name in names]

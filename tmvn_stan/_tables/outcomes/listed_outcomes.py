"""Outcomes that the argument `outcomes` names, by a list of columns or a pattern."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from ..._base.text import matching_name, tidy_text
from ..formulas.syntax import split_formula
from ..frames.table import column
from .recipe import Recipe


def right_side_alone(formulas: list[str]) -> str:
    if len(formulas) > 1 or not (isinstance(formulas[0], str) and formulas[0].lstrip().startswith("~")):
        raise ValueError("With outcomes=, give one formula with nothing on its left, such as '~ x'.")
    return split_formula(f"y {formulas[0]}")[1]


def _spellings(name: Hashable) -> tuple[str, str]:
    return str(name), tidy_text(str(name))


def _columns(outcomes: Any, table: pd.DataFrame) -> list[Hashable]:
    if isinstance(outcomes, re.Pattern):
        return [name for name in table.columns if any(map(outcomes.search, _spellings(name)))]
    if isinstance(outcomes, str):
        if matching_name(outcomes, table.columns) in table.columns and not set("*?[") & set(outcomes):
            return [outcomes]
        return [
            name
            for name in table.columns
            if name == outcomes or any(fnmatch.fnmatchcase(each, outcomes) for each in _spellings(name))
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
    return [(str(name), Recipe(column(table, matching_name(name, table.columns)).name)) for name in names]

"""The levels of a column: which spellings are one level, and which look like slips."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import warn
from .._base.text import tidy_text
from .._base.types import Indices

_SPACE_BESIDE_A_MARK = re.compile(r"(?<=\W) | (?=\W)")


def plain_forms(text: str) -> str:
    """Wide forms and ligatures become plain ones, but a superscript must not turn 10³ into 103."""
    if text.isascii():
        return text
    parts = [c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text]
    return "".join(parts)


def level_key(level: Any) -> Hashable:
    """Equal for two spellings of one level. The number 2 is the code "2", which a file may be read as."""
    if isinstance(level, str):
        return _SPACE_BESIDE_A_MARK.sub("", tidy_text(plain_forms(level)))
    if isinstance(level, numbers.Integral | np.bool_):
        return str(int(level))
    if not isinstance(level, numbers.Real):
        return level
    number = float(level)
    if number.is_integer():
        return str(int(number))
    is_single = abs(number) < 1e38 and float(np.float32(number)) == number
    return str(np.float32(number)) if is_single else repr(number)


def _in_order(levels: list[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:  # numbers amid text
        return sorted(levels, key=lambda level: (isinstance(level, str), str(level)))


def level_codes(values: pd.Series, levels: Sequence[Any]) -> Indices:
    """Each cell's place among `levels`; -1 if it is missing or is none of them."""
    places = {level_key(level): place for place, level in enumerate(levels)}
    codes, distinct = pd.factorize(values)
    found = [places.get(level_key(level), -1) for level in distinct]
    return np.array([*found, -1], np.intp)[codes]


def levels_of(values: pd.Series, *, unused: bool = False) -> list[Any]:
    """In the categories' order, or else sorted. Each level comes once, tidily spelt."""
    is_categorical = values.dtype == "category"
    if is_categorical:
        categories = values if unused else values.cat.remove_unused_categories()
        spelt = categories.cat.categories.tolist()
    else:
        spelt = values.dropna().drop_duplicates().tolist()
    tidy = [tidy_text(level) if isinstance(level, str) else level for level in spelt]
    if not is_categorical:
        tidy = _in_order(tidy)
    merged: dict[Hashable, Any] = {}
    for level in tidy:
        merged.setdefault(level_key(level), level)
    return list(merged.values())


def warn_of_lookalikes(subject: str, levels: Sequence[Any]) -> None:
    """`subject` is what holds the levels, such as "The column 'site'"."""
    seen: dict[str, str] = {}
    for level in levels:
        if not isinstance(level, str):
            continue
        loose = str(level_key(level)).casefold().removesuffix(".").replace(" ", "")
        if seen.setdefault(loose, level) != level:
            warn(
                f"{subject} has the levels {seen[loose]!r} and {level!r}, which are kept apart. "
                "If they are one level, spell them alike."
            )
            return


def warn_of_single_rows(subject: str, levels: Sequence[Any], codes: Indices) -> None:
    lone = [level for level, count in zip(levels, np.bincount(codes)) if count == 1]
    if not lone:
        return
    others = f", as do {len(lone) - 1:,} more" if len(lone) > 1 else ""
    warn(
        f"{subject} has the level {lone[-1]!r}, which occurs in one row only{others}. "
        "If that is a row of totals or a slip, remove it; else merge rare levels."
    )

"""What kind of outcome a column holds, and its levels."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_LEVELS, check_limit
from ..frames.levels import level_key, levels_of, warn_of_lookalikes
from .laboratory_cells import is_non_detect

COUNT_KINDS = ("poisson", "negative_binomial")
KINDS = ("binary", "ordinal", "continuous", "censored", *COUNT_KINDS)
_OPPOSITES = {"yes": "no", "y": "n", "true": "false", "t": "f", "present": "absent", "positive": "negative"}
_MOST_CODES = 11  # as on a scale from 0 to 10


def word(value: Any) -> Any:
    """Text as it is compared: people vary its case and the spaces around it."""
    return str(level_key(value)).casefold() if isinstance(value, str) else value


def _levels(values: pd.Series) -> list[Any]:
    merged: dict[Any, Any] = {}
    for level in levels_of(values):
        merged.setdefault(word(level), level)
    return list(merged.values())


def _share_of_numbers(levels: list[Any]) -> float:
    return float(
        np.mean(
            [
                isinstance(level, pd.Interval) or bool(re.match(r"[<>≤≥=\s+\-−.,]*\d", str(level)))
                for level in levels
            ]
        )
    )


def infer_kind(values: pd.Series, level_count: int | None = None) -> str:
    """If `values` are a sample of a column, `level_count` is that of the whole."""
    levels = _levels(values)
    if all(isinstance(level, pd.Interval) for level in levels):
        return "censored"
    if values.dtype == "category" and values.cat.ordered and len(values.cat.categories) > 2:
        return "ordinal"
    if pd.api.types.is_numeric_dtype(values):
        return "binary" if set(levels) <= {0, 1} else "continuous"
    if any(map(is_non_detect, levels)) and _share_of_numbers(levels) > 0:
        return "censored"
    if len(levels) <= 2 and not any(re.match(r"[<>≤≥]|\d*[.,]\d", str(level)) for level in levels):
        return "binary"
    if _share_of_numbers(levels) >= 0.5 and not (
        values.dtype == "category" and not isinstance(levels[0], str)
    ):
        return "censored"
    raise ValueError(
        f"The outcome {values.name!r} has {level_count or len(levels):,} unordered levels, such as "
        f"{levels[:4]}. If they have an order, make it an ordered categorical. If they are alternatives, "
        "use fit_choice."
    )


def binary_levels(values: pd.Series) -> tuple[Any, ...]:
    levels = _levels(values)
    if len(levels) == 1 and values.dtype == "category" and len(values.cat.categories) == 2:
        levels = values.cat.categories.tolist()
    words = set(map(word, levels))
    if words <= {0, 1}:
        return (False, True) if isinstance(levels[0], bool) else (0, 1)
    for yes, no in (*_OPPOSITES.items(), ("1", "0")):
        if words <= {yes, no}:
            return no, yes
    if len(levels) != 2:
        raise ValueError(
            f"The outcome {values.name!r} has the levels {levels[:6]}, but a binary one has two."
        )
    return tuple(sorted(levels, key=lambda level: (word(level) in _OPPOSITES) - is_non_detect(level)))


def ordinal_levels(values: pd.Series) -> tuple[Any, ...]:
    if values.dtype != "category" and not pd.api.types.is_numeric_dtype(values):
        raise ValueError(f"The levels of {values.name!r} have no order. Make it an ordered categorical.")
    levels = levels_of(values, unused=True)
    check_limit(f"The number of levels of {values.name!r}", len(levels), MAX_LEVELS, "Take it as continuous.")
    if len(levels) < 2:
        raise ValueError(f"The outcome {values.name!r} has one level, so it says nothing.")
    warn_of_lookalikes(f"The outcome {values.name!r}", levels)
    is_text = all(isinstance(level, str) for level in levels)
    if is_text and not values.cat.ordered and _is_alphabetical(levels):
        warn(
            f"The categories of {values.name!r} have no order, so they are ranked by the alphabet: "
            f"{' < '.join(levels[:8])}. Give the order with .cat.reorder_categories([...], ordered=True)."
        )
    return tuple(levels)


def _is_alphabetical(levels: list[str]) -> bool:
    return levels in (sorted(levels), sorted(levels, key=str.casefold))


def _warn_of_codes(name: str, values: pd.Series) -> None:
    """Numbers that were taken as continuous, but look like the codes of levels."""
    codes = np.sort(values.dropna().unique().astype(float))
    repeats = values.count() >= 3 * len(codes)
    if len(codes) == 2 and repeats:
        likely = "binary"
    elif (
        2 < len(codes) <= _MOST_CODES and repeats and np.array_equal(codes, codes.round()) and codes[0] <= 10
    ):
        likely = "ordinal"
    else:
        return
    warn(
        f"The outcome {name!r} has only the values {', '.join(f'{code:g}' for code in codes)}, but is fitted "
        f"as continuous. Pass kinds={{{name!r}: {likely!r}}} if they are codes, or 'continuous' to keep this."
    )


def warn_if_coded(name: str, values: pd.Series) -> None:
    if values.nunique() <= _MOST_CODES:
        numbers = pd.to_numeric(values.dropna().astype(object), errors="coerce")
        if numbers.notna().all():
            _warn_of_codes(name, numbers)

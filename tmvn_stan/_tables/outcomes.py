"""What kind of outcome a column holds, and reading it as cells."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import warn
from .._base.inputs import as_choice
from .._base.limits import MAX_LEVELS, check_limit
from .._base.storable import stored_as
from .._base.types import Array
from .cells import Cells, binary_cells
from .laboratory import parse_censored
from .laboratory_cells import is_non_detect
from .levels import level_key, levels_of, tidy_text, warn_of_lookalikes
from .syntax import split_at, tokens_of
from .table import column, listed_rows, spellings

KINDS = ("binary", "ordinal", "continuous", "censored")
_BLANKS = ("", "na", "n/a", "n.a.", "#n/a", "nan", "null")
_OPPOSITES = {"yes": "no", "y": "n", "true": "false", "t": "f", "present": "absent", "positive": "negative"}
_MOST_CODES = 11  # as on a scale from 0 to 10
_LOGARITHMS = {"log": math.e, "log10": 10.0, "log2": 2.0}


def _word(value: Any) -> Any:
    """Text as it is compared: people vary its case and the spaces around it."""
    return str(level_key(value)).casefold() if isinstance(value, str) else value


def _tidy(values: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values) or values.dtype in ("category", "interval"):
        return values
    values = values.astype(object).map(lambda cell: tidy_text(cell) if isinstance(cell, str) else cell)
    return values.mask(values.astype(object).map(_word).isin(_BLANKS)).infer_objects()


def _levels(values: pd.Series) -> list[Any]:
    merged: dict[Any, Any] = {}
    for level in levels_of(values):
        merged.setdefault(_word(level), level)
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


def _infer(values: pd.Series) -> str:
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
        f"The outcome {values.name!r} has {len(levels)} unordered levels, such as {levels[:4]}. "
        "If they have an "
        "order, make it an ordered categorical. If they are alternatives, use fit_choice."
    )


def binary_levels(values: pd.Series) -> tuple[Any, ...]:
    levels = _levels(values)
    if len(levels) == 1 and values.dtype == "category" and len(values.cat.categories) == 2:
        levels = values.cat.categories.tolist()
    words = set(map(_word, levels))
    if words <= {0, 1}:
        return (False, True) if isinstance(levels[0], bool) else (0, 1)
    for yes, no in (*_OPPOSITES.items(), ("1", "0")):
        if words <= {yes, no}:
            return no, yes
    if len(levels) != 2:
        raise ValueError(
            f"The outcome {values.name!r} has the levels {levels[:6]}, but a binary one has two."
        )
    return tuple(sorted(levels, key=lambda level: (_word(level) in _OPPOSITES) - is_non_detect(level)))


def _ordinal_levels(values: pd.Series) -> tuple[Any, ...]:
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
    elif 2 < len(codes) <= _MOST_CODES and repeats and np.array_equal(codes, codes.round()):
        likely = "ordinal"
    else:
        return
    warn(
        f"The outcome {name!r} has only the values {', '.join(f'{code:g}' for code in codes)}, but is fitted "
        f"as continuous. Pass kinds={{{name!r}: {likely!r}}} if they are codes, or 'continuous' to keep this."
    )


@stored_as("outcome")
@dataclass(frozen=True)
class Outcome:
    name: str  # as the formula has it
    column: Hashable
    kind: str
    levels: tuple[Any, ...] = ()
    log_base: float | None = None

    @classmethod
    def of(
        cls, name: str, values: pd.Series, kind: str | None = None, log_base: float | None = None
    ) -> Outcome:
        values = _tidy(values)
        if values.isna().all():
            raise ValueError(f"Outcome {name!r} has no data. Drop it.")
        if values.dtype.kind in "mM":
            raise ValueError(
                f"The outcome {name!r} holds dates or durations. Convert it to numbers, such as days."
            )
        is_inferred = kind is None
        kind = _infer(values) if kind is None else as_choice(f"The kind of {name!r}", kind, KINDS)
        if kind in ("continuous", "censored"):
            outcome = cls(name, values.name, kind, (), log_base)
            if is_inferred and log_base is None:
                outcome._warn_if_coded(values)
            if kind == "censored" and not is_inferred:
                outcome._warn_if_uncensored(values)
            return outcome
        if log_base is not None:
            raise ValueError(f"{name} is {kind}, so it has no logarithm.")
        return cls(
            name, values.name, kind, binary_levels(values) if kind == "binary" else _ordinal_levels(values)
        )

    def _warn_if_coded(self, values: pd.Series) -> None:
        if values.nunique() <= _MOST_CODES:
            numbers = pd.to_numeric(values.dropna().astype(object), errors="coerce")
            if numbers.notna().all():
                _warn_of_codes(self.name, numbers)

    def _warn_if_uncensored(self, values: pd.Series) -> None:
        lower, upper = self._bounds(values)
        if not ((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))).any():
            warn(
                f"No cell of {self.name!r} is censored, so it is fitted as continuous. A plain number "
                "counts as observed: write those on a limit as '<0' or '>80', or use fit_censored."
            )

    def codes(self, values: pd.Series) -> Array:
        """Each cell's level by number, or NaN."""
        values = _tidy(values)
        places = range(len(self.levels))
        known: dict[Any, int] = {"0": 0, "1": 1} if self.kind == "binary" else {}
        if any(level_key(level) in known for level in self.levels):
            known = {}
        known |= dict(zip(map(_word, self.levels), places))
        known |= dict(zip(map(level_key, self.levels), places))
        cells, distinct = pd.factorize(values)
        found = [known.get(level_key(cell), known.get(_word(cell), np.nan)) for cell in distinct]
        codes = np.array([*found, np.nan], float)[cells]
        strange = np.isnan(codes) & values.notna().to_numpy()
        if strange.any():
            raise ValueError(
                f"The outcome {self.name!r} has the level {values[strange].tolist()[0]!r} in "
                f"{listed_rows(values, strange)}, which the fit never saw. It knows {list(self.levels)}."
            )
        return codes

    def cells(self, table: pd.DataFrame) -> Cells:
        """Each array has one axis. A table without the column gives missing cells."""
        missing = Cells.missing((len(table),))
        no_level = np.full(len(table), -1)
        if self.column not in table:
            return replace(missing, level=no_level)
        values = column(table, self.column)
        if len(self.levels) == 2:
            return replace(binary_cells(self.codes(values)), level=no_level)
        if self.levels:
            return replace(missing, level=np.nan_to_num(self.codes(values), nan=-1).astype(np.intp))
        lower, upper = self._bounds(values)
        is_censored = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
        if self.kind == "continuous" and is_censored.any():
            rows = listed_rows(table, is_censored)
            raise ValueError(f"The outcome {self.name!r} is continuous, but is censored in {rows}.")
        return Cells(lower, upper, no_level)

    def _bounds(self, values: pd.Series) -> tuple[Array, Array]:
        if pd.api.types.is_numeric_dtype(values):
            numbers = values.to_numpy(float, na_value=np.nan)
            if self.log_base is None and not np.isinf(numbers).any():
                return np.nan_to_num(numbers, nan=-np.inf), np.nan_to_num(numbers, nan=np.inf)
        try:
            lower, upper = parse_censored(values, log=self.log_base is not None)
        except ValueError as error:
            advice = (
                " parse_censored takes that option; "
                "pandas.arrays.IntervalArray.from_arrays makes a column of its bounds."
            )
            raise ValueError(str(error) + advice * bool(re.search("limits=|decimal=", str(error)))) from None
        unit = math.log(self.log_base or math.e)  # exactly 1 for e, which NumPy's vector code can miss
        return lower.to_numpy() / unit, upper.to_numpy() / unit

    def __str__(self) -> str:
        mark = " < " if self.kind == "ordinal" else ", "
        return self.kind + (f" ({mark.join(map(str, self.levels))})" if self.levels else "")


def _source(term: str, names: Mapping[str, Hashable]) -> tuple[Hashable, float | None]:
    """The column of an outcome, and the base of its logarithm."""
    if term in names:
        return names[term], None
    function, _, rest = term.partition("(")
    base = _LOGARITHMS.get(function.strip().removeprefix("np.")) if rest.endswith(")") else None
    inner = term if base is None else rest[:-1].strip()
    if inner not in names:
        tokens = tokens_of(inner)
        if len(tokens) == 1 and tokens[0].kind == "expression":
            raise ValueError(f"The outcome {term!r} must be a column, or its log, log10 or log2.")
        inner = tokens[0].text if len(tokens) == 1 else inner
    return names.get(inner, inner), base


def read_outcomes(text: str, table: pd.DataFrame, kinds: Any) -> list[Outcome]:
    """From the left side of a formula: columns or their logarithms, joined by +."""
    outcomes = []
    terms = split_at(text, "+")
    names = spellings(table)
    if isinstance(kinds, list | tuple) and len(kinds) != len(terms):
        raise ValueError(f"kinds has {len(kinds)} entries for {len(terms)} outcomes.")
    for position, term in enumerate(terms):
        source, base = _source(term, names)
        name = term.replace("`", "")
        kind = kinds[position] if isinstance(kinds, list | tuple) else kinds
        kind = kinds.get(name, kinds.get(source)) if isinstance(kinds, Mapping) else kind
        outcomes.append(Outcome.of(name, column(table, source), kind, base))
    columns = [each.column for each in outcomes]
    if len(set(columns)) < len(columns):
        raise ValueError(f"The outcome {max(columns, key=columns.count)!r} stands twice in the formula.")
    for key in kinds if isinstance(kinds, Mapping) else ():
        as_choice(
            "Each key of kinds",
            key,
            list(dict.fromkeys([*(each.name for each in outcomes), *map(str, columns)])),
        )
    return outcomes

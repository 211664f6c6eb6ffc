"""The levels of a column: which spellings are one level, and which look like slips."""

from __future__ import annotations

import datetime
import enum
import numbers
import re
import unicodedata
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.storable import StandIn
from ..._base.text import tidy_text
from ..._base.types import Indices

_ISO_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?")
_DURATION = re.compile(r"(-?\d+ days?,? ?\+?)?(\d\d?:\d\d:[\d.]+)?")
_SPACE_BESIDE_A_MARK = re.compile(r"(?<=\W) | (?=\W)")


def plain_forms(text: str) -> str:
    """Wide forms and ligatures become plain ones, but a superscript must not turn 10³ into 103."""
    if text.isascii():
        return text
    parts = [c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text]
    return "".join(parts)


def level_key(level: Any) -> Hashable:
    """Equal for two spellings of one level. The number 2 is the code "2", which a file may be read as."""
    if type(level) is str and level.isascii() and level.isalnum():
        return level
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


def _family(level: Any) -> object:
    """Levels of one family are the same only if their keys are."""
    if isinstance(level, datetime.datetime):
        return "local time" if level.tzinfo is None else "zoned time"
    return "text" if isinstance(level, str) else "number" if isinstance(level, numbers.Real) else type(level)


def _read(text: str) -> Iterator[Any]:
    """The numbers, dates, durations and identifiers that a text may stand for."""
    readers: list[Callable[[str], Any]] = [int, float, uuid.UUID]
    if _ISO_DATE.match(text):
        readers.append(pd.Timestamp)
    if _DURATION.fullmatch(text):
        readers.append(pd.Timedelta)
    for reader in readers:
        with suppress(ValueError):
            yield reader(text)
            return


def _aliases(level: Any) -> list[Hashable]:
    """The keys under which a level may turn up after a trip through a file or a database."""
    if isinstance(level, enum.Enum):
        return [level_key(level.value), level_key(level.name), level_key(str(level))]
    if isinstance(level, StandIn):
        return [level_key(each) for each in (*level.other_names, level.text)]
    if isinstance(level, bytes):
        return _aliases(level.decode(errors="replace"))
    if isinstance(level, str):
        return [level_key(level), *(alias for each in _read(level.strip()) for alias in _aliases(each))]
    if isinstance(level, datetime.date | np.datetime64):
        with suppress(ValueError):
            moment = pd.Timestamp(level)
            return [moment, moment.tz_localize(None)]
    if isinstance(level, pd.Period):
        return [level_key(str(level)), level.start_time]
    if isinstance(level, Decimal | Fraction):
        return [level_key(int(level) if level % 1 == 0 else float(level))]
    return [level_key(level), level_key(str(level))]


def _codes_by_alias(cells: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """Each cell's place among levels of another type; -1 unless exactly one is the same."""
    families = [_family(level) for level in levels]
    if len({*families, *map(_family, cells)}) == 1:
        return [-1] * len(cells)
    places: dict[Hashable, set[int]] = {}
    for place, level in enumerate(levels):
        for alias in _aliases(level):
            places.setdefault(alias, set()).add(place)
    codes = []
    for cell in cells:
        found = {place for alias in _aliases(cell) for place in places.get(alias, ())}
        others = [place for place in found if families[place] != _family(cell)]
        codes.append(others[0] if len(others) == 1 else -1)
    return codes


def level_codes(values: pd.Series, levels: Sequence[Any]) -> Indices:
    """Each cell's place among `levels`; -1 if it is missing or is none of them."""
    places = {level_key(level): place for place, level in enumerate(levels)}
    codes, distinct = pd.factorize(values)
    cells = list(distinct)
    found = np.array([*(places.get(level_key(cell), -1) for cell in cells), -1], np.intp)
    unknown = np.flatnonzero(found[:-1] < 0)
    if len(unknown):
        found[unknown] = _codes_by_alias([cells[at] for at in unknown], levels)
    return found[codes]


def warn_if_none_match(values: pd.Series, levels: Sequence[Any], what: str) -> None:
    """For `values` of which none is among `levels`: warn if their types differ too."""
    cells = values.dropna().drop_duplicates().tolist()
    if cells and not {*map(_family, cells)} & {*map(_family, levels)}:
        warn(
            f"No label in {values.name!r} is one that the fit knows, so all count as new {what}. They are of "
            f"another type, as {cells[0]!r} is beside the fit's {levels[0]!r}. Convert them if they are the "
            "same."
        )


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

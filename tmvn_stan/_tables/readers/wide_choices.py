"""A table of choices with a row for each subject, and a column for each alternative's attribute."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.limits import MAX_MODEL_CELLS, MAX_OUTCOMES, check_limit
from ..._base.storable import stored_as
from ..frames.levels import level_codes, level_key, levels_of
from ..frames.table import column, gaps_of, listed_rows, without_blanks

SUBJECT, ALTERNATIVE = "(subject)", "(alternative)"  # the columns of the long table that it becomes
_JOINS = ("_", ".", " ", "-", ":", "")


def _stems(name: Hashable, alternative: Any) -> list[tuple[str, str]]:
    """Each attribute that a column's name could give for this alternative, with its pattern."""
    text = str(name)
    label = str(level_key(alternative)) if not isinstance(alternative, str) else alternative
    found = []
    for join in _JOINS:
        size = len(label + join)
        if text[-size:].casefold() == (join + label).casefold():
            found.append((text[:-size], f"after {join}"))
        if join and text[:size].casefold() == (label + join).casefold():
            found.append((text[size:], f"before {join}"))
    return [(stem, pattern) for stem, pattern in found if stem and stem[-1] not in _JOINS]


@stored_as("wide layout")
@dataclass(frozen=True)
class WideLayout:
    alternatives: tuple[Hashable, ...]
    attributes: dict[str, tuple[Hashable, ...]]  # each one's column for each alternative, or None

    @classmethod
    def of(cls, table: pd.DataFrame, picks: Hashable) -> WideLayout:
        """With every attribute that has columns for two alternatives or more."""
        alternatives = tuple(levels_of(without_blanks(column(table, picks)), unused=True))
        check_limit(f"The number of levels of {picks!r}", len(alternatives), MAX_OUTCOMES)
        found: dict[tuple[str, str], dict[int, Hashable]] = {}
        for name in table.columns:
            for place, alternative in enumerate(alternatives):
                for key in _stems(name, alternative):
                    found.setdefault(key, {})[place] = name
        attributes = {
            stem: tuple(own.get(place) for place in range(len(alternatives)))
            for (stem, _), own in sorted(found.items(), key=lambda item: len(item[1]))
            if len(own) > 1 and stem not in table
        }
        return cls(alternatives, attributes)

    def for_variables(self, variables: Collection[Hashable]) -> WideLayout:
        attributes = {stem: names for stem, names in self.attributes.items() if stem in variables}
        for stem, names in attributes.items():
            if None in names:
                example = next(name for name in names if name is not None)
                raise ValueError(
                    f"The table has {example!r}, but no such column of {stem!r} for the alternative "
                    f"{self.alternatives[names.index(None)]!r}. Add it, with zeros if that is what it holds."
                )
        return replace(self, attributes=attributes)

    @property
    def columns(self) -> list[Hashable]:
        return [name for names in self.attributes.values() for name in names if name is not None]

    def header(self, table: pd.DataFrame) -> pd.DataFrame:
        """The long table's columns, with no rows."""
        others = [name for name in table.columns if name not in self.columns]
        return pd.DataFrame(columns=[*others, *self.attributes])

    def to_long(self, table: pd.DataFrame, picks: Hashable) -> pd.DataFrame:
        """An alternative whose attributes are all missing is not on offer. The subjects are numbered."""
        count = len(self.alternatives)
        check_limit("The number of cells", len(table) * count, MAX_MODEL_CELLS)
        rows, places = np.indices((len(table), count)).reshape(2, -1)
        long = table.drop(columns=self.columns, errors="ignore").iloc[rows]
        is_offered = np.full(len(rows), not self.attributes)
        for stem, names in self.attributes.items():
            stacked = pd.concat([column(table, name) for name in names], ignore_index=True)
            values = stacked.iloc[places * len(table) + rows]
            long = long.assign(**{stem: values.array})
            is_offered |= ~gaps_of(values)
        if picks in table:
            chosen = level_codes(without_blanks(table[picks]), self.alternatives)
            is_offered |= chosen[rows] == places
        has_none = ~is_offered.reshape(-1, count).any(axis=1)
        if has_none.any():
            raise ValueError(f"No alternative has its attributes in {listed_rows(table, has_none)}.")
        alternatives = pd.Categorical.from_codes(places, list(self.alternatives))
        return long.assign(**{SUBJECT: rows, ALTERNATIVE: alternatives})[is_offered]

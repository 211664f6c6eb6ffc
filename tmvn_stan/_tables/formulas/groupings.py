"""Grouping terms in lme4's syntax, and the levels that they name."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base.limits import check_limit
from ..._base.storable import stored_as
from ..._base.types import Indices
from ..frames.levels import level_codes, levels_of, warn_if_none_match, warn_of_lookalikes
from ..frames.table import column, gaps_of, spellings
from .algebra import Layout, read_layout
from .covariates import Covariates
from .syntax import as_call, split_at, tokens_of

Columns = tuple[Hashable, ...]  # whose combinations are the levels


def group_name(columns: Columns) -> str:
    """The name of a group in results and priors. NetCDF takes no slash in a variable's name."""
    return ":".join(map(str, columns)).replace("/", "_")


class GroupSide(NamedTuple):
    """One `(terms | group)`, as it is read."""

    columns: Columns
    layout: Layout
    is_correlated: bool


def _column_name(text: str, table: pd.DataFrame) -> Hashable:
    function, arguments = as_call(text)
    if function in ("C", "factor", "as.factor") and len(arguments) == 1:
        text = arguments[0]
    names = spellings(table)
    tokens = tokens_of(text)
    if text not in names and (len(tokens) != 1 or tokens[0].kind != "name"):
        raise ValueError(
            f"After a '|' the formula takes columns, as in g, a:b or a/b; got {text!r}. "
            "For crossed groups write (1 | a) + (1 | b)."
        )
    name = text if text in names else tokens[0].text
    return column(table, names.get(name, name)).name


def group_sides(text: str, table: pd.DataFrame, reserved: Iterable[Hashable]) -> list[GroupSide]:
    """Empty unless `text` is a grouping term. A nesting gives one for each depth."""
    _, inside = as_call(f"f{text}")
    parts = split_at(inside[0], "|") if text.startswith("(") and len(inside) == 1 else []
    if len(parts) < 2:
        return []
    if not (parts[0] and parts[-1]) or parts[1:-1] not in ([], [""]):
        raise ValueError(
            f"The formula cannot be read at {text!r}. A grouping term is (1 | g), (x | g) or (x || g)."
        )
    layout = read_layout(parts[0], table, reserved)
    sides = []
    columns: Columns = ()
    for depth in split_at(parts[-1], "/"):
        columns += tuple(_column_name(each, table) for each in split_at(depth, ":"))
        sides.append(GroupSide(tuple(dict.fromkeys(columns)), layout, is_correlated=len(parts) == 2))
    return sides


@stored_as("group term")
@dataclass(frozen=True)
class GroupTerm:
    columns: Columns
    covariates: Covariates
    is_correlated: bool


def _keys(codes: Sequence[Indices], sizes: Sequence[int]) -> Indices:
    """One number for each row's combination; -1 if any of its codes is."""
    is_known = np.all(np.greater_equal(codes, 0), axis=0)
    return np.where(is_known, np.ravel_multi_index(np.clip(codes, 0, None), sizes), -1)


@stored_as("grouping")
@dataclass(frozen=True)
class Grouping:
    """The levels of one column, or the combinations of several that the table has.

    A pair is one of its terms in one outcome. The pairs are in order of their terms, and then their outcomes.
    """

    columns: Columns
    column_levels: tuple[tuple[Any, ...], ...]
    keys: Indices  # of the combinations, in rising order
    terms: tuple[str, ...]
    pairs: Indices  # each one's term and outcome
    sources: Indices  # each one's equation, grouping term in that, and column in that
    blocks: Indices  # pairs with the same one are correlated

    @classmethod
    def of(
        cls,
        columns: Columns,
        table: pd.DataFrame,
        terms: Sequence[Sequence[GroupTerm]],
        outcomes: Sequence[range],
    ) -> Grouping:
        """`terms` and `outcomes` are those of each equation."""
        column_levels = tuple(tuple(levels_of(table[name][~gaps_of(table[name])])) for name in columns)
        for name, levels in zip(columns, column_levels):
            warn_of_lookalikes(f"The column {name!r}", levels)
        sizes = [len(each) for each in column_levels]
        check_limit("The number of possible combinations of levels", math.prod(sizes), 2**62)
        keys = np.unique(
            _keys([level_codes(table[name], own) for name, own in zip(columns, column_levels)], sizes)
        )
        name = ":".join(map(str, columns))
        if (keys >= 0).sum() < 2:
            raise ValueError(
                f"The group {name!r} has one level, so its effect is the intercept. Drop the term."
            )

        found: dict[tuple[str, int], tuple[int, int, int]] = {}
        block_of: dict[str, int] = {}
        for equation, own in enumerate(terms):
            for place, term in enumerate(own):
                if set(term.columns) != set(columns):
                    continue
                for position, label in enumerate(term.covariates.names):
                    block_of.setdefault(label, len(block_of))
                    for k in outcomes[equation]:
                        if (label, k) in found:
                            raise ValueError(
                                f"The group {name!r} has the term {label!r} twice. "
                                "Write (0 + x | g) for a slope alone."
                            )
                        found[label, k] = equation, place, position
                if term.is_correlated:
                    merged = {block_of[label] for label in term.covariates.names}
                    block_of = {
                        label: min(merged) if each in merged else each for label, each in block_of.items()
                    }
        labels = tuple(block_of)
        ordered = sorted(found, key=lambda pair: (labels.index(pair[0]), pair[1]))
        return cls(
            columns=columns,
            column_levels=column_levels,
            keys=keys[keys >= 0],
            terms=labels,
            pairs=np.array([(labels.index(label), k) for label, k in ordered], np.intp),
            sources=np.array([found[pair] for pair in ordered], np.intp),
            blocks=np.unique([block_of[label] for label, _ in ordered], return_inverse=True)[1],
        )

    @property
    def name(self) -> str:
        return group_name(self.columns)

    @property
    def _sizes(self) -> list[int]:
        return [len(each) for each in self.column_levels]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        if len(self.columns) == 1:
            return self.column_levels[0]
        codes = zip(*np.unravel_index(self.keys, self._sizes))
        return tuple(
            ":".join(str(own[code]) for own, code in zip(self.column_levels, each)) for each in codes
        )

    def codes(self, table: pd.DataFrame) -> Indices:
        """Each row's level. New ones count down from -1, and a row that names none has one of its own."""
        if not all(name in table for name in self.columns):
            return -1 - np.arange(len(table))
        values = [column(table, name) for name in self.columns]
        by_column = [level_codes(*pair) for pair in zip(values, self.column_levels)]
        for cells, levels, own_codes in zip(values, self.column_levels, by_column):
            if (own_codes < 0).all():
                warn_if_none_match(cells[~gaps_of(cells)], levels, "levels")
        keys = _keys(by_column, self._sizes)
        codes = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        is_new = self.keys[codes] != keys
        if is_new.any():
            new = [each[is_new] for each in values]
            is_blank = np.any([gaps_of(each) for each in new], axis=0)
            spelt = [level_codes(each, levels_of(each)) for each in new]
            own = np.column_stack([*spelt, is_blank * np.arange(1, len(is_blank) + 1)])
            codes[is_new] = -1 - np.unique(own, axis=0, return_inverse=True)[1].ravel()
        return codes

"""One factor of a formula, a column or an expression, with all that it learnt at the fit."""

from __future__ import annotations

import ast
import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_COVARIATE_LEVELS, check_limit
from ..._base.storable import stored_as
from ..frames.columns import Column, check_for_numbers
from ..frames.levels import level_codes, level_key, levels_of, warn_of_lookalikes, warn_of_single_rows
from ..frames.table import listed_rows
from .evaluation import CaretIsPower, Evaluator, Memory, is_plain
from .expressions import Expression, parsed, safe_name
from .functions import Categories


@dataclass(frozen=True)
class PlainTable:
    """A user's table, beside the columns that a formula reads from it."""

    given: pd.DataFrame
    types: Mapping[Hashable, Column]
    columns: Mapping[Hashable, pd.Series]

    @classmethod
    def of(cls, table: pd.DataFrame, types: tuple[Column, ...]) -> PlainTable:
        return cls(
            table, {each.name: each for each in types}, {each.name: each.read(table) for each in types}
        )


def evaluate(
    expression: Expression, table: PlainTable, memory: Memory, *, learns: bool, hides_invalid: bool = False
) -> Any:
    columns = {safe_name(place): table.columns[name] for place, name in enumerate(expression.columns)}
    if expression.is_column:
        return columns[safe_name(0)]
    levels = [level for name in expression.columns for level in table.types[name].levels]
    spellings = {level_key(level): level for level in levels if isinstance(level, str)}
    evaluator = Evaluator(table.given, columns, spellings, memory, learns, hides_invalid)
    try:
        with np.errstate(all="ignore"):
            return evaluator.value(parsed(expression.code, expression.label))
    except (CaretIsPower, MemoryError):
        raise
    except Exception as error:  # the formula may call anything of NumPy's or pandas's
        _check_text(expression, table)
        reason = str(error)
        for place, name in enumerate(expression.columns):
            reason = reason.replace(safe_name(place), str(name))
        raise ValueError(f"The term {expression.label!r} cannot be computed. {reason}") from None


def _for_each_row(expression: Expression, table: PlainTable, memory: Memory, *, learns: bool) -> Any:
    value = evaluate(expression, table, memory, learns=learns)
    cells = value.data if isinstance(value, Categories) else value
    if not isinstance(cells, dict) and np.shape(cells)[:1] != (len(table.given),):
        raise ValueError(f"The term {expression.label!r} does not give a value for each row.")
    return value


def _check_text(expression: Expression, table: PlainTable) -> None:
    for name in expression.columns:
        if table.types[name].kind == "text":
            check_for_numbers(table.given, table.types[name])


def _as_categories(value: Any) -> Categories | None:
    if isinstance(value, Categories):
        return replace(value, data=pd.Series(value.data))
    if type(value) in (pd.Series, np.ndarray, pd.Categorical) and value.dtype.kind in "OSUT":
        return Categories(pd.Series(value))
    return None


@stored_as("factor")
@dataclass(frozen=True)
class Factor:
    expression: Expression
    memory: Memory
    levels: tuple[Any, ...]  # empty if it is numeric
    width: int  # its columns, where no other term spans any

    @classmethod
    def fit(cls, expression: Expression, table: PlainTable) -> Factor:
        memory: Memory = {}
        try:
            value = _for_each_row(expression, table, memory, learns=True)
        except CaretIsPower:
            return cls.fit(expression.with_powers(), table)
        categories = _as_categories(value)
        if categories is None:
            return cls(expression, memory, (), len(value) if isinstance(value, dict) else np.size(value[0]))
        if expression.is_column:
            _check_text(expression, table)
        levels = levels_of(categories.data) if categories.levels is None else list(categories.levels)
        check_limit(f"The number of levels of {expression.label!r}", len(levels), MAX_COVARIATE_LEVELS)
        factor = cls(expression, memory, tuple(levels), len(levels))
        warn_of_lookalikes(factor._subject, levels)
        warn_of_single_rows(factor._subject, levels, factor._codes(categories, table))
        return factor

    @property
    def is_plain(self) -> bool:
        tree: ast.expr = parsed(self.expression.code, self.expression.label)
        return is_plain(tree, self.memory)

    @property
    def _subject(self) -> str:
        if self.expression.is_column:
            return f"The column {self.expression.columns[0]!r}"
        return f"The term {self.expression.label!r}"

    def _codes(self, categories: Categories, table: PlainTable) -> np.ndarray:
        codes = level_codes(categories.data, self.levels)
        unseen = codes < 0
        if unseen.any():
            raise ValueError(
                f"{self._subject} has the level {categories.data[unseen].tolist()[0]!r} in "
                f"{listed_rows(table.given, unseen)}, which the fit never saw. "
                f"It knows {list(self.levels[:20])}."
            )
        return codes

    def check_for_new_rows(self, *, is_trusted: bool) -> None:
        if self.is_plain:
            return
        if not is_trusted:
            raise ValueError(
                f"The term {self.expression.label!r} is more than arithmetic, comparisons and known "
                "functions, so a fit from a file does not run it. Make it a column, and fit again."
            )
        warn(
            f"The term {self.expression.label!r} is computed afresh from the new rows. If it looks at other "
            "rows, as ranks and groups' means do, it differs from the fit's. Make it a column of both tables."
        )

    def computed(self, table: PlainTable) -> Any:
        return _for_each_row(self.expression, table, copy.deepcopy(self.memory), learns=False)

    def asks_for_gaps(self, table: PlainTable) -> np.ndarray:
        """The rows that it leaves missing on purpose, and not by arithmetic such as the logarithm of -1."""
        memory = copy.deepcopy(self.memory)
        return np.asarray(pd.isna(evaluate(self.expression, table, memory, learns=False, hides_invalid=True)))

    def values(self, table: PlainTable) -> Any:
        """As formulaic takes them."""
        from formulaic.transforms import C

        value = self.computed(table)
        if self.levels:
            categories = _as_categories(value) or Categories(pd.Series(value))
            cells = pd.Series(pd.Categorical.from_codes(self._codes(categories, table), list(self.levels)))
            return C(cells, categories.contrasts, spans_intercept=categories.spans_intercept)
        return np.asarray(value, float) if type(value) in (pd.Series, np.ndarray) else value

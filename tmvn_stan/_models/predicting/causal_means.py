"""The predictors of a table's rows, given drawn values of the outcomes that are also covariates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._tables.outcomes.outcome import Outcome
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..model import Model
from ..parameters import Draw

_MOST_DESIGNS = 32

# From each cause's drawn values as (draw, row), by its place among the outcomes, to (draw, row, outcome).
MeansGiven = Callable[[dict[int, Array]], Array]


def _is_linear_in(reader: TableReader, cause: Outcome) -> bool:
    """Whether the formulas use that number only as it is."""
    column = cause.recipe.column
    if cause.recipe.has_limits or any(
        column in side.variables for each in reader.equations for side in each.named.values()
    ):
        return False
    factors = [each for side in reader.right_sides for each in side.factors.values()]
    return all(
        each.expression.is_column and not each.levels for each in factors if column in each.expression.columns
    )


class CausalMeans:
    """`is_unknown` is (row, outcome). A cause keeps the table's value where it is known.

    Evaluating the formulas takes far longer than a draw. So if the causes have few levels, or enter linearly,
    they are evaluated once for each combination of levels or of two values, which are then weighed.
    """

    def __init__(self, model: Model, table: pd.DataFrame, is_unknown: np.ndarray, units: Array) -> None:
        """`units` has a typical size for each outcome."""
        reader = model.reader
        assert isinstance(reader, TableReader)
        self.model, self.reader, self.table, self.is_unknown = model, reader, table, is_unknown
        self.causes = {k: each for k, each in enumerate(reader.outcomes) if each.name in reader.cause_names}
        self.units = units
        self.designs: list[Data] = []
        nodes = [each.spellings or (0.0, units[k]) for k, each in self.causes.items()]
        are_simple = all(each.levels or _is_linear_in(reader, each) for each in self.causes.values())
        if are_simple and math.prod(map(len, nodes)) <= _MOST_DESIGNS:
            with suppress(ValueError):  # the formulas refuse a level, which may never be drawn
                self.designs = [self._design(values) for values in itertools.product(*nodes)]

    def _design(self, values: Sequence[Any]) -> Data:
        changed = self.table.copy(deep=False)
        for k, value in zip(self.causes, values):
            self._record(changed, k, pd.Series([value] * len(changed), dtype=object).to_numpy())
        return self.reader.by_row(changed)

    def _record(self, stacked: pd.DataFrame, k: int, drawn: Any) -> None:
        """Set a cause's column, in the table or in copies of it end to end."""
        column, copies = self.causes[k].recipe.column, len(stacked) // len(self.table)
        given = np.tile(np.asarray(self.table[column], object), copies) if column in self.table else np.nan
        cells = np.where(np.tile(self.is_unknown[:, k], copies), drawn, np.asarray(given, object))
        stacked[column] = pd.Series(cells).infer_objects()

    def _means(self, rows: Data, draw: Draw) -> Array:
        means = self.model.means(rows, draw)
        return means if rows.absent is None else np.where(rows.absent, np.nan, means)

    def _evaluated(self, draws: Sequence[Draw]) -> MeansGiven:
        stacked = pd.concat([self.table] * len(draws), ignore_index=True)

        def means(drawn: dict[int, Array]) -> Array:
            for k, cause in self.causes.items():
                values = drawn[k].ravel()
                if cause.recipe.has_limits and not np.isnan(values).all():
                    values = np.clip(values, *cause.limits(stacked))
                self._record(stacked, k, cause.as_typed(values))
            rows = self.reader.by_row(stacked)
            parts = np.arange(len(rows)).reshape(len(draws), -1)
            return np.array([self._means(rows.take(part), draw) for part, draw in zip(parts, draws)])

        return means

    def _weights(self, k: int, drawn: Array) -> list[Array]:
        """Of each level of a cause, or of each of its two values."""
        cause, is_drawn = self.causes[k], self.is_unknown[:, k] & ~np.isnan(drawn)
        if cause.levels:
            codes = np.where(is_drawn, drawn, 0)
            return [1.0 * (codes == level) for level in range(len(cause.levels))]
        share = np.where(is_drawn, cause.as_typed(drawn) / self.units[k], 0)
        return [1 - share, share]

    def _weighed(self, draws: Sequence[Draw]) -> MeansGiven:
        # With the outcomes first, since NumPy is slow along a short last axis.
        by_design = [
            np.stack([self._means(rows, draw).T for draw in draws], axis=1).copy() for rows in self.designs
        ]
        variables = [each.variables for each in self.reader.equations for _ in each.outcomes]

        def means(drawn: dict[int, Array]) -> Array:
            weights = itertools.product(*(self._weights(k, drawn[k]) for k in self.causes))
            total = np.asarray(sum(math.prod(own) * each for own, each in zip(weights, by_design)))
            for k, cause in self.causes.items():
                is_lacking = self.is_unknown[:, k] & np.isnan(drawn[k])
                for own, names in zip(total, variables):
                    if cause.recipe.column in names:
                        own[is_lacking] = np.nan
            return total.transpose(1, 2, 0)

        return means

    def at(self, draws: Sequence[Draw]) -> MeansGiven:
        """A predictor is NaN where one of its covariates is missing."""
        return self._weighed(draws) if self.designs else self._evaluated(draws)

"""Predictions where an outcome is a covariate of another, so that the equations are followed in order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import Array, Indices
from ..._tables.outcomes.outcome import Outcome
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..each_draw import each_draw
from ..outcomes.measured import Measured
from ..parameters import draws_shape, one_draw
from .pointwise import Pointwise

_BATCH_ROWS = 100_000  # of a table that is repeated for several draws


def as_covariate(outcome: Outcome, values: Array, table: pd.DataFrame) -> np.ndarray:
    """A drawn outcome as the table would record it."""
    if outcome.recipe.has_limits:
        values = np.clip(values, *outcome.limits(table))
    return outcome.as_typed(values)


@dataclass(frozen=True)
class CausalOrder:
    """`table_rows` gives the table's row for each of the data's rows and occasions; -1 for none."""

    pointwise: Pointwise
    data: Data
    table: pd.DataFrame
    table_rows: Indices

    @property
    def _reader(self) -> TableReader:
        assert isinstance(self.pointwise.model.reader, TableReader)
        return self.pointwise.model.reader

    @property
    def _outcomes(self) -> Measured:
        assert isinstance(self.pointwise.model.outcomes, Measured)
        return self.pointwise.model.outcomes

    def _means(self, stacked: pd.DataFrame, draws: range) -> Array:
        """(draw, row of the table, outcome), and NaN where a covariate is missing."""
        rows = self._reader.by_row(stacked)
        parts = np.arange(len(rows)).reshape(len(draws), -1)
        model = self.pointwise.model
        means = np.array(
            [
                model.means(rows.take(part), one_draw(self.pointwise.draws, draw))
                for part, draw in zip(parts, draws)
            ]
        )
        return means if rows.absent is None else np.where(rows.absent.reshape(means.shape), np.nan, means)

    def _recorded(self, means: Array, errors: Array, draws: range) -> Array:
        """The outcomes at each draw; NaN where a mean is."""
        drawn = [
            self._outcomes.as_outcomes(
                self.data, means[place], errors[place], one_draw(self.pointwise.draws, draw)
            )
            for place, draw in enumerate(draws)
        ]
        return np.where(np.isnan(means), self._outcomes.recorded(self.data), drawn)

    def _resolved(self, errors: Array, draws: range) -> Array:
        reader = self._reader
        units, occasions = np.nonzero(self.table_rows >= 0)
        count = self.table_rows.shape[1]
        places = np.arange(len(reader.outcomes)) * count + occasions[:, None]
        table = self.table.loc[:, self.table.columns.isin(reader.columns)]
        stacked = table.iloc[np.tile(self.table_rows[units, occasions], len(draws))].reset_index(drop=True)
        is_unknown = np.tile(self.data.cells.is_missing[units[:, None], places], (len(draws), 1))
        causes = {
            place: each for place, each in enumerate(reader.outcomes) if each.name in reader.cause_names
        }
        given = {place: stacked.get(cause.recipe.column, np.nan) for place, cause in causes.items()}

        def record(place: int, drawn: Any) -> None:
            cells = np.where(is_unknown[:, place], drawn, np.asarray(given[place], object))
            stacked[causes[place].recipe.column] = pd.Series(cells).infer_objects()

        for place in causes:
            record(place, np.nan)
        means = np.full(errors.shape, np.nan)
        for _ in range(reader.causal_depth):
            means[:, units[:, None], places] = self._means(stacked, draws)
            recorded = self._recorded(means, errors, draws)
            for place, cause in causes.items():
                record(place, as_covariate(cause, recorded[:, units, places[:, place]].ravel(), stacked))
        return recorded

    def predictions(self, seed: np.random.SeedSequence) -> Array:
        varying = {
            name
            for each in self._reader.equations
            for term in each.groups
            for name in term.covariates.variables
        }
        has_new_levels = self.pointwise.latent(self.data, 0).loadings is not None
        if has_new_levels and self._outcomes.margins:
            raise ValueError(
                "With a count or a logit, and an outcome that is a covariate, predictions need levels that "
                "the fit has seen. Use expected, with that column set."
            )
        for cause in self._reader.causes:
            if cause.recipe.column in varying and has_new_levels:
                raise ValueError(
                    f"The slope of {cause.name!r} varies by group, so predictions need levels whose draws "
                    "the fit holds. Use expected, with that column set."
                )
        shape = (*draws_shape(self.pointwise.draws), *self.data.cells.lower.shape)
        # Given the known cells, whose means need no unknown outcome.
        errors = partial(self.pointwise.errors, self.data)
        out = each_draw(errors, shape, self.pointwise.pace, seed).reshape(-1, *shape[2:])
        batch = max(1, _BATCH_ROWS // self.table_rows.size)
        for start in range(0, len(out), batch):
            draws = range(start, min(start + batch, len(out)))
            out[start : draws.stop] = self._resolved(out[start : draws.stop], draws)
        return out.reshape(shape)

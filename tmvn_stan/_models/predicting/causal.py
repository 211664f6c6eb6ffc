"""Predictions where an outcome is a covariate of another, so that the equations are followed in order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._base.types import Array, Indices
from ..._running.workers import serial_blas
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..outcomes.measured import Measured
from ..parameters import one_draw
from .causal_means import CausalMeans
from .pointwise import Pointwise

_BATCH_ROWS = 100_000  # of a table that is repeated for several draws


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

    def _resolve(self, errors: Array) -> None:
        """Replace the errors, as (draw, row, cell), by the outcomes."""
        reader, model = self._reader, self.pointwise.model
        units, occasions = np.nonzero(self.table_rows >= 0)
        firsts = np.arange(len(reader.outcomes)) * self.table_rows.shape[1]
        # Among a draw's cells, flattened: those of each of the table's rows, as (row, outcome).
        cells = (units * errors.shape[2] + occasions)[:, None] + firsts
        table = self.table.loc[:, self.table.columns.isin(reader.columns)]
        predictors = CausalMeans(
            model,
            table.iloc[self.table_rows[units, occasions]].reset_index(drop=True),
            self.data.cells.is_missing.take(cells),
            self._outcomes.sds(one_draw(self.pointwise.draws, 0))[firsts],
        )
        measured, recorded = self._outcomes.of_rows(self.data), self._outcomes.recorded(self.data)
        batch = max(1, _BATCH_ROWS // self.table_rows.size)
        for start in range(0, len(errors), batch):
            own = errors[start : start + batch]
            draws = [one_draw(self.pointwise.draws, start + place) for place in range(len(own))]
            means_given = predictors.at(draws)
            means, values = np.full((2, *own.shape), np.nan)
            for _ in range(reader.causal_depth):
                drawn = {k: values.reshape(len(own), -1).take(cells[:, k], axis=1) for k in predictors.causes}
                for place, by_row in enumerate(means_given(drawn)):
                    means[place].ravel()[cells] = by_row
                    values[place] = measured.as_outcomes(means[place], own[place], draws[place])
                np.copyto(values, recorded, where=np.isnan(means))
            own[:] = values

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
        # Given the known cells, whose means need no unknown outcome.
        is_absent = np.tile(self.table_rows < 0, len(self._reader.outcomes))
        out = self.pointwise.errors(replace(self.data, absent=is_absent), seed)
        with serial_blas:
            self._resolve(out.reshape(-1, *out.shape[2:]))
        return out

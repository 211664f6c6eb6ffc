"""Rows' likelihoods and latent values under a correlation structure, with no matrix over all outcomes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._tables.readers.data import Data
from ..correlations.structured import Stream, Structured
from ..model import Model
from ..outcomes.measured import Measured
from ..parameters import Draw


@dataclass(frozen=True)
class StructuredRows:
    model: Model
    outcomes: Measured
    correlation: Structured

    @classmethod
    def of(cls, model: Model) -> StructuredRows | None:
        if isinstance(model.correlation, Structured) and isinstance(model.outcomes, Measured):
            return cls(model, model.outcomes, model.correlation)
        return None

    def _standardised(self, data: Data, draw: Draw, means: Array) -> tuple[Array, Array]:
        sds = self.outcomes.sds(draw)
        lower, upper = data.cells.bounds(self.outcomes.scales, draw.get("cutpoints", np.empty(0)))
        return np.ascontiguousarray((lower - means) / sds), np.ascontiguousarray((upper - means) / sds)

    def log_likelihoods(self, data: Data, draw: Draw, seed: Stream) -> Array:
        lower, upper = self._standardised(data, draw, self.model.means(data, draw))
        logs = self.correlation.log_likelihoods(draw, lower, upper, seed)
        return logs - ((lower == upper) * np.log(self.outcomes.sds(draw))).sum(axis=1)

    def latent_values(self, data: Data, draw: Draw, seed: Stream) -> Array:
        means = self.model.means(data, draw)
        errors = self.correlation.errors(draw, *self._standardised(data, draw, means), data.is_present, seed)
        values = means + self.outcomes.sds(draw) * errors
        return values.clip(data.cells.lower, data.cells.upper)

    def simulate(self, data: Data, recorded: Array, draw: Draw, seed: Stream) -> Array:
        """`recorded` holds the outcomes that are known, and only rows that lack one are drawn."""
        is_open = np.isnan(recorded) if data.absent is None else np.isnan(recorded) & ~data.absent
        rows = np.flatnonzero(is_open.any(axis=1))
        out = recorded.copy()
        if len(rows):
            values = self.latent_values(data.take(rows), draw, seed)
            drawn = self.outcomes.scales.outcomes(values, draw.get("cutpoints", np.empty(0)))
            out[rows] = np.where(is_open[rows], drawn, recorded[rows])
        return out

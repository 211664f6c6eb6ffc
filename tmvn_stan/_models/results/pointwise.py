"""Predictions and log-likelihoods of rows, for each posterior draw."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._integrate.boxes import Boxes
from ..._integrate.gradients import SimilarBoxes
from ..._running.workers import on_threads
from ..._tables.readers.data import Data
from ..each_draw import Pace, check_pointwise, each_draw
from ..model import Model
from ..outcomes.measured import Measured
from ..parameters import Draws, draws_shape, one_draw
from ..parts import Latent
from .structured import StructuredRows

_RTOL = 0.01
_TRIAL_DRAWS = 8


@dataclass(frozen=True)
class Pointwise:
    model: Model
    draws: Draws
    pace: Pace

    def latent(self, data: Data, draw: int) -> Latent:
        return self.model.latent(data, one_draw(self.draws, draw))

    def realised(self, data: Data, draw: int, seed: np.random.SeedSequence) -> Latent:
        return self.model.realised(data, one_draw(self.draws, draw), seed)

    def boxes(self, data: Data, draw: int) -> Boxes:
        return self.model.outcomes.boxes(data, self.latent(data, draw))

    def _integrals(self, data: Data, seed: np.random.SeedSequence) -> Array:
        """Rows that repeat share an integral, whose error then counts as many times."""
        distinct, kinds = replace(data, weights=np.ones(len(data))).distinct()
        rtol = min(_RTOL, 1 / float(np.linalg.norm(distinct.weights)))
        chains, length = draws_shape(self.draws)
        outcomes = self.model.outcomes
        shape = chains, length, len(distinct)
        if (structured := StructuredRows.of(self.model)) is not None:

            def by_structure(draw: int, stream: np.random.SeedSequence) -> Array:
                return structured.log_likelihoods(distinct, one_draw(self.draws, draw), stream)

            return each_draw(by_structure, shape, self.pace, seed)[..., kinds]

        if outcomes.has_closed_form(data):

            def closed(draw: int, stream: np.random.SeedSequence) -> Array:
                return outcomes.closed_log_likelihood(distinct, self.latent(distinct, draw))

            return each_draw(closed, shape, self.pace, seed)[..., kinds]

        trials = np.linspace(0, chains * length - 1, _TRIAL_DRAWS).astype(int)
        samples = [self.boxes(distinct, draw) for draw in trials]
        (integrate,) = on_threads([lambda: SimilarBoxes(samples, rtol, seed)])
        if integrate.errors.max() > _RTOL:
            warn(
                f"Some rows' log-likelihoods have a standard error of {integrate.errors.max():.2g}, above "
                f"{_RTOL:g}, since they hold many bounded cells. A correlation structure integrates better."
            )

        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            return integrate(self.boxes(distinct, draw), stream)

        return each_draw(one, shape, self.pace, seed)[..., kinds]

    def log_likelihoods(self, data: Data, seed: np.random.SeedSequence) -> Array:
        check_pointwise((*draws_shape(self.draws), len(data)))
        out = self._integrals(data, seed)
        if data.box is not None:
            out -= self._integrals(data.unseen(), seed)
            says_nothing = (data.cells.lower == data.box.lower) & (data.cells.upper == data.box.upper)
            out[..., says_nothing.all(axis=1)] = 0
        return out

    def errors(self, data: Data, draw: int, seed: np.random.SeedSequence) -> Array:
        """Latent values given the cells, less their means."""
        assert isinstance(self.model.outcomes, Measured)
        if (structured := StructuredRows.of(self.model)) is not None:
            values = structured.latent_values(data, one_draw(self.draws, draw), seed)
        else:
            values = self.model.outcomes.latent_values(data, self.realised(data, draw, seed), seed)
        return values - self.model.means(data, one_draw(self.draws, draw))

    def predictions(self, data: Data, seed: np.random.SeedSequence) -> Array:
        structured = StructuredRows.of(self.model)
        recorded = self.model.outcomes.recorded(data)

        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            if structured is not None:
                return structured.simulate(data, recorded, one_draw(self.draws, draw), stream)
            return self.model.outcomes.simulate(data, self.realised(data, draw, stream), stream)

        return each_draw(one, (*draws_shape(self.draws), *data.cells.lower.shape), self.pace, seed)

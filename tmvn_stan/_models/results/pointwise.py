"""Predictions and log-likelihoods of rows, for each posterior draw."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array
from ..._integrate.boxes import Boxes
from ..._integrate.gradients import SimilarBoxes
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._running.workers import on_threads
from ..._tables.data import Data
from ..model import Model
from ..parameters import Draws, draws_shape, one_draw
from .each_draw import Pace, check_pointwise, each_draw

_RTOL = 0.01
_TRIAL_DRAWS = 3


def _normal_log_densities(boxes: Boxes, seed: np.random.SeedSequence) -> Array:
    """Of one observed cell a row, which needs no kernel."""
    sd = np.sqrt(boxes.cov[0, 0, 0])
    return -0.5 * np.square((boxes.lower - boxes.mean)[:, 0] / sd) - np.log(sd) - LOG_SQRT_2PI


@dataclass(frozen=True)
class Pointwise:
    model: Model
    draws: Draws
    pace: Pace

    def boxes(self, data: Data, draw: int) -> Boxes:
        return self.model.outcomes.boxes(data, self.model.latent(data, one_draw(self.draws, draw)))

    def _integrals(self, data: Data, seed: np.random.SeedSequence) -> Array:
        """Rows that repeat share an integral, whose error then counts as many times."""
        distinct, kinds = replace(data, weights=np.ones(len(data))).distinct()
        rtol = min(_RTOL, 1 / float(np.linalg.norm(distinct.weights)))
        chains, length = draws_shape(self.draws)
        if data.cells.lower.shape[1] == 1 and (data.cells.lower == data.cells.upper).all():
            integrate = _normal_log_densities
        else:
            trials = np.linspace(0, chains * length - 1, _TRIAL_DRAWS).astype(int)
            samples = [self.boxes(distinct, draw) for draw in trials]
            (integrate,) = on_threads([lambda: SimilarBoxes(samples, rtol, seed)])

        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            return integrate(self.boxes(distinct, draw), stream)

        return each_draw(one, (chains, length, len(distinct)), self.pace, seed)[..., kinds]

    def log_likelihoods(self, data: Data, seed: np.random.SeedSequence) -> Array:
        check_pointwise((*draws_shape(self.draws), len(data)))
        out = self._integrals(data, seed)
        if data.box is not None:
            out -= self._integrals(data.unseen(), seed)
            says_nothing = (data.cells.lower == data.box.lower) & (data.cells.upper == data.box.upper)
            out[..., says_nothing.all(axis=1)] = 0
        return out

    def predictions(self, data: Data, seed: np.random.SeedSequence) -> Array:
        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            return self.model.outcomes.simulate(
                data, self.model.latent(data, one_draw(self.draws, draw)), stream
            )

        return each_draw(one, (*draws_shape(self.draws), *data.cells.lower.shape), self.pace, seed)

"""Predictions and log-likelihoods of rows, for each posterior draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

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
from .unknown_effects import averaged_log_likelihoods, warn_of_sampled_effects, with_effects_drawn

_RTOL = 0.01
_TRIAL_DRAWS = 8

RowLikelihoods = Callable[[Data, Latent, np.random.SeedSequence], Array]


@dataclass(frozen=True)
class Pointwise:
    model: Model
    draws: Draws
    pace: Pace

    def latent(self, data: Data, draw: int) -> Latent:
        return self.model.latent(data, one_draw(self.draws, draw))

    def realised(self, data: Data, draw: int, seed: np.random.SeedSequence) -> Latent:
        """`latent`, with as many of the unknown effects drawn as a draw of the errors needs."""
        latent = self.model.realised(data, one_draw(self.draws, draw), seed)
        if latent.loadings is None or not self.model.outcomes.margins:
            return latent
        return with_effects_drawn(self.model.outcomes, data, latent, seed.spawn(1)[0])

    def boxes(self, data: Data, draw: int) -> Boxes:
        return self.model.outcomes.boxes(data, self.latent(data, draw)).rows(slice(None))

    def _by_draw(self, rows: Data, likelihoods: RowLikelihoods, seed: np.random.SeedSequence) -> Array:
        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            return likelihoods(rows, self.latent(rows, draw), stream)

        return each_draw(one, (*draws_shape(self.draws), len(rows)), self.pace, seed)

    def _by_boxes(self, rows: Data, rtol: float, seed: np.random.SeedSequence) -> Array:
        chains, length = draws_shape(self.draws)
        trials = np.linspace(0, chains * length - 1, _TRIAL_DRAWS).astype(int)
        samples = [self.boxes(rows, draw) for draw in trials]
        (integrate,) = on_threads([lambda: SimilarBoxes(samples, rtol, seed)])
        if integrate.errors.max() > _RTOL:
            warn(
                f"Some rows' log-likelihoods have a standard error of {integrate.errors.max():.2g}, above "
                f"{_RTOL:g}, since they hold many bounded cells. A correlation structure integrates better."
            )

        def likelihoods(data: Data, latent: Latent, stream: np.random.SeedSequence) -> Array:
            return integrate(self.model.outcomes.boxes(data, latent).rows(slice(None)), stream)

        return self._by_draw(rows, likelihoods, seed)

    def _integrals(self, data: Data, seed: np.random.SeedSequence) -> Array:
        """Each row's log-likelihood. Rows that repeat share an integral, whose error counts as many times."""
        distinct, kinds = replace(data, weights=np.ones(len(data))).distinct()
        rtol = min(_RTOL, 1 / float(np.linalg.norm(distinct.weights)))
        outcomes = self.model.outcomes
        first = self.latent(distinct, 0)
        is_direct = outcomes.has_direct_likelihood(distinct, first)
        is_averaged = first.has_unknown_effects & bool(outcomes.margins) & ~is_direct
        if is_averaged.any():
            warn_of_sampled_effects()
        ways: list[tuple[np.ndarray, Callable[[Data], Array]]] = [
            (is_direct, partial(self._by_draw, likelihoods=outcomes.direct_log_likelihoods, seed=seed)),
            (
                is_averaged,
                partial(self._by_draw, likelihoods=partial(averaged_log_likelihoods, outcomes), seed=seed),
            ),
            (~is_direct & ~is_averaged, partial(self._by_boxes, rtol=rtol, seed=seed)),
        ]
        out = np.empty((*draws_shape(self.draws), len(data)))
        for is_own, way in ways:
            if is_own.any():
                logs = way(distinct.take(np.flatnonzero(is_own)))
                out[..., is_own[kinds]] = logs[..., (is_own.cumsum() - 1)[kinds[is_own[kinds]]]]
        return out

    def log_likelihoods(self, data: Data, seed: np.random.SeedSequence) -> Array:
        check_pointwise((*draws_shape(self.draws), len(data)))
        out = self._integrals(data, seed)
        if data.box is not None:
            out -= self._integrals(data.unseen(), seed)
            says_nothing = (data.cells.lower == data.box.lower) & (data.cells.upper == data.box.upper)
            out[..., says_nothing.all(axis=1)] = 0
        return out

    def errors(self, data: Data, draw: int, seed: np.random.SeedSequence) -> Array:
        """Draw the latent normals given the cells, less the means that the posterior draw fixes."""
        assert isinstance(self.model.outcomes, Measured)
        latent = self.realised(data, draw, seed)
        drawn_effects = latent.means - self.model.means(data, latent.draw)
        return self.model.outcomes.errors(data, latent, seed) + drawn_effects

    def predictions(self, data: Data, seed: np.random.SeedSequence) -> Array:
        has_outcomes = ~data.cells.is_missing.all(axis=1)
        is_open = has_outcomes & (data.cells.is_missing & data.is_present).any(axis=1)
        if self.model.outcomes.margins and (self.latent(data, 0).has_unknown_effects & is_open).any():
            warn_of_sampled_effects()

        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            return self.model.outcomes.simulate(data, self.realised(data, draw, stream), stream)

        return each_draw(one, (*draws_shape(self.draws), *data.cells.lower.shape), self.pace, seed)

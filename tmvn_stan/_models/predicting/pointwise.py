"""Predictions and log-likelihoods of rows, for each posterior draw."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array
from ..._integrate.boxes import Boxes
from ..._tables.readers.data import Data
from ..correlations.structured import Stream
from ..each_draw import Pace, check_pointwise, each_draw
from ..model import Model
from ..outcomes.measured import Measured
from ..parameters import Draw, Draws, draws_shape, one_draw
from ..parts import Latent
from ..terms.field import Field
from .likelihoods import row_likelihoods
from .unknown_effects import warn_of_sampled_effects, with_effects_drawn
from .visits import Packed, packed

_TRIAL_DRAWS = 8


def _realised(part: Packed, draw: Draw, seed: Stream) -> Latent:
    """The rows' latent normals, with as many of the unknown effects drawn as a draw of the errors needs."""
    model, data, _ = part
    latent = model.realised(data, draw, seed)
    if latent.loadings is None or not model.outcomes.margins:
        return latent
    return with_effects_drawn(model.outcomes, data, latent, seed.spawn(1)[0])


def _leaving_new_sites(model: Model) -> Model:
    """A lone outcome can be far more precise than the field at a new site, which draws of that would miss."""
    is_lone = model.outcomes.latent_size == 1
    terms = [
        replace(each, leaves_new_sites=is_lone) if isinstance(each, Field) else each for each in model.terms
    ]
    return replace(model, terms=tuple(terms))


@dataclass(frozen=True)
class Pointwise:
    model: Model
    draws: Draws
    pace: Pace

    def latent(self, data: Data, draw: int) -> Latent:
        return self.model.latent(data, one_draw(self.draws, draw))

    def boxes(self, data: Data, draw: int) -> Boxes:
        model, data, _ = packed(self.model, data)
        return model.outcomes.boxes(data, model.latent(data, one_draw(self.draws, draw))).rows(slice(None))

    def _each_draw(
        self, work: Callable[[Draw, Stream], Array], shape: tuple[int, ...], seed: Stream
    ) -> Array:
        def one(draw: int, stream: Stream) -> Array:
            return work(one_draw(self.draws, draw), stream)

        return each_draw(one, (*draws_shape(self.draws), *shape), self.pace, seed)

    def log_likelihoods(self, data: Data, seed: Stream) -> Array:
        check_pointwise((*draws_shape(self.draws), len(data)))
        spaced = np.linspace(0, math.prod(draws_shape(self.draws)) - 1, _TRIAL_DRAWS).astype(int)
        trials = [one_draw(self.draws, draw) for draw in spaced]
        of_cells = row_likelihoods(_leaving_new_sites(self.model), data, trials, seed)
        if data.box is None:
            return self._each_draw(of_cells, (len(data),), seed)
        of_box = row_likelihoods(self.model, data.unseen(), trials, seed)
        says_nothing = ((data.cells.lower == data.box.lower) & (data.cells.upper == data.box.upper)).all(
            axis=1
        )

        def truncated(draw: Draw, stream: Stream) -> Array:
            return np.where(says_nothing, 0.0, of_cells(draw, stream) - of_box(draw, stream))

        return self._each_draw(truncated, (len(data),), seed)

    def _filled(
        self,
        fixed: Array,
        rows: np.ndarray,
        part: Packed,
        work: Callable[[Draw, Stream], Array],
        seed: Stream,
    ) -> Array:
        """`fixed` at each draw, with what `work` gives for the present cells of `part`: those rows."""
        sources = np.flatnonzero(part.data.is_present)
        if len(sources) == fixed.size:
            return self._each_draw(work, fixed.shape, seed)
        targets = (rows[:, None] * fixed.shape[1] + part.columns).ravel()[sources]

        def one(draw: Draw, stream: Stream) -> Array:
            values = fixed.copy()
            values.ravel()[targets] = work(draw, stream).take(sources)
            return values

        return self._each_draw(one, fixed.shape, seed)

    def errors(self, data: Data, seed: Stream) -> Array:
        """Draw the present cells' latent normals given the cells, less the means that each draw fixes."""
        part = packed(self.model, data)
        assert isinstance(part.model.outcomes, Measured)
        measured = part.model.outcomes.of_rows(part.data)

        def one(draw: Draw, stream: Stream) -> Array:
            latent = _realised(part, draw, stream)
            return measured.errors(latent, stream) + (latent.means - part.model.means(part.data, draw))

        return self._filled(np.zeros(data.cells.lower.shape), np.arange(len(data)), part, one, seed)

    def predictions(self, data: Data, seed: Stream) -> Array:
        fixed = self.model.outcomes.recorded(data)
        rows = np.flatnonzero((np.isnan(fixed) & data.is_present).any(axis=1))
        fixed = np.where(data.is_present, fixed, self.model.outcomes.absent_value)
        if len(rows) == 0:
            return self._each_draw(lambda *_: fixed, fixed.shape, seed)
        part = packed(self.model, data.take(rows))
        is_unknown = part.model.latent(part.data, one_draw(self.draws, 0)).has_unknown_effects
        if self.model.outcomes.margins and not part.data.cells.is_missing[is_unknown].all():
            warn_of_sampled_effects()
        simulate = part.model.outcomes.of_rows(part.data).simulate
        return self._filled(
            fixed, rows, part, lambda draw, stream: simulate(_realised(part, draw, stream), stream), seed
        )

"""The average over a table's units of something that is computed at each draw."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._base.types import Array, Indices
from ..._running.plan import as_cores
from ..._running.workers import on_threads
from ..each_draw import Pace
from ..parameters import Draw, Draws, draws_shape, one_draw
from .scenes import Scene

# From some units and draws to (draw, unit, quantity).
Measure = Callable[[Indices, Sequence[Draw]], Array]
_BLOCK = 20  # draws that are computed together
_CHUNK = 50_000  # units
_LEAST_DRAWS = 400


class Averager:
    """Exact for up to `scene.most_units` units.

    With more, the average over all of them at the posterior mean is moved, for each draw, by the change in a
    random sample of them. That has no bias, and widens an interval by a few percent at most.
    Groups' effects change by too much for that, so such a model takes all its units, at fewer draws.
    """

    def __init__(self, scene: Scene, weights: Array, draws: Draws, pace: Pace, most_draws: int) -> None:
        total = int(np.prod(draws_shape(draws)))
        has_groups = scene.quantities.model.has_groups
        if has_groups:
            most_draws = min(most_draws, max(_LEAST_DRAWS, most_draws * scene.most_units // len(weights)))
        chosen = np.linspace(0, total - 1, min(total, most_draws)).astype(int)
        self.draws = [one_draw(draws, int(index)) for index in chosen]
        self.centre = {name: values.mean(axis=(0, 1)) for name, values in draws.items()}
        self.rows = scene.rows(scene.table)
        self.cores = as_cores(pace.cores)
        self.units = np.flatnonzero(weights)
        self.chunks = np.array_split(self.units, -(-len(self.units) // _CHUNK))
        self.weights = weights / weights.sum()
        self.emphases = scene.quantities.are_defined(self.rows) * scene.emphases()
        self.samples = None
        if len(self.units) > scene.most_units and not has_groups:
            shape = -(-len(self.draws) // _BLOCK), scene.most_units
            self.samples = np.random.default_rng(0).choice(len(weights), shape, p=self.weights)

    def _sum(self, measure: Measure, units: Indices, weights: Array, draws: Sequence[Draw]) -> Array:
        values = measure(units, draws)
        masks = np.tile(self.emphases[units], values.shape[-1] // self.emphases.shape[1])
        return np.einsum("dnq,nq->dq", values, masks * weights[:, None])

    def _block(self, measure: Measure, start: int) -> Array:
        draws = self.draws[start : start + _BLOCK]
        if self.samples is None:
            return np.sum(
                [self._sum(measure, each, self.weights[each], draws) for each in self.chunks], axis=0
            )
        units = self.samples[start // _BLOCK]
        sums = self._sum(measure, units, np.full(len(units), 1 / len(units)), [self.centre, *draws])
        return sums[1:] - sums[0]

    def __call__(self, measure: Measure) -> Array:
        """(draw, quantity). The measure may give several sets of the quantities, side by side."""
        tasks = [partial(self._block, measure, start) for start in range(0, len(self.draws), _BLOCK)]
        sums = np.concatenate(on_threads(tasks, self.cores))
        if self.samples is not None:
            tasks = [
                partial(self._sum, measure, each, self.weights[each], [self.centre]) for each in self.chunks
            ]
            sums += np.sum(on_threads(tasks, self.cores), axis=0)
        shares = self.weights @ self.emphases
        with np.errstate(invalid="ignore"):
            return sums / np.tile(shares, sums.shape[1] // len(shares))

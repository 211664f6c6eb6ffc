"""The average over a table's units of something that is computed at each draw."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ..._base.types import Array, Indices
from ..._running.plan import as_cores
from ..._running.workers import on_threads
from ..each_draw import Pace
from ..parameters import Draw, Draws, draws_shape, one_draw
from .populations import Population

# From some units and draws to (draw, unit, quantity).
Measure = Callable[[Indices, Sequence[Draw]], Array]
_BLOCK = 20  # draws that are computed together
_CHUNK = 50_000  # units
_LEAST_DRAWS = 400


class Averager:
    """Exact for up to `population.most_units` units in each subgroup.

    With more, the average over all of them at the posterior mean is moved, for each draw, by the change in a
    random sample of them. That has no bias, and widens an interval by a few percent at most.
    Groups' effects change by too much for that, so such a model takes all its units, at fewer draws.
    """

    def __init__(
        self,
        population: Population,
        weights: Array,
        subgroup: Indices,
        draws: Draws,
        pace: Pace,
        most_draws: int,
    ) -> None:
        total = int(np.prod(draws_shape(draws)))
        has_groups = population.quantities.model.has_groups
        if has_groups:
            most_draws = min(
                most_draws, max(_LEAST_DRAWS, most_draws * population.most_units // len(weights))
            )
        chosen = np.linspace(0, total - 1, min(total, most_draws)).astype(int)
        self.draws = [one_draw(draws, int(index)) for index in chosen]
        self.rows = population.rows(population.table)
        self.cores = as_cores(pace.cores)
        units = np.flatnonzero(weights)
        self.units = units[np.argsort(subgroup[units], kind="stable")]
        self.chunks = np.array_split(self.units, -(-len(self.units) // _CHUNK))
        self.subgroup = subgroup
        self.count = int(subgroup[units].max()) + 1
        self.weights = weights / weights.sum()
        self.emphases = population.quantities.are_defined(self.rows) * population.emphases()
        self.samples = None
        if len(units) > population.most_units * self.count and not has_groups:
            self.centre = {name: values.mean(axis=(0, 1)) for name, values in draws.items()}
            self.samples = self._sampled(population.most_units)

    def _sampled(self, size: int) -> tuple[Indices, Array]:
        """For each block of draws, so many units of each subgroup; and the weights that they take."""
        rng = np.random.default_rng(0)
        shape = -(-len(self.draws) // _BLOCK), size
        members = [self.units[self.subgroup[self.units] == each] for each in range(self.count)]
        shares = [self.weights[own].sum() for own in members]
        samples = [rng.choice(own, shape, p=self.weights[own] / share) for own, share in zip(members, shares)]
        return np.hstack(samples), np.repeat(shares, size) / size

    def _sum(self, measure: Measure, units: Indices, weights: Array, draws: Sequence[Draw]) -> Array:
        """(draw, subgroup, quantity). The units are in the order of their subgroups."""
        values = measure(units, draws)
        masks = np.tile(self.emphases[units] * weights[:, None], values.shape[-1] // self.emphases.shape[1])
        ends = np.searchsorted(self.subgroup[units], np.arange(self.count + 1))
        sums = [np.einsum("dnq,nq->dq", values[:, a:b], masks[a:b]) for a, b in pairwise(ends)]
        return np.stack(sums, axis=1)

    def _block(self, measure: Measure, start: int) -> Array:
        draws = self.draws[start : start + _BLOCK]
        if self.samples is None:
            return np.sum(
                [self._sum(measure, each, self.weights[each], draws) for each in self.chunks], axis=0
            )
        units, weights = self.samples
        sums = self._sum(measure, units[start // _BLOCK], weights, [self.centre, *draws])
        return sums[1:] - sums[0]

    def __call__(self, measure: Measure) -> Array:
        """(draw, subgroup, quantity). The measure may give several sets of the quantities, side by side."""
        tasks = [partial(self._block, measure, start) for start in range(0, len(self.draws), _BLOCK)]
        sums = np.concatenate(on_threads(tasks, self.cores))
        if self.samples is not None:
            tasks = [
                partial(self._sum, measure, each, self.weights[each], [self.centre]) for each in self.chunks
            ]
            sums += np.sum(on_threads(tasks, self.cores), axis=0)
        shares = np.array(
            [(self.weights * (self.subgroup == each)) @ self.emphases for each in range(self.count)]
        )
        with np.errstate(invalid="ignore"):
            return sums / np.tile(shares, sums.shape[2] // shares.shape[1])

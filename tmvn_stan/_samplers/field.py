"""Gibbs sampling of a sparse field: colour classes, over-relaxation, and coarse moves for the long waves."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array, Rng
from .._kernels.sparse.field import (
    DRAW,
    LOWER,
    PROLONG,
    PULL,
    REFLECT,
    RELAX,
    RESTRICT,
    UPPER,
    VALUE,
    conditional_means,
    cycles,
)
from .._problem.sparse import SparseProblem
from . import costs
from .base import Chain
from .field_base import NO_SUMS, FieldSampler, folded
from .hierarchy import build_hierarchy

_FEW_REFLECTIONS, _TIGHT = 3, 0.7  # with more, or a tighter coupling, coarse moves repay their cost
_PROBING_STEPS, _LOUD = 8, 1e12  # so loud that the steps' own noise does not count


def _schedule(level: int, levels: int, reflections: int) -> list[tuple[int, int]]:
    """A V-cycle. With no reflections, one over-relaxed pass does for them and the draw."""
    own = [(DRAW if reflections else RELAX, level)] + [(REFLECT, level)] * reflections
    if level + 1 == levels:
        return own
    return [*own, (RESTRICT, level), *_schedule(level + 1, levels, min(reflections, 20)), (PROLONG, level)]


class FieldGibbs(FieldSampler):
    default_warmup = 100

    def __init__(self, problem: SparseProblem) -> None:
        field, self.given = problem.field(), problem.statement
        self.factor = problem.known_factor
        self.hierarchy = hierarchy = build_hierarchy(field.precision)
        self.sites, self.units = field.sites[hierarchy.order], hierarchy.units
        self.df, self.dim, self.rest = None if math.isinf(field.df) else field.df, field.dim, field.rest
        self.blank = np.zeros((4, sum(hierarchy.sizes) + 1))
        self.blank[PULL, : len(self.sites)] = field.pull[hierarchy.order] * self.units
        for row, bound in ((LOWER, field.lower), (UPPER, field.upper)):
            self.blank[row, : len(self.sites)] = bound[hierarchy.order] / self.units
        self.show(np.empty(0, np.intp))
        self.use(2)

    @property
    def name(self) -> str:
        return "gibbs"

    def use(self, reflections: int) -> None:
        sizes, entries, couplings = (
            self.hierarchy.sizes,
            self.hierarchy.entries,
            self.hierarchy.levels.couplings,
        )
        coarse = reflections > _FEW_REFLECTIONS or np.abs(couplings[: entries[0]]).max(initial=0) > _TIGHT
        self.reflections, self.schedule = (
            reflections,
            np.array(_schedule(0, len(sizes) if coarse else 1, reflections)),
        )
        self.step_cost = sum(
            costs.field_pass(
                sizes[level], entries[level] * (operation != PROLONG), operation in (DRAW, RELAX)
            )
            for operation, level in self.schedule.tolist()
        )

    def _slow_waves(self, rng: Rng) -> Array:
        """What the steps leave of a noise, at twice the size that so many waves would have in a draw.

        Chains that all started with none of it would agree, however slowly it moved.
        """
        state, size = np.zeros_like(self.blank), len(self.sites)
        state[LOWER], state[UPPER], state[VALUE, :size] = -np.inf, np.inf, _LOUD * rng.normal(size=size)
        model = self.hierarchy.levels, self.schedule, None, self.dim, 0.0
        for _ in range(_PROBING_STEPS):
            cycles(rng, *model, state, self.shown, self.output, np.empty((1, self.width)), NO_SUMS)
        means = np.empty(size)
        conditional_means(self.hierarchy.levels, state, 0, means)
        left = state[VALUE, :size]
        squares = np.square(left).sum()
        energy = max((left * (left - means)).sum(), 1e-15 * squares)
        return 2 * left / _LOUD * math.sqrt(squares / energy)

    def start(self, rng: Rng) -> Chain:
        state, size = self.blank.copy(), len(self.sites)
        low, high = state[LOWER, :size], state[UPPER, :size]
        scatter = 2 * rng.normal() + rng.normal(size=size) + self._slow_waves(rng)
        if self.factor is not None:  # a smooth field has more slow waves than any probing finds
            scatter += self.factor.draw(rng)[self.sites] / self.units
        state[VALUE, :size] = folded(scatter, low, high)
        return Chain(rng, state, state=NO_SUMS)

    def advance(self, chain: Chain, out: Array) -> int:
        out = out[: 1 + int(costs.SLICE / self.step_cost)]
        model = self.hierarchy.levels, self.schedule, self.df, self.dim, self.rest
        cycles(chain.rng, *model, chain.offsets, self.shown, self.output, out, chain.state)
        chain.cost += len(out) * self.step_cost
        return len(out)

    def describe(self, chains: list[Chain]) -> dict[str, int]:
        return {"reflections": self.reflections}

"""What a native sampler is. Costs are modelled nanoseconds: counted work, never a clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.types import Array, Rng
from .._kernels.chains.walls import Walls, chord, sequential_draw
from .._problem.form import Form
from . import costs


@dataclass
class Chain:
    rng: Rng
    offsets: Array  # see _kernels.chains.walls
    travel_time: float = 0.0
    cost: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    state: Any = None  # whatever else its sampler keeps


class Sampler:
    """What the driver runs: a source of steps, each of `width` values."""

    independent = False
    default_warmup = 1000
    patience = 400 * costs.SECOND  # how long its chains may be run on, if they have not mixed
    step_cost: float
    width: int

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def check_effort(self, steps: int) -> None:
        """Raise RuntimeError if so many steps are hopeless."""

    def start(self, rng: Rng) -> Chain:
        return Chain(rng, np.empty(0))

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        """`run(count, keep)` takes `count` steps and returns the last `keep` of them."""
        run(steps, 0)

    def advance(self, chain: Chain, out: Array) -> int:
        """Fill leading rows of `out` with the next steps, within about costs.SLICE. Returns how many."""
        raise NotImplementedError

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        """Figures for `Fit.info`."""
        return {}


class FormSampler(Sampler):
    """A method, prepared for one form. Keyword-only arguments of `__init__` are its options."""

    def __init__(self, form: Form) -> None:
        self.form, self.width = form, form.dim


class MarkovSampler(FormSampler):
    """A sampler whose chains start from dispersed feasible points."""

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        _, lower, upper = form.walls
        whitener = np.empty((0, 0)) if form.is_normal else form.whitener
        self.walls = Walls(form.mean, form.lower, form.upper, lower, upper, form.df, whitener, form.cuts)
        self.mixing_cost = costs.mixing(form)

    def offsets(self, point: Array) -> Array:
        centred = point - self.form.mean
        return np.concatenate([centred, self.form.cuts @ centred])

    def start(self, rng: Rng) -> Chain:
        form = self.form
        # Coupled draws follow a ridge but can be driven far out by it; uncoupled ones do neither.
        points = [
            sequential_draw(rng, form.mean, form.root, form.lower, form.upper, c) for c in (True, False)
        ]
        with np.errstate(all="ignore"):
            coupled, uncoupled = (np.square(form.whitener @ (point - form.mean)).sum() for point in points)
        offsets = self.offsets(points[0] if coupled <= uncoupled else points[1])
        if form.inside is not None:
            inside = self.offsets(form.inside)
            reach = chord((offsets - inside)[None], 0, inside, self.walls.lower, self.walls.upper, 0)[1]
            offsets = inside + (offsets - inside) * min(1.0, reach * rng.uniform(0.5, 0.95))
        return Chain(rng, offsets)

    def resynchronise(self, chain: Chain) -> None:
        """The cuts' offsets are updated step by step, so recompute them before rounding builds up."""
        if not self.form.is_box:
            chain.offsets[self.form.dim :] = self.form.cuts @ chain.offsets[: self.form.dim]

    def advance(self, chain: Chain, out: Array) -> int:
        count = min(len(out), 1 + int(costs.SLICE / self.step_cost))
        self.resynchronise(chain)
        self.step(chain, out[:count])
        chain.cost += count * self.step_cost
        return count

    def step(self, chain: Chain, out: Array) -> None:
        """Fill every row of `out`."""
        raise NotImplementedError

"""The slice sampler of Damien and Walker (2001): uniform moves within a random ellipsoid."""

from __future__ import annotations

import math

from .._base.types import Array, Rng
from .._kernels.chains.walls import Walls, chord, draw_spread, record
from .._kernels.jit import kernel
from .._kernels.linear import add_row, row_dot
from .._kernels.scalar.variates import exponential, uniform
from .._problem.form import Form
from . import costs
from .base import Chain, MarkovSampler
from .coordinatewise import Conditionals, full_conditionals


@kernel
def _passes(rng: Rng, walls: Walls, given: Conditionals, offsets: Array, out: Array) -> None:
    mean, box_lower, box_upper, lower, upper, df, _, _ = walls
    regression, sd, rates = given
    dim = len(mean)
    for row in range(len(out)):
        spread = 1.0 if df == math.inf else draw_spread(rng, walls, offsets)
        # The latent height under the density, kept as the amount by which the quadratic form may grow.
        room = 2.0 * exponential(rng)
        for i in range(dim):
            centre, scale, old = row_dot(regression, i, offsets, dim), sd[i] * spread, offsets[i]
            radius = scale * math.sqrt(max(room, 0.0) + ((old - centre) / scale) ** 2)
            back, forward = chord(rates, i, offsets, lower, upper, dim)
            low = max(lower[i], centre - radius, old + back)
            high = min(upper[i], centre + radius, old + forward)
            new = offsets[i] = low + (high - low) * uniform(rng)
            room -= (new - old) * (new + old - 2.0 * centre) / (scale * scale)
            if len(rates):
                add_row(offsets, new - old, rates, i, len(offsets))
        record(out, row, offsets, mean, box_lower, box_upper)


class Slice(MarkovSampler):
    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self.given = full_conditionals(form)
        self.step_cost = costs.sweep(form) + self.mixing_cost

    def step(self, chain: Chain, out: Array) -> None:
        _passes(chain.rng, self.walls, self.given, chain.offsets, out)

"""Geweke's (1991, sections 3 and 4) Gibbs sampler. A step is a pass of `dim` updates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.inputs import as_choice
from .._base.types import Array, Indices, Rng
from .._kernels.chains.walls import Walls, chord, draw_spread, record
from .._kernels.jit import kernel
from .._kernels.linear import add_row, row_dot
from .._kernels.scalar.univariate import draw_between
from .._problem.form import Form
from . import costs
from .base import Chain, MarkovSampler
from .blocks import block_passes, prepare_blocks
from .coordinatewise import Conditionals, full_conditionals

_SCANS = ("systematic", "random", "permutation")


@kernel
def _passes(
    rng: Rng, walls: Walls, df: float | None, given: Conditionals, visits: Indices, offsets: Array, out: Array
) -> None:
    mean, box_lower, box_upper, lower, upper, _, _, _ = walls
    regression, sd, rates = given
    dim = len(mean)
    for row in range(len(out)):
        spread = 1.0
        if df is not None:
            spread = draw_spread(rng, walls, offsets)
        scan = row if len(visits) > 1 else 0
        for position in range(dim):
            i = visits[scan, position]
            low, high, old = lower[i], upper[i], offsets[i]
            if len(rates):
                back, forward = chord(rates, i, offsets, lower, upper, dim)
                low, high = max(low, old + back), min(high, old + forward)
            if low < high:
                offsets[i] = draw_between(
                    rng, row_dot(regression, i, offsets, dim), sd[i] * spread, low, high
                )
            if len(rates):
                add_row(offsets, offsets[i] - old, rates, i, len(offsets))
        record(out, row, offsets, mean, box_lower, box_upper)


class Gibbs(MarkovSampler):
    def __init__(
        self, form: Form, *, scan: str = "systematic", blocks: Sequence[Indices] | None = None
    ) -> None:
        super().__init__(form)
        self.scan = as_choice("scan", scan, _SCANS)
        self.given = full_conditionals(form)
        self.blocks = None if blocks is None else prepare_blocks(form, self.given, blocks)
        self.step_cost = costs.sweep(form) + self.mixing_cost
        if self.blocks is not None:
            self.step_cost += sum(map(costs.block, np.diff(self.blocks.starts).tolist()))

    def _visits(self, rng: Rng, passes: int, count: int) -> Indices:
        """The order of the updates, a row a pass; one row serves every pass."""
        if self.scan == "systematic":
            return np.arange(count, dtype=np.intp)[None]
        if self.scan == "random":
            return rng.integers(count, size=(passes, count), dtype=np.intp)
        return np.ascontiguousarray(
            rng.permuted(np.tile(np.arange(count, dtype=np.intp), (passes, 1)), axis=1)
        )

    def step(self, chain: Chain, out: Array) -> None:
        if self.blocks is None:
            visits = self._visits(chain.rng, len(out), self.form.dim)
            _passes(chain.rng, self.walls, self.form.kernel_df, self.given, visits, chain.offsets, out)
        else:
            visits = self._visits(chain.rng, len(out), len(self.blocks.starts) - 1)
            block_passes(chain.rng, self.walls, self.blocks, visits, chain.offsets, out)

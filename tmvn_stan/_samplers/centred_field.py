"""A field whose precision ignores its level, and whose sum is fixed."""

from __future__ import annotations

import math

from .._base.types import Array
from .._kernels.sparse.field import VALUE, cycles, record_field
from . import costs
from .base import Chain
from .field import FieldGibbs
from .field_base import NO_SUMS


class CentredGibbs(FieldGibbs):
    """With no bounds, every move commutes with a shift of the level. So centring after a step is exact."""

    def advance(self, chain: Chain, out: Array) -> int:
        out = out[: 1 + int(costs.SLICE / self.step_cost)]
        values = chain.offsets[VALUE, : len(self.sites)]
        normal = self.hierarchy.levels, self.schedule, None, self.dim, 0.0
        for row in range(len(out)):
            cycles(chain.rng, *normal, chain.offsets, self.shown, self.output, out[row : row + 1], NO_SUMS)
            values -= values @ self.units / len(values) / self.units
            spread = 1.0 if self.df is None else math.sqrt(self.df / chain.rng.chisquare(self.df + 1))
            shown = spread * values
            record_field(shown, self.shown, self.output, out[row], chain.state)
            out[row, -1] = shown[: len(shown) // 2].mean()  # the whole field's sum says nothing
        chain.cost += len(out) * self.step_cost
        return len(out)

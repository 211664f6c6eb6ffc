"""What the accept-reject samplers share: a pilot, a refusal when it is hopeless, and the acceptance rate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.types import Array
from .._running.plan import generator
from . import costs
from .base import Chain, FormSampler

_PILOT_COST = 0.4 * costs.SECOND
_HOPELESS_COST = 600 * costs.SECOND


class ExactSampler(FormSampler):
    independent = True
    advice: str

    def attempt(self, chain: Chain, out: Array, cost: float) -> tuple[int, int]:
        """Spend about `cost` on filling `out`, and add it to the chain. Returns rows filled and proposals."""
        raise NotImplementedError

    def expect(self, draws: int) -> None:
        """Told how many draws are wanted in all, before a pilot or a run."""

    def pilot(self, draws: int = 8, budget: float = _PILOT_COST) -> tuple[float, float]:
        """The cost of a draw and the acceptance rate. Its seed is fixed, so these belong to the problem."""
        chain, out = self.start(generator(0)), np.empty((draws, self.form.dim))
        filled, proposals = self.attempt(chain, out, min(budget, _PILOT_COST))
        return (chain.cost / filled if filled else math.inf), max(filled, 1) / proposals

    def check_effort(self, steps: int) -> None:
        self.expect(steps)
        cost, rate = self.pilot()
        if cost * steps > _HOPELESS_COST:
            raise RuntimeError(
                f"The acceptance rate is {'below' if math.isinf(cost) else 'about'} {rate:.1g}, "
                f"so {steps:,} exact draws are out of reach. {self.advice}"
            )

    def advance(self, chain: Chain, out: Array) -> int:
        filled, proposals = self.attempt(chain, out, costs.SLICE)
        chain.counts.update(accepted=filled, proposals=proposals)
        return filled

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        accepted, proposals = (
            sum(chain.counts[key] for chain in chains) for key in ("accepted", "proposals")
        )
        return {"acceptance_rate": accepted / proposals}

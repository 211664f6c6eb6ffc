"""Botev's (2017) minimax tilting: independent exact draws."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._kernels.boxes.tilted import accept_reject
from .._problem.form import Form
from .._problem.tilt import tilt_of
from . import costs
from .base import Chain
from .exact import ExactSampler
from .tilted_blocks import LEAST_DRAWS, accept_reject_blocks, suits_blocks


class Tilting(ExactSampler):
    advice = "Use sample(method='hmc'), or sample(method='auto'), whose Markov chains need no acceptance."

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        _, self.proposal, self.cuts = tilt_of(form)
        self.in_blocks, self.two_sided = False, float(np.isfinite(form.upper - form.lower).mean())
        self.variable_cost = costs.tilted_variable(form.dim, self.two_sided)

    def expect(self, draws: int) -> None:
        self.in_blocks = draws >= LEAST_DRAWS and suits_blocks(self.form)

    def attempt(self, chain: Chain, out: Array, cost: float) -> tuple[int, int]:
        if self.in_blocks:
            each = costs.lane_variable(self.form.dim, self.two_sided)
            filled, proposals, work = accept_reject_blocks(
                chain.rng, self.proposal, out, 1 + int(cost / each)
            )
            chain.cost += work * each
        else:
            budget = 1 + int(cost / self.variable_cost)
            filled, proposals, work = accept_reject(chain.rng, self.proposal, self.cuts, out, budget)
            chain.cost += (work - costs.UNUSED_DRAW * proposals) * self.variable_cost
        return filled, proposals

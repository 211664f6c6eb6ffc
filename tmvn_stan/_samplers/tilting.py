"""Botev's (2017) minimax tilting: independent exact draws."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._kernels.tilted import accept_reject
from .._problem.form import Form
from .._problem.tilt import tilt_of
from .base import Chain
from .exact import ExactSampler
from .tilted_blocks import LEAST_ROWS, accept_reject_blocks, suits_blocks


def setup_cost(form: Form) -> float:
    return (
        (2.5 * form.dim**3 / 6 + 2e4 * form.dim**0.5)
        * (1 if form.is_box else 30)
        * (1 if form.is_normal else 4)
    )


class Tilting(ExactSampler):
    advice = "Use sample(method='hmc'), or sample(method='auto'), whose Markov chains need no acceptance."

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        _, self.proposal, self.cuts = tilt_of(form)
        two_sided = float(np.isfinite(form.upper - form.lower).mean())
        self.in_blocks = suits_blocks(form)
        self.variable_cost = 22 + 22 * two_sided + form.dim / 30

    def attempt(self, chain: Chain, out: Array, cost: float) -> tuple[int, int]:
        budget = 1 + int(cost / self.variable_cost)
        if self.in_blocks and len(out) >= LEAST_ROWS:
            filled, proposals, work = accept_reject_blocks(chain.rng, self.proposal, out, budget)
        else:
            filled, proposals, work = accept_reject(chain.rng, self.proposal, self.cuts, out, budget)
        chain.cost += (work - 0.7 * proposals) * self.variable_cost
        return filled, proposals

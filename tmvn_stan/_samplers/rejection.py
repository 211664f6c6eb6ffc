"""Naive rejection: draw from the untruncated distribution, and keep what falls in the region."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._kernels.boxes.naive import keep_inside
from .._problem.form import Form
from . import costs
from .base import Chain
from .exact import ExactSampler


class Rejection(ExactSampler):
    advice = "Use method='tilting' or method='auto'."

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self.centre = np.concatenate([form.mean, np.zeros(len(form.cuts))])
        self.lower = np.concatenate([form.lower, form.cut_lower])
        self.upper = np.concatenate([form.upper, form.cut_upper])
        self.wall_cost = costs.naive_wall(form)

    def attempt(self, chain: Chain, out: Array, cost: float) -> tuple[int, int]:
        form, budget = self.form, 1 + int(cost / self.wall_cost)
        filled, proposals, work = keep_inside(
            chain.rng, form.kernel_df, self.centre, form.walls[0], self.lower, self.upper, out, budget
        )
        chain.cost += work * self.wall_cost
        return filled, proposals

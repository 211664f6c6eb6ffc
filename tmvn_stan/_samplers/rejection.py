"""Naive rejection: draw from the untruncated distribution, and keep what falls in the region."""

from __future__ import annotations

import math

import numpy as np

from .._form import Form
from .._kernels.jit import allocating
from .._kernels.linear import row_dot
from .._kernels.mixture import LEAST_MIXING
from .._types import Array, Rng
from .base import Chain
from .exact import ExactSampler


@allocating
def _keep_inside(
    rng: Rng, df: float, centre: Array, normals: Array, lower: Array, upper: Array, out: Array, budget: int
) -> tuple[int, int, int]:
    """Returns the rows filled, the proposals made and the walls examined."""
    dim = out.shape[1]
    white = np.empty(dim)
    filled, proposals, work = 0, 0, 0
    while filled < len(out) and work < budget:
        proposals += 1
        mixing = 1.0 if df == math.inf else math.sqrt(2.0 * rng.standard_gamma(0.5 * df) / df)
        for j in range(len(normals)):
            work += 1
            if j < dim:
                white[j] = rng.standard_normal() / max(mixing, LEAST_MIXING)
            value = centre[j] + row_dot(normals, j, white, min(j + 1, dim))
            if not lower[j] <= value <= upper[j]:
                break
            if j < dim:
                out[filled, j] = value
        else:
            filled += 1
    return filled, proposals, work


class Rejection(ExactSampler):
    advice = "Use method='tilting' or method='auto'."

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self.centre = np.concatenate([form.mean, np.zeros(len(form.cuts))])
        self.lower = np.concatenate([form.lower, form.cut_lower])
        self.upper = np.concatenate([form.upper, form.cut_upper])
        self.wall_cost = 12 + form.dim / 30 + (0 if form.is_normal else 15)

    def attempt(self, chain: Chain, out: Array, cost: float) -> tuple[int, int]:
        form, budget = self.form, 1 + int(cost / self.wall_cost)
        filled, proposals, work = _keep_inside(
            chain.rng, form.df, self.centre, form.walls[0], self.lower, self.upper, out, budget
        )
        chain.cost += work * self.wall_cost
        return filled, proposals

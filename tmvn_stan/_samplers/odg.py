"""The optimal direction Gibbs samplers of Christen, Fox and Santana-Cibrian (2015).

A step is one move along one direction e, as in the paper. With A the precision, its length has the
precision e'Ae and the mean -e'A(x - mu) / e'Ae, which are inner products of whitened vectors.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from .._base.inputs import as_positive
from .._base.types import Array, Rng
from .._kernels.chains.walls import Walls, chord, draw_spread, record
from .._kernels.jit import kernel
from .._kernels.linear import add_row, row_dot, rows_dot
from .._kernels.scalar.univariate import draw_between
from .._problem.form import Form
from . import costs
from .base import Chain, MarkovSampler


@kernel
def _moves(
    rng: Rng, walls: Walls, directions: Array, rates: Array, white: Array, offsets: Array, out: Array
) -> None:
    """Move along each whitened direction in turn; `rates` holds its effect on the walls' offsets."""
    mean, box_lower, box_upper, lower, upper, df, whitener, _ = walls
    dim = len(mean)
    for row in range(len(out)):
        spread = 1.0
        if df < math.inf:
            spread = draw_spread(rng, walls, offsets)
            for j in range(dim):
                white[j] = row_dot(whitener, j, offsets, j + 1)
        variance = 1.0 / rows_dot(directions, row, row, dim)
        centre = -row_dot(directions, row, white, dim) * variance
        back, forward = chord(rates, row, offsets, lower, upper, 0)
        length = draw_between(rng, centre, math.sqrt(variance) * spread, back, forward)
        add_row(white, length, directions, row, dim)
        add_row(offsets, length, rates, row, len(offsets))
        record(out, row, offsets, mean, box_lower, box_upper)


class _DirectionGibbs(MarkovSampler):
    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self.normals = form.walls[0]
        self.step_cost = costs.direction_move(form.dim, len(self.normals))
        self.default_warmup = max(1000, 50 * form.dim)

    def directions(self, rng: Rng, count: int) -> tuple[Array, Array]:
        raise NotImplementedError

    def step(self, chain: Chain, out: Array) -> None:
        white = self.form.whitener @ chain.offsets[: self.form.dim]
        _moves(chain.rng, self.walls, *self.directions(chain.rng, len(out)), white, chain.offsets, out)


class Odg1(_DirectionGibbs):
    """Directions drawn from the untruncated normal, centred."""

    def directions(self, rng: Rng, count: int) -> tuple[Array, Array]:
        white = rng.standard_normal((count, self.form.dim))
        return white, white @ self.normals.T


class Odg2(_DirectionGibbs):
    """Eigenvectors of the precision, with weights eigenvalue^-b for b ~ Beta(alpha, beta)."""

    def __init__(self, form: Form, *, alpha: float = 1.0, beta: float = 9.0) -> None:
        super().__init__(form)
        self.alpha, self.beta = as_positive("alpha", alpha), as_positive("beta", beta)
        _, sds, axes = linalg.svd(form.root)
        self.axes = np.ascontiguousarray(axes)
        self.rates = self.axes @ self.normals.T
        self.log_variance = 2 * np.log(np.maximum(sds / sds[0], 1e-150))

    def directions(self, rng: Rng, count: int) -> tuple[Array, Array]:
        totals = np.exp(np.outer(rng.beta(self.alpha, self.beta, count), self.log_variance)).cumsum(axis=1)
        chosen = (totals[:, :-1] < (rng.random(count) * totals[:, -1])[:, None]).sum(axis=1)
        return self.axes[chosen], self.rates[chosen]

"""Exact Hamiltonian dynamics on a sparse factor, for smooth fields, whose long waves no local sweep moves."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._base.types import Array, Rng
from .._kernels.chains.orbits import INDEX_BITS
from .._kernels.sparse import field_dynamics as dynamics
from .._problem.sparse import SparseProblem
from .._problem.sparse_factor import factorise
from . import costs
from .base import Chain
from .field_base import NO_SUMS, FieldSampler, folded

MOST_SITES = INDEX_BITS
_MOST_COVARIANCES = 2**25  # 256 MiB
_LONGEST_TRAJECTORY = 0.5 * costs.SECOND


def _triangle(W: sparse.csr_array) -> dynamics.Triangle:
    per_diagonal = 1 / W.diagonal()
    left = sparse.csr_array(sparse.diags_array(per_diagonal) @ sparse.tril(W, -1))
    return dynamics.Triangle(
        left.indptr.astype(np.uint32), left.indices.astype(np.uint32), left.data, per_diagonal
    )


class FieldHmc(FieldSampler):
    default_warmup = 40
    name = "hmc"

    def __init__(self, problem: SparseProblem) -> None:
        """Raises ValueError if the cells that are not observed have no factor within the limits."""
        field = problem.field()
        W, order = factorise(field.precision) if problem.observed.any() else problem.factor
        self.given = problem.statement
        self.sites = field.sites[order]
        self.units = np.ones(len(order))
        self.factor = _triangle(W)
        centre = field.pull[order]
        dynamics.solve_transposed(self.factor, centre)
        rest = max(field.rest - float(centre @ centre), 0.0)
        dynamics.solve(self.factor, centre)
        self.box = dynamics.Box(
            centre, field.lower[order] - centre, field.upper[order] - centre, np.empty((0, 0))
        )
        is_student = math.isfinite(field.df)
        self.mixture = (
            dynamics.Mixture(field.df + field.dim - len(order), field.df + rest) if is_student else None
        )
        self.solve_cost = costs.sparse_solve(len(order), W.nnz)
        self.free_cost = costs.field_trajectory(len(order), W.nnz) + is_student * self.solve_cost
        self.expect(0.0)
        self.show(np.empty(0, np.intp))

    def expect(self, bounces: float) -> None:
        """Set the costs, for so many bounces a trajectory."""
        sides = int(np.isfinite(self.box.lower).any()) + int(np.isfinite(self.box.upper).any())
        self.bounce_cost = costs.field_bounce(len(self.sites), sides)
        if not len(self.box.covariance):
            self.bounce_cost += 1.5 * self.solve_cost
        self.step_cost = self.free_cost + bounces * self.bounce_cost

    def store_covariance(self) -> None:
        """If it fits, since that makes a bounce tens of times cheaper."""
        size = len(self.sites)
        if size**2 > _MOST_COVARIANCES:
            return
        covariance = np.zeros((size, size))
        for site in np.flatnonzero(np.isfinite(self.box.lower) | np.isfinite(self.box.upper)).tolist():
            dynamics.covariance_row(self.factor, site, covariance[site])
        self.box = self.box._replace(covariance=covariance)
        self.expect(0.0)

    def start(self, rng: Rng) -> Chain:
        scatter = rng.standard_normal(len(self.sites))
        dynamics.solve(self.factor, scatter)
        offsets = folded(scatter, self.box.lower, self.box.upper)
        return Chain(rng, np.array([self.box.centre + offsets, offsets]), state=NO_SUMS)

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        chain.counts["warming"] = 1
        run(steps, 0)

    def advance(self, chain: Chain, out: Array) -> int:
        out = out[: 1 + int(costs.SLICE / self.free_cost)]
        course = dynamics.Course(
            cap=max(100, int(_LONGEST_TRAJECTORY / self.bounce_cost)),
            budget=int(costs.SLICE / self.bounce_cost),
            is_exact=not chain.counts["warming"],
        )
        display = dynamics.Display(self.shown, self.output, chain.state)
        filled, bounces, capped = dynamics.trajectories(
            chain.rng, self.factor, self.box, self.mixture, course, chain.offsets, display, out
        )
        chain.counts.update(steps=filled, bounces=bounces, capped=capped)
        chain.cost += filled * self.free_cost + bounces * self.bounce_cost
        return filled

    def describe(self, chains: list[Chain]) -> dict[str, float]:
        steps = sum(chain.counts["steps"] for chain in chains)
        return {"bounces_per_step": sum(chain.counts["bounces"] for chain in chains) / steps}

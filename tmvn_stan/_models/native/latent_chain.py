"""The native sampler of a latent-normal model: its arrays, its start and its warm-up."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array, Rng
from ..._kernels.cells.arrays import MISSING, OBSERVED, ONE_SIDED, Extras, SortedCells
from ..._kernels.chains.hamiltonian import Dynamics, new_dynamics
from ..._kernels.groups.arrays import GroupArrays
from ..._kernels.regression import arrays
from ..._kernels.regression.joint import Joint
from ..._kernels.scalar.univariate import draw_each
from ..._kernels.sweep import LatentChain, sweeps
from ..._samplers.base import Chain
from ..model import Task
from ..parameters import Draws, Packing, Parameter
from .reporting import reported
from .sorted_cells import count_of, knee_of, new_scratch, plain_bounds, sort_cells
from .sweep_plan import SweepPlan
from .sweeps import Sweeps

_TURN = 2.4
_LONE_TURN = 1.9  # with nothing else to stir the chain, a longer turn leaves the sds slow
_LONGEST_STEP, _MOST_STEPS = 1.25, 10


def _jittered(rng: Rng, Omega: Array) -> Array:
    """A correlation matrix near Omega, by some 0.4 in each partial correlation's Fisher z."""
    factor = np.linalg.cholesky(Omega)
    factor += np.tril(rng.normal(0, 0.4, Omega.shape), -1) * np.diag(factor)[:, None]
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return np.where(np.eye(len(Omega)), 1.0, factor @ factor.T)


class LatentGibbs(Sweeps):
    def __init__(self, task: Task, plan: SweepPlan) -> None:
        super().__init__(task)
        self.plan = plan
        outcomes = range(plan.outcomes)
        self.cells, self.extras = sort_cells(plan.cells, plan.sigma, plan.weights, plan.counts)
        covariates = np.empty((sum(map(len, plan.covariates)), plan.rows))
        self.model = arrays.Regression(
            covariates=np.concatenate(plan.covariates, out=covariates),
            offsets=plan.offsets,
            blocks=plan.blocks(),
            first_cutpoint=np.array([plan.first_cutpoint.get(k, -1) for k in outcomes], np.intp),
            own_gaps=np.array([plan.own_gaps.get(k, 0) for k in outcomes], np.intp),
            pooled_gaps=np.array(plan.pooled_gaps, np.intp),
            loc=np.concatenate(plan.loc),
            precision=np.concatenate(plan.scale) ** -2.0,
            sigma_scale=plan.sigma_scale,
            knee=knee_of(self.extras, self.cells),
            eta=float(plan.eta),
            gap_scale=plan.gap_scale,
        )
        self.gram = covariates @ covariates.T if plan.draws_jointly else np.empty((0, 0))
        self.own_packing = Packing(
            {
                "beta": Parameter({"coefficient": range(len(self.model.loc))}),
                "sigma": Parameter({"outcome": outcomes}),
                "cutpoints": Parameter({"cutpoint": range(len(plan.cutpoints))}),
                "Omega": Parameter({"outcome": outcomes, "other_outcome": outcomes}, is_correlation=True),
            }
        )
        self.width = self.own_packing.width
        self.step_cost = plan.cost
        own = self.model.blocks[:, arrays.OWN, arrays.COUNT]
        self.sizes = list(own + plan.outcomes - 1 + (plan.sigma_scale > 0) + self.model.own_gaps)

    def own_draws(self, steps: Array) -> Draws:
        """As one chain, and as the sweep holds them."""
        return self.own_packing.unpacked(steps[None])

    def drawn(self, steps: Array) -> Draws:
        return reported(self.task.model.parts, self.own_draws(steps))

    def means(self, k: int, beta: Array, covariates: Array) -> Array:
        total = self.plan.offsets[k].copy() if len(self.plan.offsets) else np.zeros(self.plan.rows)
        for covariate, coefficient, count in self.model.blocks[k]:
            total += beta[coefficient : coefficient + count] @ covariates[covariate : covariate + count]
        return total

    def _first_state(self, rng: Rng) -> arrays.State:
        plan = self.plan
        beta = np.concatenate(plan.beta)
        for k, root in plan.roots.items():
            first = plan.own[k].first_coefficient
            beta[first : first + len(root)] += root @ rng.standard_normal(len(root))
        return arrays.State(
            beta=beta,
            sigma=plan.sigma * np.exp((plan.sigma_scale > 0) * rng.normal(0, 0.1, plan.outcomes)),
            Omega=_jittered(rng, plan.Omega) if plan.spreads_starts else plan.Omega.copy(),
            cutpoints=np.array(plan.cutpoints, float),
            latent=np.zeros((plan.outcomes, plan.rows)),
            residuals=np.zeros((plan.outcomes, plan.rows)),
        )

    def _start_latent(self, rng: Rng, k: int, state: arrays.State, cells: SortedCells, means: Array) -> None:
        rows = cells.rows[k]
        if k in self.plan.first_cutpoint:
            below = self.extras.level[k, : cells.starts[k, OBSERVED]] + self.plan.first_cutpoint[k] - 1
            cells.lower[k, : len(below)] = state.cutpoints[below]
            cells.upper[k, : len(below)] = state.cutpoints[below + 1]
        low, high = plain_bounds(k, cells)
        drawn = np.empty(len(rows))
        draw_each(rng, means[rows], np.full(len(rows), state.sigma[k]), low, high, drawn)
        state.latent[k, rows] = np.where(low == high, low, drawn)
        state.residuals[k] = state.latent[k] - means

    def _first_dynamics(self) -> Dynamics:
        count, size = self.plan.outcomes, max(self.sizes)
        roots = np.tile(np.eye(size) / (1 + self.plan.total_weight / 4) ** 0.5, (count, 1, 1))
        for k, root in self.plan.roots.items():
            roots[k, : len(root), : len(root)] = root.T
        turn = _TURN if count > 1 or self.plan.groups else _LONE_TURN
        return new_dynamics(roots, size, turn, _LONGEST_STEP, _MOST_STEPS)

    def needed_extras(self) -> Extras | None:
        """None spares the compiling of most kinds of cell."""
        plain = sum(count_of(kind, self.cells) for kind in (ONE_SIDED, OBSERVED, MISSING))
        return self.extras if plain < self.cells.rows.size or len(self.extras.weights) else None

    def start(self, rng: Rng) -> Chain:
        return self.start_with(rng, self.model, None)

    def start_with(self, rng: Rng, model: arrays.Regression, groups: GroupArrays | None) -> Chain:
        plan = self.plan
        count = plan.outcomes
        state = self._first_state(rng)
        cells = self.cells._replace(lower=self.cells.lower.copy(), upper=self.cells.upper.copy())
        for k in range(count):
            self._start_latent(rng, k, state, cells, self.means(k, state.beta, model.covariates))
        scratch = arrays.Scratch(
            by_row=np.zeros((arrays.BY_ROW, plan.rows)),
            small=np.zeros((arrays.SMALL, max(*self.sizes, count))),
            factor=np.zeros((count, count)),
            of_cells=new_scratch(cells, len(plan.cutpoints)),
        )
        drawn = len(model.loc) if plan.draws_jointly else 0
        joint = Joint(
            gram=self.gram,
            system=np.zeros((drawn, drawn)),
            vectors=np.zeros((2, drawn)),
            inverse=np.zeros((count, count)),
            factor=np.zeros((count, count)),
            stretches=np.zeros((count, plan.rows if plan.pooled_gaps else 0)),
        )
        work = arrays.Work(state, cells, scratch)
        own = LatentChain(
            model, self.needed_extras(), plan.penalties, groups, work, self._first_dynamics(), joint
        )
        return Chain(rng, np.empty(0), state=own)

    def sweep(self, chain: Chain, slopes: Array, out: Array) -> None:
        model, extras, penalties, groups, work, dynamics, joint = chain.state
        sweeps(chain.rng, model, extras, penalties, groups, work, dynamics, joint, slopes, out)

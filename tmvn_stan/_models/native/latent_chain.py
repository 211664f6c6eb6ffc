"""The native sampler of a latent-normal model: its arrays, its start and its warm-up."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, Rng
from ..._kernels.groups.arrays import GroupArrays
from ..._kernels.regression import arrays
from ..._kernels.regression.joint import Joint
from ..._kernels.regression.outcome import LONGEST_STEP
from ..._kernels.scalar.univariate import draw_each
from ..._kernels.sweep import Workspace, sweeps
from ..._samplers import costs
from ..._samplers.base import Chain, Sampler
from ..parameters import Draws, Packing, Parameter
from .sorted_cells import SortedCells, plain_bounds
from .sweep_plan import SweepPlan
from .warm_up import reshape, tune_in_stages

_TURN = 2.4
_LONE_TURN = 1.9  # with nothing else to stir the chain, a longer turn leaves the sds slow
_NO_SLOPES = np.empty((0, 0, 0))


def _jittered(rng: Rng, Omega: Array) -> Array:
    """A correlation matrix near Omega, by some 0.4 in each partial correlation's Fisher z."""
    factor = np.linalg.cholesky(Omega)
    factor += np.tril(rng.normal(0, 0.4, Omega.shape), -1) * np.diag(factor)[:, None]
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return np.where(np.eye(len(Omega)), 1.0, factor @ factor.T)


class ChainState(NamedTuple):
    workspace: Workspace
    extras: arrays.Extras | None
    groups: GroupArrays | None
    model: arrays.Regression  # the sampler's, unless the groups change its covariates


class LatentGibbs(Sampler):
    default_warmup = 300
    name = "gibbs"

    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        outcomes = range(plan.outcomes)
        first_cutpoint = np.array([plan.first_cutpoint.get(k, -1) for k in outcomes], np.intp)
        self.cells = SortedCells.of(plan.cells, plan.sigma, first_cutpoint)
        covariates = np.empty((sum(map(len, plan.covariates)), plan.rows))
        self.model = arrays.Regression(
            starts=self.cells.starts,
            rows=self.cells.rows,
            covariates=np.concatenate(plan.covariates, out=covariates),
            offsets=plan.offsets,
            blocks=plan.blocks(),
            first_cutpoint=first_cutpoint,
            own_gaps=np.array([plan.own_gaps.get(k, 0) for k in outcomes], np.intp),
            loc=np.concatenate(plan.loc),
            precision=np.concatenate(plan.scale) ** -2.0,
            sigma_scale=plan.sigma_scale,
            eta=float(plan.eta),
            gap_scale=plan.gap_scale,
        )
        self.gram = covariates @ covariates.T if plan.draws_jointly else np.empty((0, 0))
        self.packing = Packing(
            {
                "beta": Parameter({"coefficient": range(len(self.model.loc))}),
                "sigma": Parameter({"outcome": outcomes}),
                "cutpoints": Parameter({"cutpoint": range(len(plan.cutpoints))}),
                "Omega": Parameter({"outcome": outcomes, "other_outcome": outcomes}, is_correlation=True),
            }
        )
        self.width = self.packing.width
        self.step_cost = plan.cost

    def unpacked(self, steps: Array) -> Draws:
        """As one chain. `reporting.py` takes them on from here."""
        return self.packing.unpacked(steps[None])

    def _size(self, k: int) -> int:
        """The number of outcome k's coordinates."""
        own = self.model.blocks[k, arrays.OWN, arrays.COUNT]
        return int(own + self.plan.outcomes - 1 + (self.model.sigma_scale[k] > 0) + self.model.own_gaps[k])

    def means(self, k: int, beta: Array, covariates: Array) -> Array:
        total = self.plan.offsets[k].copy() if len(self.plan.offsets) else np.zeros(self.plan.rows)
        for covariate, coefficient, count in self.model.blocks[k]:
            total += beta[coefficient : coefficient + count] @ covariates[covariate : covariate + count]
        return total

    def _first_state(self, rng: Rng, covariates: Array) -> arrays.State:
        plan = self.plan
        beta = np.concatenate(plan.beta)
        for k, root in plan.roots.items():
            first = plan.own[k].first_coefficient
            beta[first : first + len(root)] += root @ rng.standard_normal(len(root))
        state = arrays.State(
            beta=beta,
            sigma=plan.sigma * np.exp((plan.sigma_scale > 0) * rng.normal(0, 0.1, plan.outcomes)),
            Omega=_jittered(rng, plan.Omega) if plan.spreads_starts else plan.Omega.copy(),
            cutpoints=np.array(plan.cutpoints, float),
            latent=np.zeros((plan.outcomes, plan.rows)),
            residuals=np.zeros((plan.outcomes, plan.rows)),
            lower=self.cells.lower.copy(),
            upper=self.cells.upper.copy(),
        )
        for k in range(plan.outcomes):
            self._start_latent(rng, k, state, self.means(k, beta, covariates))
        return state

    def _start_latent(self, rng: Rng, k: int, state: arrays.State, means: Array) -> None:
        starts = self.cells.starts[k]
        rows = self.cells.rows[k]
        if k in self.plan.first_cutpoint:
            level = self.cells.level[k, : starts[arrays.OBSERVED]]
            state.lower[k, : len(level)] = state.cutpoints[level]
            state.upper[k, : len(level)] = state.cutpoints[level + 1]
        low, high = plain_bounds(starts, state.lower[k], state.upper[k])
        drawn = np.empty(len(rows))
        draw_each(rng, means[rows], np.full(len(rows), state.sigma[k]), low, high, drawn)
        state.latent[k, rows] = np.where(low == high, low, drawn)
        state.residuals[k] = state.latent[k] - means

    def _first_tuning(self, size: int) -> arrays.Tuning:
        count = self.plan.outcomes
        roots = np.tile(np.eye(size) / (1 + self.plan.total_weight / 4) ** 0.5, (count, 1, 1))
        for k, root in self.plan.roots.items():
            roots[k, : len(root), : len(root)] = root.T
        turn = _TURN if count > 1 or self.plan.groups else _LONE_TURN
        return arrays.Tuning(
            roots, np.full(count, 0.5), accepted=np.zeros(count), gain=np.zeros(1), turn=turn
        )

    def start(self, rng: Rng) -> Chain:
        return self.start_with(rng, self.model, None)

    def start_with(self, rng: Rng, model: arrays.Regression, groups: GroupArrays | None) -> Chain:
        count = self.plan.outcomes
        size = max(map(self._size, range(count)))
        scratch = arrays.Scratch(
            by_row=np.zeros((arrays.BY_ROW, self.plan.rows)),
            small=np.zeros((arrays.SMALL, max(size, count, len(self.plan.cutpoints)))),
            factor=np.zeros((count, count)),
        )
        drawn = len(self.model.loc) if self.plan.draws_jointly else 0
        joint = Joint(self.gram, np.zeros((drawn, drawn)), np.zeros((2, drawn)), *np.zeros((2, count, count)))
        work = arrays.Work(self._first_state(rng, model.covariates), scratch)
        workspace = Workspace(work, self._first_tuning(size), joint)
        return Chain(rng, np.empty(0), state=ChainState(workspace, self._extras(), groups, model))

    def _extras(self) -> arrays.Extras | None:
        weights = self.plan.weights
        if not self.cells.has_two_sided and weights is None:
            return None
        return arrays.Extras(
            level=self.cells.level,
            pooled_gaps=np.array(self.plan.pooled_gaps, np.intp),
            stretches=np.zeros((self.plan.outcomes, self.plan.rows if self.plan.pooled_gaps else 0)),
            weights=np.empty(0) if weights is None else weights[self.cells.rows[0]],
        )

    def _run(self, chain: Chain, slopes: Array, out: Array) -> None:
        workspace, extras, groups, model = chain.state
        sweeps(chain.rng, model, extras, self.plan.penalties, groups, workspace, (slopes, out))

    def advance(self, chain: Chain, out: Array) -> int:
        count = min(len(out), 1 + int(costs.SLICE / self.step_cost))
        self._run(chain, _NO_SLOPES, out[:count])
        chain.cost += count * self.step_cost
        chain.counts.update(sweeps=count)
        return count

    def _reshape(self, chain: Chain, share: float) -> None:
        """Move each outcome's metric by `share` of the way to its curvature here."""
        roots = chain.state.workspace.tuning.roots
        slopes = np.empty(roots.shape)
        self._run(chain, slopes, np.empty((0, self.width)))
        for k in range(self.plan.outcomes):
            size = self._size(k)
            reshape(roots[k, :size, :size], slopes[k, :size, :size], share)

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        tuning = chain.state.workspace.tuning
        tune_in_stages(tuning, LONGEST_STEP, steps, partial(self._reshape, chain), run)

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        rates = [chain.state.workspace.tuning.accepted.mean() / chain.counts["sweeps"] for chain in chains]
        return {"acceptance_rate": float(np.mean(rates))}

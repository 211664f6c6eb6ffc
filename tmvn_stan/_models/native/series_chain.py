"""The native sampler of errors that are AR(1) or exchangeable, and of a long table's independent ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._base.limits import MAX_SERIES_PARAMETERS, check_limit
from ..._base.types import Array, Rng
from ..._kernels.chains.hamiltonian import Dynamics, new_dynamics
from ..._kernels.groups.arrays import GroupArrays
from ..._kernels.series import arrays, innovations
from ..._kernels.series.sweep import Grouped, series_sweeps
from ..._samplers import costs
from ..._samplers.base import Chain
from ..correlations.one_number import OneNumber
from ..model import Task
from ..parameters import Draws
from .column_arrays import ColumnArrays
from .reporting import reported
from .series_layout import series_groups, series_model
from .sweeps import Sweeps

_REFRESHES = 2
_GROUPED_RHO = 0.2
_DURATION, _LONGEST_STEP, _MOST_STEPS = 1.8, 1.1, 24  # of a trajectory
_NO_ARRAY = np.empty((0, 0))


class SeriesState(NamedTuple):
    model: arrays.SeriesModel  # with groups, it has a chain's own covariates
    chain: arrays.SeriesChain
    grouped: Grouped | None

    @property
    def dynamics(self) -> Dynamics:
        return self.chain.dynamics

    @property
    def groups(self) -> GroupArrays:
        assert self.grouped is not None
        return self.grouped[0]


class SeriesGibbs(Sweeps):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.plan = plan = ColumnArrays(task)
        check_limit(
            "The number of parameters", int(plan.sizes.sum()), MAX_SERIES_PARAMETERS, "Use fewer terms."
        )
        self.model, slots = series_model(plan, _REFRESHES)
        self.residuals = plan.rough_residuals()[slots.rows, slots.places]
        later = self.residuals[slots.starts[1] :]
        squares = float(np.mean(self.residuals**2)) + 1e-12
        self.first_rho = float(later @ self.residuals[slots.previous]) / (len(later) + 5) / squares
        changes = later - self.residuals[slots.previous]
        self.step_variance = float(changes @ changes + 1e-8) / (2 * len(changes) + 1e-8)  # over the errors'
        self.own_width = self.width = plan.count * plan.natural_width + 1
        steps = self.model.steps
        bounded = len(steps.link) - int(steps.is_observed.sum())
        self.step_cost = costs.series_sweep(
            len(steps.link), bounded, len(steps.starts), plan.natural_width, int(plan.sizes.sum())
        )
        self.sizes = [int(plan.sizes.sum()) + (self.model.kind != arrays.INDEPENDENT)]
        if plan.blocks:
            self.groups, self._joined = series_groups(plan, self.model, slots)
            self.width += self.groups.width
        for block in plan.blocks:
            pairs = len(block.outcomes)
            self.step_cost += costs.group_block(
                len(steps.link), block.levels, pairs, len(set(block.outcomes))
            )

    def drawn(self, steps: Array) -> Draws:
        model = self.plan.task.model
        at_rho = self.own_width - 1
        draws = self.plan.draws(steps[:, :at_rho].reshape(len(steps), self.plan.count, -1))
        if isinstance(model.correlation, OneNumber):
            draws |= model.correlation.named(steps[None, :, at_rho])
        if self.groups is not None:
            draws |= self.groups.unpacked(
                steps[None, :, self.groups.places[:, 0]], steps[:, self.own_width :]
            )
        return reported([term for term in model.terms if term.has_levels], draws)

    def _with_groups(self, rng: Rng, chain: arrays.SeriesChain) -> SeriesState:
        if self.groups is None:
            return SeriesState(self.model, chain, None)
        groups = self.groups.start(rng)
        model = self.model._replace(
            cells=self.model.cells._replace(covariates=self.model.cells.covariates.copy())
        )
        joined = self._joined._replace(by_slot=np.zeros((arrays.GROUP_ROWS, len(chain.errors))))
        for pair, (_, first), standard in zip(self.groups.pairs, self.groups.places, groups.standard):
            rows = self.groups.cells[pair.outcome].rows
            level = self.groups.blocks[pair.block].level[rows]
            model.cells.covariates[first : first + len(rows)] = pair.term[rows] * standard[level]
        return SeriesState(model, chain, (groups, joined))

    def start(self, rng: Rng) -> Chain:
        plan = self.plan
        model = self.model
        count = len(self.residuals)
        roots = [plan.root(k, cells) for k, cells in enumerate(np.diff(model.cells.starts))]
        points = [plan.first_point(rng, k, root, np.empty(0)) for k, root in enumerate(roots)]
        if model.kind != arrays.INDEPENDENT:
            rho = self.first_rho
            if self.groups is not None:
                # Start where the groups explain what lasts. A metric from near rho = 1 would fail elsewhere.
                rho = min(rho, _GROUPED_RHO)
                for k in np.flatnonzero(plan.scales.has_sigma):
                    points[k][-1] += 0.5 * np.log(np.clip(self.step_variance, 1e-8, 1))
            share = np.clip((rho - model.least) / (1 - model.least), 0.03, 0.97)
            roots.append(np.eye(1) / np.sqrt(1 + count / 8))
            points.append(special.logit(share) + rng.normal(0, 0.2, 1))
        point = np.concatenate(points)
        root = np.ascontiguousarray(linalg.block_diag(*roots))
        links = np.zeros((arrays.LINK_FIELDS, len(model.link_values)))
        links[[arrays.SD, arrays.PER_SD]] = 1.0
        state = arrays.SeriesChain(
            point=point,
            errors=self.residuals.copy(),
            dynamics=new_dynamics(root[None], len(point), _DURATION, _LONGEST_STEP, _MOST_STEPS),
            natural_values=np.zeros((plan.count, plan.natural_width)),
            links=links,
            by_slot=np.zeros((arrays.BY_SLOT, count)),
            block=np.zeros(innovations.SIZE),
            by_column=np.zeros((arrays.BY_COLUMN, plan.natural_width + 2)),
        )
        whole = self._with_groups(rng, state)
        series_sweeps(rng, *whole, 0, _NO_ARRAY, _NO_ARRAY)  # which sets the bounds
        np.clip(state.errors, state.by_slot[arrays.LOW], state.by_slot[arrays.HIGH], out=state.errors)
        return Chain(rng, np.empty(0), state=whole)

    def sweep(self, chain: Chain, slopes: Array, out: Array) -> None:
        """The one block may be large, so it is probed in slices."""
        model, state, grouped = chain.state
        batch = 4 + int(4 * costs.SLICE / self.step_cost)
        for first in range(0, slopes.shape[1], batch):
            series_sweeps(
                chain.rng, model, state, grouped, first, slopes[0, first : first + batch], _NO_ARRAY
            )
        series_sweeps(chain.rng, model, state, grouped, 0, _NO_ARRAY, out)

"""The latent sweep with grouping terms, whose sds join the coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._base.types import Array, Indices, Rng
from ..._kernels.cells.arrays import MISSING
from ..._kernels.groups.arrays import GroupArrays
from ..._samplers.base import Chain
from ..model import Task
from ..parameters import Draws
from .group_layout import GroupLayout, OutcomeCells, Pair, pairs_of
from .joining import plan_sweep
from .latent_chain import LatentGibbs
from .sweep_plan import Block, SweepPlan


def _with_sds(plan: SweepPlan, pairs: list[Pair]) -> tuple[SweepPlan, Indices, Indices]:
    """The plan with each sd after its outcome's own coefficients; the sds' places, and the others'."""
    covariates = np.concatenate(plan.covariates)
    loc, scale, beta = map(np.concatenate, (plan.loc, plan.scale, plan.beta))
    grown = replace(plan, covariates=[], loc=[], scale=[], beta=[], own={}, roots={}, draws_jointly=False)
    places = np.empty((len(pairs), 2), np.intp)
    fixed = np.empty(len(loc), np.intp)
    for k, (first_covariate, first_coefficient, size) in plan.own.items():
        own = slice(first_coefficient, first_coefficient + size)
        added = [place for place, pair in enumerate(pairs) if pair.outcome == k]
        scales = np.array([pairs[place].scale for place in added])
        guesses = np.array([pairs[place].guess for place in added])
        covariate = grown.add_covariates(covariates[first_covariate : first_covariate + size].T)
        grown.add_covariates(np.zeros((plan.rows, len(added))))
        first = grown.add_coefficients(
            np.append(loc[own], 0 * scales), np.append(scale[own], scales), np.append(beta[own], guesses)
        )
        root = linalg.block_diag(
            plan.roots[k], *(guesses[:, None, None] * 2 / np.sqrt(plan.total_weight + 16))
        )
        grown.set_blocks(k, [Block(covariate, first, size + len(added))], root)
        places[added] = np.array([first, covariate]) + size + np.arange(len(added))[:, None]
        fixed[own] = first + np.arange(size)
    return grown, places, fixed


class GroupedGibbs(LatentGibbs):
    default_warmup = 150
    groups: GroupLayout

    def __init__(self, task: Task, plan: SweepPlan) -> None:
        pairs = pairs_of(plan.groups)
        grown, places, self.fixed = _with_sds(plan, pairs)
        super().__init__(task, grown)
        cells = [
            OutcomeCells(
                rows=self.cells.rows[k],
                known=self.cells.starts[k, MISSING],
                first_coefficient=first_coefficient,
                covariates=self.model.covariates[first_covariate:][: plan.own[k][2]],
            )
            for k, (first_covariate, first_coefficient, _) in grown.own.items()
        ]
        self.groups = GroupLayout(plan.groups, cells, places, keeps_levels=plan.keeps_levels)
        self.own_width = self.width
        self.width += self.groups.width

    def covariates_at(self, groups: GroupArrays) -> Array:
        """A chain's own copy, with its sds' covariates."""
        covariates = self.model.covariates.copy()
        for pair, (_, covariate), standard in zip(self.groups.pairs, self.groups.places, groups.standard):
            covariates[covariate] = pair.term * standard[self.groups.blocks[pair.block].level]
        return covariates

    def start(self, rng: Rng) -> Chain:
        groups = self.groups.start(rng, self.plan.weights)
        return self.start_with(rng, self.model._replace(covariates=self.covariates_at(groups)), groups)

    def own_draws(self, steps: Array) -> Draws:
        draws = super().own_draws(steps[:, : self.own_width])
        signed = draws["beta"][..., self.groups.places[:, 0]]
        draws["beta"] = draws["beta"][..., self.fixed]
        return draws | self.groups.unpacked(signed, steps[:, self.own_width :])


def latent_sampler(task: Task) -> LatentGibbs:
    """With several latent normals, every weight must be 1."""
    plan = plan_sweep(task)
    return GroupedGibbs(task, plan) if plan.groups else LatentGibbs(task, plan)

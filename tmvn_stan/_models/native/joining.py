"""Each part's share of the latent sweep: its arrays, its updates and their cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.cells.arrays import FAR
from ..._samplers import costs
from ..._tables.outcomes.cells import binary_cells
from ..._tables.readers.data import Data
from ..correlations.unstructured import Unstructured
from ..correlations.wishart import ScaledWishart
from ..guess import Guess
from ..model import Task
from ..outcomes.alternatives import Alternatives, offered
from ..outcomes.binomial import Binomial, as_binary_rows
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.margins import Margin
from ..parts import Outcomes, Part
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.groups import GroupEffects
from ..terms.offset import Offset
from ..terms.utilities import Utilities
from .group_layout import group_blocks
from .sorted_cells import Counts, sds_of
from .sweep_plan import Block, SweepPlan

_MOST_JOINT = 400  # outcomes' own coefficients that are also drawn all at once


def informative_rows(outcomes: Outcomes, data: Data) -> Data:
    """The rows that say anything of the parameters. A binomial's become weighted binary ones."""
    if isinstance(outcomes, Binomial):
        return as_binary_rows(data)
    return outcomes.informative_rows(data)


def plan_sweep(task: Task) -> SweepPlan:
    """The sweep of a model that `choosing.py` allows. With several latent normals, every weight must be 1."""
    model, data, guess = task
    sweep = (
        _start_choices(model.outcomes, data)
        if isinstance(model.outcomes, Alternatives)
        else _start_measured(task)
    )
    for part in model.parts:
        if not isinstance(part, Outcomes | Margin):
            _JOINS[type(part)](part, sweep, data, guess)
    return sweep


def _start_measured(task: Task) -> SweepPlan:
    cells, weights = task.data.cells, task.data.weights
    two_sided = (np.isfinite(cells.upper - cells.lower) & (cells.lower < cells.upper)) | cells.is_ordinal
    return SweepPlan(
        cells,
        *sds_of(task),
        cost=costs.latent_cells(cells.lower.size, int(two_sided.sum()), cells.lower.shape[1]),
        weights=None if (weights == 1).all() else weights,
        counts=Counts.of(task),
    )


def _start_choices(outcomes: Alternatives, data: Data) -> SweepPlan:
    count = outcomes.latent_size
    is_offered = offered(data)
    return SweepPlan(
        binary_cells(np.where(is_offered, outcomes.recorded(data), np.nan)[:, 1:]),
        sigma_scale=np.ones(count),  # which frees the sds; their prior is the correlation's
        sigma=np.full(count, math.sqrt(2)),
        penalties=np.ascontiguousarray(np.where(np.roll(is_offered, -1, axis=1), 0.0, -FAR).T),
        cost=costs.latent_cells(len(data) * count, 0, count),
    )


def _plan_draws(sweep: SweepPlan, occasions: int, coefficients: int) -> None:
    """Decide whether the coefficients are drawn all at once, and add the cost of their moves."""
    each = coefficients * occasions // sweep.outcomes
    sweep.draws_jointly = occasions > 1 or (sweep.outcomes > 1 and coefficients <= _MOST_JOINT)
    if occasions == 1:
        sweep.cost += costs.own_coefficients(sweep.rows, sweep.outcomes, each)
    if sweep.draws_jointly:
        sweep.cost += costs.joint_draw(sweep.rows, sweep.outcomes, each, coefficients)


def _join_coefficients(term: Coefficients, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    X = data.covariates.X
    _, occasions, size = X.shape
    first_covariates = [sweep.add_covariates(X[:, occasion]) for occasion in range(occasions)]
    for column, (loc, scale) in enumerate(zip(term.prior.loc.T, term.prior.scale.T)):
        first = sweep.add_coefficients(loc, scale, guess.beta[:, column])
        blocks = [Block(start, first, size) for start in first_covariates]
        sweep.set_blocks(column, blocks, guess.roots[column])
    _plan_draws(sweep, occasions, term.prior.loc.size)


def _join_equations(term: Equations, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    X = data.covariates.X
    occasions = X.shape[1]
    first_covariates = [sweep.add_covariates(X[:, occasion]) for occasion in range(occasions)]
    for column, (own, root) in enumerate(zip(term.own_terms, term.guessed_roots(guess))):
        prior = term.prior.loc[own, column], term.prior.scale[own, column]
        first = sweep.add_coefficients(*prior, guess.beta[own, column])
        shift = term.covariate_range(column).start
        sweep.set_blocks(column, [Block(start + shift, first, len(own)) for start in first_covariates], root)
    _plan_draws(sweep, occasions, len(term.free_cells[0]))


def _join_offset(term: Offset, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    sweep.offsets = np.ascontiguousarray(data.offsets.T)


def _join_groups(term: GroupEffects, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    sweep.keeps_levels = term.keeps_draws
    for block in group_blocks(term, data):
        sweep.groups.append(block)
        sweep.cost += costs.group_block(
            sweep.rows, block.levels, len(block.outcomes), len(set(block.outcomes))
        )


def _join_utilities(term: Utilities, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    """All outcomes share the attributes' coefficients, and those of the first alternative's traits."""
    attributes = data.attributes
    traits = data.covariates.X[:, 0]
    trait_scale = term.prior.scale[len(term.attributes) :]
    root = np.linalg.inv(np.linalg.cholesky(traits.T @ traits / 4 + np.diag(trait_scale**-2.0))).T
    first_trait = sweep.add_covariates(traits)
    for k in range(sweep.outcomes):
        first = sweep.add_coefficients(0 * trait_scale, trait_scale, 0 * trait_scale)
        sweep.own[k] = Block(first_trait, first, len(term.traits))
        sweep.roots[k] = root
    first = sweep.add_coefficients(term.prior.loc, term.prior.scale, term.prior.loc)
    for k in range(sweep.outcomes):
        first_covariate = sweep.add_covariates(np.hstack([attributes[:, k + 1] - attributes[:, 0], -traits]))
        sweep.shared[k] = Block(first_covariate, first, len(term.prior.loc))
    sweep.draws_jointly = True
    each = len(term.traits) + len(term.prior.loc)
    sweep.cost += costs.own_coefficients(sweep.rows, sweep.outcomes, len(term.traits))
    sweep.cost += costs.joint_draw(sweep.rows, sweep.outcomes, each, sum(map(len, sweep.loc)))


def _join_cutpoints(part: Cutpoints, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    """An outcome's own gaps move with it. Shared ones are drawn given the latent values."""
    sweep.gap_scale = float(part.gap_prior.scale)
    for start, size in part.scales.sets.items():
        first = len(sweep.cutpoints) + 1
        sweep.cutpoints += [-FAR, *guess.cutpoints[start : start + size], FAR]
        users = np.flatnonzero(part.scales.first_cutpoint == start).tolist()
        sweep.first_cutpoint |= dict.fromkeys(users, first)
        if len(users) == 1:
            sweep.own_gaps[users[0]] = size - 1
        else:
            sweep.pooled_gaps += range(first, first + size - 1)
    sweep.cost += len(sweep.pooled_gaps) * costs.pooled_gap(sweep.rows, sweep.outcomes)


def _join_unstructured(part: Unstructured, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    """Each outcome's correlations move with its other parameters."""
    sweep.eta = part.eta
    sweep.Omega = np.eye(sweep.outcomes) if guess.Omega is None else guess.Omega
    sweep.spreads_starts = guess.Omega is not None
    sweep.cost += costs.correlations(sweep.rows, sweep.outcomes)


def _join_wishart(part: ScaledWishart, sweep: SweepPlan, data: Data, guess: Guess) -> None:
    sweep.eta = part.eta
    sweep.Omega = (np.eye(sweep.outcomes) + 1) / 2
    sweep.cost += costs.correlations(sweep.rows, sweep.outcomes)


_JOINS: dict[type[Part], Callable[[Any, SweepPlan, Data, Guess], None]] = {
    Coefficients: _join_coefficients,
    Equations: _join_equations,
    Offset: _join_offset,
    GroupEffects: _join_groups,
    Utilities: _join_utilities,
    Cutpoints: _join_cutpoints,
    Unstructured: _join_unstructured,
    ScaledWishart: _join_wishart,
}

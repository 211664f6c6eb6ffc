"""The posterior of a model with a field, in a frame's coordinates."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import FIRST, Array
from ..block import Block, log_block_prior
from ..cells.arrays import Terms
from ..cells.likelihood import Evaluation, set_curvatures, sorted_log_likelihood
from ..copying import copy
from ..jit import kernel, looping
from ..linear import add_rows, add_scaled, dot, project_rows, row_dot, solve_lower, solve_transposed
from .arrays import (
    CURVATURES,
    FIELD,
    IN_FIELD,
    IN_NATURAL,
    KEPT_FIELD,
    KEPT_NATURAL,
    LOG_SD,
    LOG_UNIT,
    LOGS,
    MASSES,
    MEANS,
    NATURAL,
    NUDGED_MEANS,
    SHIFT,
    SLOPES,
    Frame,
    MapChain,
    MapModel,
)
from .frames import add_prior_product, growth_of, sigma_of, solve_factor, solve_transposed_factor


@looping
def log_density_given_field(sigma: float, model: MapModel, chain: MapChain) -> float:
    """With the prior of NATURAL and sigma. It fills IN_FIELD and IN_NATURAL, a gap's in its log."""
    rows = model.rows
    count = len(rows.covariates)
    natural = chain.small[NATURAL]
    in_natural = chain.small[IN_NATURAL]
    block = Block(natural[:count], sigma, natural[count : count + len(model.gap_root)])
    terms = Terms(chain.by_row[MEANS], chain.by_row[SLOPES], chain.by_row[LOGS], chain.by_row[MASSES])
    for i in range(len(rows.site)):
        terms.means[i] = rows.offsets[i] + chain.by_site[FIELD, rows.site[i]]
    add_rows(natural, rows.covariates, count, terms.means)
    in_natural.fill(0.0)
    at = Evaluation(FIRST, sigma, block.gaps, in_natural[count:], np.bool_(False), chain.of_cells)
    total, _ = sorted_log_likelihood(at, rows.cells, rows.extras, terms, None)
    chain.by_site[IN_FIELD].fill(0.0)
    for i in range(len(rows.site)):
        chain.by_site[IN_FIELD, rows.site[i]] += terms.slopes[i]
    project_rows(rows.covariates, count, terms.slopes, in_natural)
    return total + log_block_prior(model.priors.block, block, in_natural, in_natural[count:]).value


@kernel
def set_row_curvatures(sigma: float, model: MapModel, chain: MapChain) -> None:
    """SLOPES and CURVATURES, at MEANS and the kept gaps."""
    by_row = chain.by_row
    gaps = chain.small[KEPT_NATURAL, len(model.rows.covariates) :][: len(model.gap_root)]
    at = Evaluation(FIRST, sigma, gaps, gaps[:0], np.bool_(True), chain.of_cells)
    terms = Terms(by_row[MEANS], by_row[SLOPES], by_row[LOGS], by_row[MASSES])
    nudged = Terms(by_row[NUDGED_MEANS], by_row[CURVATURES], by_row[LOGS], by_row[MASSES])
    sorted_log_likelihood(at, model.rows.cells, model.rows.extras, terms, None)
    set_curvatures(at, model.rows.cells, model.rows.extras, terms, nudged)


@kernel
def _set_natural(position: Array, frame: Frame, model: MapModel, chain: MapChain) -> None:
    """FIELD and NATURAL."""
    field = chain.by_site[FIELD]
    count = len(frame.shift)
    shift = chain.small[SHIFT, :count]
    growth = growth_of(frame.point, model, chain)
    copy(position[: len(field)], field)
    solve_factor(frame.factor, model.neighbours.parents, field)
    add_scaled(field, growth, frame.solutions[count])
    copy(position[len(field) :][:count], shift)
    solve_transposed(frame.root, shift, count)
    for j in range(count):
        shift[j] += frame.shift[j]
        chain.small[NATURAL, j] = growth * chain.stand_in.beta[j] + shift[j]
        add_scaled(field, -shift[j], frame.solutions[j])
    of_gaps = position[len(field) + count :]
    for j in range(len(model.gap_root)):
        moved = row_dot(model.gap_root, j, of_gaps, len(of_gaps))
        chain.small[NATURAL, count + j] = math.exp(frame.point[LOG_UNIT] + chain.stand_in.log_gaps[j] + moved)


@kernel
def log_posterior(position: Array, frame: Frame, model: MapModel, chain: MapChain) -> float:
    """Up to a constant. Its gradient, less a standard normal's, goes in the dynamics'."""
    parents = model.neighbours.parents
    slopes = chain.by_site[IN_FIELD]
    in_natural = chain.small[IN_NATURAL]
    gradient = chain.dynamics.gradient
    count = len(frame.shift)
    precision = math.exp(-2.0 * frame.point[LOG_SD])
    _set_natural(position, frame, model, chain)
    total = log_density_given_field(sigma_of(frame.point, model), model, chain)
    total -= (
        0.5 * precision * add_prior_product(frame.whitener, parents, -precision, chain.by_site[FIELD], slopes)
    )
    others = gradient[len(slopes) :]
    others.fill(0.0)
    for j in range(count):
        others[j] = in_natural[j] - dot(slopes, frame.solutions[j])
    solve_lower(frame.root, others, count)
    for j in range(len(model.gap_root)):
        add_scaled(others[count:], in_natural[count + j], model.gap_root[j])
    copy(slopes, gradient)
    solve_transposed_factor(frame.factor, parents, gradient)
    add_scaled(gradient, 1.0, position)
    return total + frame.constant[0]


@kernel
def find_position(frame: Frame, model: MapModel, chain: MapChain) -> None:
    """The coordinates of KEPT_FIELD and the kept coefficients. The gaps' stay."""
    parents = model.neighbours.parents
    last = parents.shape[1]
    position = chain.position
    field = chain.by_site[FIELD]
    count = len(frame.shift)
    shift = chain.small[SHIFT]
    growth = growth_of(frame.point, model, chain)
    copy(chain.by_site[KEPT_FIELD], field)
    add_scaled(field, -growth, frame.solutions[count])
    for j in range(count):
        shift[j] = chain.small[KEPT_NATURAL, j] - growth * chain.stand_in.beta[j]
        add_scaled(field, shift[j], frame.solutions[j])
    for site in range(len(field)):
        position[site] = field[site] / frame.factor[site, last]
        for a in range(min(site, last)):
            position[site] += frame.factor[site, a] * field[parents[site, a]]
    for j in range(count):
        position[len(field) + j] = 0.0
        for i in range(j, count):
            position[len(field) + j] += frame.root[i, j] * (shift[i] - frame.shift[i])

"""The posterior of a model with a field, in a frame's coordinates."""

from __future__ import annotations

import math

from ..._base.types import Array
from ..copying import copy
from ..jit import kernel, looping
from ..linear import add_scaled, dot, row_dot, solve_lower, solve_transposed
from ..regression.cells import FAR
from ..series import innovations
from .arrays import (
    CUTPOINTS,
    FIELD,
    IN_CUTPOINTS,
    IN_FIELD,
    IN_NATURAL,
    KEPT_FIELD,
    KEPT_NATURAL,
    LOG_SD,
    LOG_UNIT,
    NATURAL,
    POSITION,
    SHIFT,
    TRIAL_GRADIENT,
    Frame,
    MapChain,
    MapModel,
)
from .frames import add_prior_product, growth_of, sigma_of, solve_factor, solve_transposed_factor


@looping
def _bounded_rows(start: int, count: int, per_sigma: float, model: MapModel, chain: MapChain) -> float:
    """The log-likelihood of a run of rows that are not observed. Their means become the slopes in them."""
    rows = model.rows
    block = chain.block
    means = chain.by_row[start : start + count]
    weights = rows.weights[start:]
    level = rows.level[start:]
    cutpoints = chain.small[CUTPOINTS]
    is_ordinal = len(model.gap_root) > 0
    for i in range(count):
        low = cutpoints[level[i]] if is_ordinal else rows.lower[start + i]
        high = cutpoints[level[i] + 1] if is_ordinal else rows.upper[start + i]
        block[innovations.A + i] = max((low - means[i]) * per_sigma, -FAR)
        block[innovations.B + i] = min((high - means[i]) * per_sigma, FAR)
    innovations.set_log_masses(block, count, rows.has_two_sided)
    total = 0.0
    for i in range(count):
        total += weights[i] * block[innovations.LOG_MASS + i]
        means[i] = (
            -weights[i] * per_sigma * (block[innovations.LOG_BY_A + i] + block[innovations.LOG_BY_B + i])
        )
    for i in range(count if is_ordinal else 0):
        chain.small[IN_CUTPOINTS, level[i]] += weights[i] * block[innovations.LOG_BY_A + i]
        chain.small[IN_CUTPOINTS, level[i] + 1] += weights[i] * block[innovations.LOG_BY_B + i]
    return total


@looping
def log_likelihood(sigma: float, model: MapModel, chain: MapChain) -> float:
    """With the priors of NATURAL, at that and FIELD. It fills IN_FIELD and IN_NATURAL, a gap's in its log."""
    rows = model.rows
    priors = model.priors
    count = len(rows.covariates)
    gaps = len(model.gap_root)
    natural = chain.small[NATURAL]
    cutpoints = chain.small[CUTPOINTS]
    by_row = chain.by_row
    cutpoints[0] = -FAR
    cutpoints[1] = 0.0
    for j in range(gaps):
        cutpoints[j + 2] = cutpoints[j + 1] + natural[count + j]
    cutpoints[gaps + 2] = FAR
    chain.small[IN_CUTPOINTS].fill(0.0)
    for i in range(len(by_row)):
        by_row[i] = rows.offsets[i] + chain.by_site[FIELD, rows.site[i]]
    for j in range(count):
        add_scaled(by_row, natural[j], rows.covariates[j])

    total = 0.0
    for i in range(rows.observed):
        gap = rows.lower[i] - by_row[i]
        by_row[i] = rows.weights[i] * gap / sigma**2
        total -= 0.5 * gap * by_row[i]
    for start in range(rows.observed, len(by_row), innovations.WIDTH):
        total += _bounded_rows(start, min(innovations.WIDTH, len(by_row) - start), 1.0 / sigma, model, chain)

    chain.by_site[IN_FIELD].fill(0.0)
    for i in range(len(by_row)):
        chain.by_site[IN_FIELD, rows.site[i]] += by_row[i]
    for j in range(count):
        pull = priors.precision[j] * (natural[j] - priors.loc[j])
        total -= 0.5 * pull * (natural[j] - priors.loc[j])
        chain.small[IN_NATURAL, j] = dot(by_row, rows.covariates[j]) - pull
    above = 0.0
    for j in range(gaps - 1, -1, -1):
        square = (natural[count + j] / priors.gap_scale) ** 2
        above += chain.small[IN_CUTPOINTS, j + 2]
        total += math.log(natural[count + j]) - 0.5 * square
        chain.small[IN_NATURAL, count + j] = above * natural[count + j] + 1.0 - square
    return total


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
def log_remainder(position: Array, frame: Frame, model: MapModel, chain: MapChain) -> float:
    """The log posterior less a standard normal's. Its gradient goes in TRIAL_GRADIENT."""
    parents = model.neighbours.parents
    slopes = chain.by_site[IN_FIELD]
    in_natural = chain.small[IN_NATURAL]
    gradient = chain.vectors[TRIAL_GRADIENT]
    count = len(frame.shift)
    precision = math.exp(-2.0 * frame.point[LOG_SD])
    _set_natural(position, frame, model, chain)
    total = log_likelihood(sigma_of(frame.point, model), model, chain)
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
    return total + frame.constant[0] + 0.5 * dot(position, position)


@kernel
def find_position(frame: Frame, model: MapModel, chain: MapChain) -> None:
    """The coordinates of KEPT_FIELD and the kept coefficients. The gaps' stay."""
    parents = model.neighbours.parents
    last = parents.shape[1]
    position = chain.vectors[POSITION]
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

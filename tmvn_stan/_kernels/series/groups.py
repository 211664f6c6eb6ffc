"""The groups' turn in the sweep of a series model. Given the latent values, each level's effects are normal.

Levels are drawn one after another, since those that cross the subjects are joined by the errors' correlation.
"""

from __future__ import annotations

import numpy as np

from ..._base.types import Array, Rng
from ..chains.relaxing import over_relaxed_step
from ..columns import natural_places
from ..groups.arrays import (
    BLOCK,
    COVARIATE,
    FIRST_OWN,
    MOVE,
    OUTCOME,
    OWN_PAIRS,
    PAIRS,
    PRIOR_GRADIENT,
    GroupArrays,
)
from ..groups.blocks import block_of, sd_of, set_prior_gradient
from ..groups.centred import draw_covariance, shift_coefficients, shift_nested
from ..groups.shear import choose_shear, propose_shear, settle_shear
from ..jit import inlined, kernel, looping
from ..linear import cholesky
from .arrays import (
    AFTER,
    AR1,
    BEFORE,
    COMMON,
    DIRECTION,
    DIRECTION_SUMS,
    ERROR_SUMS,
    NEXT,
    OWN,
    PER_SD,
    PREVIOUS,
    SERIES,
    WEIGHT,
    SeriesChain,
    SeriesGroups,
    SeriesModel,
)

_MEMORY = -0.8  # of Adler's (1981) over-relaxation


@looping
def _set_precision(model: SeriesModel, chain: SeriesChain, joined: SeriesGroups) -> None:
    rows = joined.by_slot
    links = chain.links
    rows[ERROR_SUMS].fill(0.0)
    for at in range(len(chain.errors)):
        series = joined.neighbours[SERIES, at]
        rows[ERROR_SUMS, series] += chain.errors[at]
        if model.kind == AR1:
            link = model.steps.link[at]
            following = joined.neighbours[NEXT, at]
            next_link = model.steps.link[following] if following != at else 0
            precision = links[PER_SD, link] ** 2
            rows[BEFORE, at] = -links[WEIGHT, link] * precision
            rows[AFTER, at] = -links[WEIGHT, next_link] * links[PER_SD, next_link] ** 2
            rows[OWN, at] = precision - rows[AFTER, at] * links[WEIGHT, next_link]
        else:  # given the others, any cell has the law of its series' last
            last = model.steps.lengths[series] - 1
            precision = links[PER_SD, last] ** 2
            rows[COMMON, at] = -links[WEIGHT, last] * precision
            rows[OWN, at] = precision - rows[COMMON, at]


@inlined
def _pull_of_errors(at: int, errors: Array, rows: Array, neighbours: np.ndarray) -> float:
    """One slot's element of the precision times the errors."""
    near = (
        rows[BEFORE, at] * errors[neighbours[PREVIOUS, at]] + rows[AFTER, at] * errors[neighbours[NEXT, at]]
    )
    return rows[OWN, at] * errors[at] + near + rows[COMMON, at] * rows[ERROR_SUMS, neighbours[SERIES, at]]


@inlined
def _pull_of_direction(at: int, rows: Array, neighbours: np.ndarray) -> float:
    """One slot's element of the precision times DIRECTION."""
    near = rows[BEFORE, at] * rows[DIRECTION, neighbours[PREVIOUS, at]]
    near += rows[AFTER, at] * rows[DIRECTION, neighbours[NEXT, at]]
    shared = rows[COMMON, at] * rows[DIRECTION_SUMS, neighbours[SERIES, at]]
    return rows[OWN, at] * rows[DIRECTION, at] + near + shared


@looping
def _draw_levels(
    rng: Rng, move: int, per_sd: float, errors: Array, beta: Array, groups: GroupArrays, joined: SeriesGroups
) -> None:
    first = groups.moves[move, FIRST_OWN]
    count = groups.moves[move, OWN_PAIRS]
    block = block_of(first, groups)
    rows = joined.by_slot
    neighbours = joined.neighbours
    slots = joined.slots[move]
    terms = joined.terms[first:]
    system = groups.squares[0]
    gains = groups.squares[1, 0]
    change = groups.vector
    for i in range(count):
        set_prior_gradient(first + i, groups, groups.by_level[PRIOR_GRADIENT, i])
        gains[i] = sd_of(first + i, groups, beta) * per_sd
    for level in range(block.levels):
        start = np.uintp(joined.level_starts[move, level])
        stop = np.uintp(joined.level_starts[move, level + 1])
        for i in range(count):
            slope = 0.0
            for cell in range(start, stop):
                at = slots[cell]
                rows[DIRECTION, at] = terms[i, cell]
                rows[DIRECTION_SUMS, neighbours[SERIES, at]] += terms[i, cell]
                slope += terms[i, cell] * _pull_of_errors(at, errors, rows, neighbours)
            change[i] = groups.by_level[PRIOR_GRADIENT, i, level] + gains[i] * slope
            for j in range(i + 1):
                curvature = 0.0
                for cell in range(start, stop):
                    curvature += terms[j, cell] * _pull_of_direction(slots[cell], rows, neighbours)
                system[i, j] = (
                    groups.precision[first + i, first + j - block.first] + gains[i] * gains[j] * curvature
                )
            for cell in range(start, stop):
                rows[DIRECTION, slots[cell]] = 0.0
                rows[DIRECTION_SUMS, neighbours[SERIES, slots[cell]]] = 0.0
        if not cholesky(system, count):
            continue
        over_relaxed_step(rng, _MEMORY, system, change, count)
        for i in range(count):
            groups.standard[first + i, level] += change[i]
            for cell in range(start, stop):
                step = gains[i] * change[i] * terms[i, cell]
                errors[slots[cell]] -= step
                rows[ERROR_SUMS, neighbours[SERIES, slots[cell]]] -= step


@looping
def _shear(
    rng: Rng, pair: int, per_sd: float, errors: Array, beta: Array, groups: GroupArrays, joined: SeriesGroups
) -> None:
    along = choose_shear(rng, pair, groups, joined, beta)
    move = groups.pairs[pair, MOVE]
    rows = joined.by_slot
    neighbours = joined.neighbours
    starts = joined.level_starts[move, : block_of(pair, groups).levels + 1]
    slots = joined.slots[move, : starts[-1]]
    for level in range(len(starts) - 1):
        for cell in range(starts[level], starts[level + 1]):
            value = per_sd * joined.terms[pair, cell] * groups.standard[along.other, level]
            rows[DIRECTION, slots[cell]] = value
            rows[DIRECTION_SUMS, neighbours[SERIES, slots[cell]]] += value
    slope = 0.0
    curvature = 0.0
    for at in slots:
        pull = _pull_of_direction(at, rows, neighbours)
        slope += pull * float(errors[at])
        curvature += pull * float(rows[DIRECTION, at])
    proposal = propose_shear(rng, along, slope, curvature, groups)
    amount = proposal.amount
    gain = amount * (slope - 0.5 * amount * curvature)
    if amount != 0.0 and settle_shear(rng, along, proposal, gain, slope - amount * curvature, groups, beta):
        for at in range(len(errors)):
            errors[at] -= amount * rows[DIRECTION, at]
            rows[ERROR_SUMS, at] -= amount * rows[DIRECTION_SUMS, at]
    rows[DIRECTION].fill(0.0)
    rows[DIRECTION_SUMS].fill(0.0)


@looping
def _renew_covariates(model: SeriesModel, groups: GroupArrays) -> None:
    """Recompute the covariates whose coefficients are the sds, once the standard values have moved."""
    for pair in range(len(groups.pairs)):
        k = groups.pairs[pair, OUTCOME]
        covariate = model.cells.covariates[groups.pairs[pair, COVARIATE] :]
        level = groups.level[groups.pairs[pair, MOVE]]
        for i in range(model.cells.starts[k + 1] - model.cells.starts[k]):
            covariate[i] = groups.terms[pair, i] * groups.standard[pair, level[i]]


@kernel
def move_groups(
    rng: Rng, model: SeriesModel, chain: SeriesChain, groups: GroupArrays, joined: SeriesGroups
) -> None:
    """Update the groups, given the latent values. The caller must then recompute the errors' bounds."""
    beta = chain.natural_values.reshape(chain.natural_values.size)
    at_sd = natural_places(0, model.columns).sd
    _set_precision(model, chain, joined)
    for move in range(len(groups.moves)):
        first = groups.moves[move, FIRST_OWN]
        per_sd = 1.0 / chain.natural_values[groups.pairs[first, OUTCOME], at_sd]
        _draw_levels(rng, move, per_sd, chain.errors, beta, groups, joined)
        if groups.blocks[groups.moves[move, BLOCK], PAIRS] > 1:
            for pair in range(first, first + groups.moves[move, OWN_PAIRS]):
                _shear(rng, pair, per_sd, chain.errors, beta, groups, joined)
        shift_coefficients(rng, move, groups, joined, beta)
    for nest in range(len(groups.nests)):
        shift_nested(rng, nest, groups, joined, beta)
    for block in range(len(groups.blocks)):
        draw_covariance(rng, block, groups, joined, beta)
    _renew_covariates(model, groups)
    for k in range(len(chain.natural_values)):
        for j in range(model.columns.counts[k]):
            gap = chain.natural_values[k, j] - model.columns.centre[k, j]
            chain.point[model.point_starts[k] + j] = gap / model.columns.unit[k]

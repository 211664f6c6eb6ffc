"""The non-centred move of the correlations: one pair's effects take on some of another's."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..copying import copy
from ..jit import inlined, kernel, looping
from ..linear import row_dot
from ..regression.arrays import MISSING, SORTED, Extras, Regression, Work
from ..scalar.variates import exponential, gaussian, uniform
from .arrays import (
    BLOCK,
    COEFFICIENT,
    FIRST_INFORMATION,
    FIRST_OWN,
    LOG_MASS,
    MEAN,
    MOVE,
    OUTCOME,
    OWN_PAIRS,
    SLOPE,
    TRIAL,
    GroupArrays,
)
from .blocks import block_of, renew_precision
from .cells import add_from_levels, set_cell_terms

_LEAST_OWN_SHARE = 1e-10  # of a pair's variance, which the others leave unexplained


@looping
def _curvature(pair: int, other: int, groups: GroupArrays) -> float:
    """Of the likelihood along the shear, for an error sd of 1. The shear does not change it."""
    move = groups.pairs[pair, MOVE]
    own = pair - groups.moves[move, FIRST_OWN]
    row = groups.moves[move, FIRST_INFORMATION] + own * (groups.moves[move, OWN_PAIRS] + 1)
    total = 0.0
    for level in range(block_of(pair, groups).levels):
        total += groups.information[row, level] * groups.standard[other, level] ** 2
    return total


@looping
def _gain(by_cell: Array, known: int) -> float:
    total = 0.0
    for i in range(known):
        total += by_cell[TRIAL + LOG_MASS, i] - by_cell[LOG_MASS, i]
    return total


@inlined
def _log_prior(variance: float, precision: float, power: float) -> float:
    """On the covariance matrix, whose determinant the shear keeps."""
    return -0.5 * (precision * variance + power * math.log(variance))


@kernel
def _apply(pair: int, other: int, amount: float, new_sd: float, groups: GroupArrays, work: Work) -> None:
    block = block_of(pair, groups)
    coefficient = groups.pairs[pair, COEFFICIENT]
    kept = work.state.beta[coefficient] / new_sd
    added = amount / new_sd
    work.state.beta[coefficient] = new_sd
    for level in range(block.levels):
        groups.standard[pair, level] = (
            kept * groups.standard[pair, level] + added * groups.standard[other, level]
        )
    for j in range(block.size):
        if block.first + j != pair:
            value = kept * groups.correlation[pair, j] + added * groups.correlation[other, j]
            groups.correlation[pair, j] = value
            groups.correlation[block.first + j, pair - block.first] = value
    renew_precision(block, groups)


@kernel
def shear(
    rng: Rng,
    pair: int,
    per_sd: float,
    groups: GroupArrays,
    model: Regression,
    extras: Extras | None,
    work: Work,
) -> None:
    """Add a multiple of a random other pair's standard values to its effects, by a Newton proposal."""
    block = block_of(pair, groups)
    own = pair - block.first
    other = block.first + (own + 1 + int(uniform(rng) * (block.size - 1))) % block.size
    move = groups.pairs[pair, MOVE]
    k = groups.pairs[pair, OUTCOME]
    known = model.starts[k, MISSING]
    by_cell = groups.by_cell
    sd = work.state.beta[groups.pairs[pair, COEFFICIENT]]
    prior_precision = model.precision[groups.pairs[pair, COEFFICIENT]]
    power = block.size + 2.0 * (groups.eta[groups.moves[move, BLOCK]] - 1.0)
    own_variance = sd * sd / groups.precision[pair, own]
    shared = sd * groups.correlation[pair, other - block.first]

    direction = work.scratch.by_row[SORTED, :known]
    direction.fill(0.0)
    add_from_levels(groups.standard[other], 1.0, groups.terms[pair], groups.level[move, :known], direction)
    curvature = _curvature(pair, other, groups) * per_sd**2 + prior_precision + block.size / own_variance
    slope = row_dot(by_cell, SLOPE, direction, known) - shared * (prior_precision + power / sd**2)
    noise = gaussian(rng)
    amount = slope / curvature + noise / math.sqrt(curvature)
    variance = sd * sd + amount * (2.0 * shared + amount)
    if not _LEAST_OWN_SHARE * variance < own_variance:
        return

    for i in range(known):
        by_cell[TRIAL + MEAN, i] = by_cell[MEAN, i] + amount * direction[i]
    set_cell_terms(k, per_sd, by_cell[TRIAL:], model, extras, work)
    new_slope = row_dot(by_cell, TRIAL + SLOPE, direction, known)
    new_slope -= (shared + amount) * (prior_precision + power / variance)
    gain = _gain(by_cell, known) + 0.5 * (noise**2 - curvature * (amount + new_slope / curvature) ** 2)
    gain += _log_prior(variance, prior_precision, power) - _log_prior(sd * sd, prior_precision, power)
    if exponential(rng) > -gain:
        _apply(pair, other, amount, math.copysign(math.sqrt(variance), sd), groups, work)
        for row in range(TRIAL):
            copy(by_cell[TRIAL + row, :known], by_cell[row])

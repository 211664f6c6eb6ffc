"""The non-centred move of the correlations: one pair's effects take on some of another's."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base.types import Array, Rng
from ..cells.arrays import MISSING, Extras
from ..cells.likelihood import unit_of_means
from ..copying import copy
from ..jit import inlined, kernel, looping
from ..linear import row_dot
from ..regression.arrays import SORTED, Regression, Work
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
    CoefficientPriors,
    GroupArrays,
)
from .blocks import block_of, renew_precision, sd_of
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


class Shear(NamedTuple):
    """A multiple of the other pair's standard values is added to the pair's effects."""

    pair: int
    other: int
    sd: float
    shared: float  # the sd times the two pairs' correlation
    own_variance: float  # of the pair's effects, given all the others
    prior_precision: float
    power: float


@inlined
def _variance(amount: float, along: Shear) -> float:
    return along.sd**2 + amount * (2.0 * along.shared + amount)


@inlined
def _log_prior(amount: float, along: Shear) -> float:
    """On the covariance matrix, whose determinant the shear keeps."""
    variance = _variance(amount, along)
    return -0.5 * (along.prior_precision * variance + along.power * math.log(variance))


@inlined
def _prior_slope(amount: float, along: Shear) -> float:
    return -(along.shared + amount) * (along.prior_precision + along.power / _variance(amount, along))


@kernel
def choose_shear(rng: Rng, pair: int, groups: GroupArrays, priors: CoefficientPriors, beta: Array) -> Shear:
    """With a random other pair of its block."""
    block = block_of(pair, groups)
    own = pair - block.first
    other = (own + 1 + int(uniform(rng) * (block.size - 1))) % block.size
    sd = sd_of(pair, groups, beta)
    eta = groups.eta[groups.moves[groups.pairs[pair, MOVE], BLOCK]]
    return Shear(
        pair,
        block.first + other,
        sd,
        sd * groups.correlation[pair, other],
        sd * sd / groups.precision[pair, own],
        priors.precision[groups.pairs[pair, COEFFICIENT]],
        block.size + 2.0 * (eta - 1.0),
    )


class Proposal(NamedTuple):
    amount: float  # 0 if the correlations would be singular
    noise: float
    curvature: float


@kernel
def propose_shear(rng: Rng, along: Shear, slope: float, curvature: float, groups: GroupArrays) -> Proposal:
    """A Newton step with noise, from the log-likelihood's slope and curvature."""
    curvature += along.prior_precision + block_of(along.pair, groups).size / along.own_variance
    noise = gaussian(rng)
    amount = (slope + _prior_slope(0.0, along)) / curvature + noise / math.sqrt(curvature)
    is_regular = _LEAST_OWN_SHARE * _variance(amount, along) < along.own_variance
    return Proposal(amount if is_regular else 0.0, noise, curvature)


@kernel
def _apply(along: Shear, amount: float, groups: GroupArrays, beta: Array) -> None:
    pair = along.pair
    block = block_of(pair, groups)
    new_sd = math.copysign(math.sqrt(_variance(amount, along)), along.sd)
    kept = along.sd / new_sd
    added = amount / new_sd
    beta[groups.pairs[pair, COEFFICIENT]] = new_sd
    for level in range(block.levels):
        groups.standard[pair, level] = (
            kept * groups.standard[pair, level] + added * groups.standard[along.other, level]
        )
    for j in range(block.size):
        if block.first + j != pair:
            value = kept * groups.correlation[pair, j] + added * groups.correlation[along.other, j]
            groups.correlation[pair, j] = value
            groups.correlation[block.first + j, pair - block.first] = value
    renew_precision(block, groups)


@kernel
def settle_shear(
    rng: Rng,
    along: Shear,
    proposal: Proposal,
    gain: float,
    new_slope: float,
    groups: GroupArrays,
    beta: Array,
) -> bool:
    """Accept it or not, given the log-likelihood's gain and its slope there."""
    amount, noise, curvature = proposal
    back = amount + (new_slope + _prior_slope(amount, along)) / curvature
    gain += 0.5 * (noise**2 - curvature * back**2) + _log_prior(amount, along) - _log_prior(0.0, along)
    is_accepted = exponential(rng) > -gain
    if is_accepted:
        _apply(along, amount, groups, beta)
    return is_accepted


@kernel
def shear(
    rng: Rng,
    pair: int,
    sd: float,
    groups: GroupArrays,
    model: Regression,
    extras: Extras | None,
    work: Work,
) -> None:
    """The move in the latent sweep, with the latent values integrated out."""
    along = choose_shear(rng, pair, groups, model, work.state.beta)
    k = groups.pairs[pair, OUTCOME]
    known = work.cells.starts[k, MISSING]
    by_cell = groups.by_cell
    level = groups.level[groups.pairs[pair, MOVE], :known]
    direction = work.scratch.by_row[SORTED, :known]
    direction.fill(0.0)
    add_from_levels(groups.standard[along.other], 1.0, groups.terms[pair], level, direction)
    curvature = _curvature(pair, along.other, groups) / unit_of_means(k, sd, work.cells) ** 2
    proposal = propose_shear(rng, along, row_dot(by_cell, SLOPE, direction, known), curvature, groups)
    if proposal.amount == 0.0:
        return
    for i in range(known):
        by_cell[TRIAL + MEAN, i] = by_cell[MEAN, i] + proposal.amount * direction[i]
    set_cell_terms(k, sd, by_cell[TRIAL:], extras, work)
    new_slope = row_dot(by_cell, TRIAL + SLOPE, direction, known)
    if settle_shear(rng, along, proposal, _gain(by_cell, known), new_slope, groups, work.state.beta):
        for row in range(TRIAL):
            copy(by_cell[TRIAL + row, :known], by_cell[row])

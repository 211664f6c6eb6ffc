"""The moves that leave every mean, and so the likelihood, alone."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base.types import Array, Rng
from ..chains.relaxing import over_relaxed_step
from ..jit import inlined, kernel
from ..linear import add_row, cholesky, row_dot, rows_dot
from ..scalar.variates import exponential, gaussian, uniform
from .arrays import (
    COEFFICIENT,
    FIRST_OWN,
    FIRST_SHIFT,
    INNER,
    OUTER,
    OWN_PAIRS,
    PRIOR_GRADIENT,
    SHIFTED_COEFFICIENT,
    SHIFTED_PAIR,
    SHIFTED_PLACE,
    SHIFTS,
    STEP,
    CoefficientPriors,
    GroupArrays,
    PairBlock,
)
from .blocks import block_at, block_of, renew_precision, sd_of, set_prior_gradient

_MOST_SHRINKS = 200
_MEMORY = -0.6  # of Adler's (1981) over-relaxation
_NOISE = math.sqrt(1.0 - _MEMORY**2)
_MANY_LEVELS, _SLICED_SHARE = 20, 0.15  # with so many, a log sd is near enough to normal to be over-relaxed


@kernel
def shift_coefficients(
    rng: Rng, move: int, groups: GroupArrays, priors: CoefficientPriors, beta: Array
) -> None:
    """Against the effects, by one normal draw (Papaspiliopoulos, Roberts and Zanella 2020)."""
    first = groups.moves[move, FIRST_OWN]
    block = block_of(first, groups)
    start = groups.moves[move, FIRST_SHIFT]
    count = groups.moves[move, SHIFTS]
    system = groups.squares[0]
    change = groups.vector
    if count == 0:
        return
    size = groups.shifts[start + count - 1, SHIFTED_PLACE] + 1
    for i in range(groups.moves[move, OWN_PAIRS]):
        set_prior_gradient(first + i, groups, groups.by_level[PRIOR_GRADIENT, i])
    for p in range(count):
        place = groups.shifts[start + p, SHIFTED_PLACE]
        coefficient = groups.shifts[start + p, SHIFTED_COEFFICIENT]
        change[place] = priors.precision[coefficient] * (priors.loc[coefficient] - beta[coefficient])
        system[place, :place].fill(0.0)
        system[place, place] = priors.precision[coefficient]
    for p in range(count):
        place = groups.shifts[start + p, SHIFTED_PLACE]
        pair = groups.shifts[start + p, SHIFTED_PAIR]
        sd = sd_of(pair, groups, beta)
        pulled = row_dot(
            groups.shift_values, start + p, groups.by_level[PRIOR_GRADIENT, pair - first], block.levels
        )
        change[place] -= pulled / sd
        for q in range(count):
            other_place = groups.shifts[start + q, SHIFTED_PLACE]
            if other_place > place:
                break
            other = groups.shifts[start + q, SHIFTED_PAIR]
            weight = groups.precision[pair, other - block.first] / (sd * sd_of(other, groups, beta))
            system[place, other_place] += weight * groups.shift_gram[start + p, q]
    if not cholesky(system, size):
        return
    over_relaxed_step(rng, _MEMORY, system, change, size)
    for p in range(count):
        place = groups.shifts[start + p, SHIFTED_PLACE]
        pair = groups.shifts[start + p, SHIFTED_PAIR]
        if p == 0 or place != groups.shifts[start + p - 1, SHIFTED_PLACE]:
            beta[groups.shifts[start + p, SHIFTED_COEFFICIENT]] += change[place]
        step = -change[place] / sd_of(pair, groups, beta)
        add_row(groups.standard[pair], step, groups.shift_values, start + p, block.levels)


@kernel
def shift_nested(rng: Rng, nest: int, groups: GroupArrays, priors: CoefficientPriors, beta: Array) -> None:
    """Each outer level's effect, and then their sd, against those of the inner levels that they hold."""
    outer = groups.nests[nest, OUTER]
    inner = groups.nests[nest, INNER]
    outer_block = block_of(outer, groups)
    inner_block = block_of(inner, groups)
    outer_sd = sd_of(outer, groups, beta)
    inner_sd = sd_of(inner, groups, beta)
    parent = groups.parents[nest]
    slopes = groups.tallies[0]
    curvatures = groups.tallies[1]
    inner_gradient = groups.by_level[PRIOR_GRADIENT, 0]
    steps = groups.by_level[STEP, 0]
    set_prior_gradient(outer, groups, slopes)
    set_prior_gradient(inner, groups, inner_gradient)
    for level in range(outer_block.levels):
        slopes[level] /= outer_sd
        curvatures[level] = groups.precision[outer, outer - outer_block.first] / outer_sd**2
    each = groups.precision[inner, inner - inner_block.first] / inner_sd**2
    for level in range(inner_block.levels):
        slopes[parent[level]] -= inner_gradient[level] / inner_sd
        curvatures[parent[level]] += each
    for level in range(outer_block.levels):
        steps[level] = slopes[level] / curvatures[level] + gaussian(rng) / math.sqrt(curvatures[level])
        groups.standard[outer, level] += steps[level] / outer_sd
    for level in range(inner_block.levels):
        groups.standard[inner, level] -= steps[parent[level]] / inner_sd

    coefficient = groups.pairs[outer, COEFFICIENT]
    curvature = priors.precision[coefficient]
    slope = -curvature * outer_sd
    set_prior_gradient(inner, groups, inner_gradient)
    for level in range(inner_block.levels):
        slope -= inner_gradient[level] * groups.standard[outer, parent[level]] / inner_sd
        curvature += each * groups.standard[outer, parent[level]] ** 2
    step = (1.0 - _MEMORY) * slope / curvature + _NOISE * gaussian(rng) / math.sqrt(curvature)
    beta[coefficient] += step
    for level in range(inner_block.levels):
        groups.standard[inner, level] -= step * groups.standard[outer, parent[level]] / inner_sd


class _SdLaw(NamedTuple):
    """Of t, the log of a new sd over the old, given the effects. Its log density is

    -(levels - 1) t - own exp(-2 t) / 2 - shared exp(-t) - prior exp(2 t) / 2.
    """

    levels: int
    own: float
    shared: float
    prior: float


@inlined
def _log_gain(t: float, law: _SdLaw) -> float:
    falls = 0.5 * (law.own * math.expm1(-2.0 * t) + law.prior * math.expm1(2.0 * t))
    return -(law.levels - 1) * t - falls - law.shared * math.expm1(-t)


@kernel
def _over_relaxed(rng: Rng, law: _SdLaw) -> float:
    """About the normal that fits the law without its prior."""
    root = math.sqrt(law.shared**2 + 4.0 * law.own * (law.levels - 1))
    shrinking = (root - law.shared) / (2.0 * law.own)  # exp(-t) at that mode
    sd = 1.0 / math.sqrt(shrinking * root)
    old = math.log(shrinking) / sd
    new = _MEMORY * old + _NOISE * gaussian(rng)
    t = (new - old) * sd
    return t if exponential(rng) > 0.5 * (old**2 - new**2) - _log_gain(t, law) else 0.0


@kernel
def _sliced(rng: Rng, law: _SdLaw) -> float:
    """By slice sampling (Neal 2003)."""
    floor = -exponential(rng)
    width = 10.0 / math.sqrt(law.levels)
    left = -width * uniform(rng)
    right = left + width
    for _ in range(_MOST_SHRINKS):
        t = left + (right - left) * uniform(rng)
        if _log_gain(t, law) > floor:
            return t
        if t < 0.0:
            left = t
        else:
            right = t
    return 0.0


@kernel
def _draw_sd(rng: Rng, pair: int, groups: GroupArrays, priors: CoefficientPriors, beta: Array) -> None:
    block = block_of(pair, groups)
    own = 0.0
    shared = 0.0
    for j in range(block.size):
        term = groups.precision[pair, j] * rows_dot(groups.standard, pair, block.first + j, block.levels)
        if block.first + j == pair:
            own = term
        else:
            shared += term
    coefficient = groups.pairs[pair, COEFFICIENT]
    prior = priors.precision[coefficient] * beta[coefficient] ** 2
    law = _SdLaw(block.levels, own, shared, prior)
    is_sliced = block.levels < _MANY_LEVELS or uniform(rng) < _SLICED_SHARE
    ratio = math.exp(_sliced(rng, law) if is_sliced else _over_relaxed(rng, law))
    beta[coefficient] *= ratio
    for level in range(block.levels):
        groups.standard[pair, level] /= ratio


@inlined
def _sandwich(i: int, j: int, block: PairBlock, groups: GroupArrays) -> float:
    """An element of the precision, times the standard values' cross-products, times the precision."""
    total = 0.0
    for m in range(block.size):
        through = row_dot(groups.squares[1], m, groups.precision[block.first + j], block.size)
        total += groups.precision[block.first + i, m] * through
    return total


@kernel
def _draw_correlation(rng: Rng, i: int, j: int, block: PairBlock, eta: float, groups: GroupArrays) -> None:
    """By slice sampling. A change of one element has rank two, so Woodbury's identity gives its effect."""
    precision = groups.precision[block.first :]
    correlation = groups.correlation[block.first :]
    across = _sandwich(i, j, block, groups)
    along = precision[j, j] * _sandwich(i, i, block, groups) + precision[i, i] * _sandwich(
        j, j, block, groups
    )
    old = correlation[i, j]
    floor = -exponential(rng)
    left = -1.0 - old
    right = 1.0 - old
    for _ in range(_MOST_SHRINKS):
        change = left + (right - left) * uniform(rng)
        grown = 1.0 + change * precision[i, j]
        ratio = grown * grown - change * change * precision[i, i] * precision[j, j]  # of the determinants
        if ratio > 0.0:
            fit = 0.5 * change * (2.0 * grown * across - change * along) / ratio
            if (eta - 1.0 - 0.5 * block.levels) * math.log(ratio) + fit > floor:
                correlation[i, j] = old + change
                correlation[j, i] = old + change
                if not renew_precision(block, groups):
                    correlation[i, j] = old
                    correlation[j, i] = old
                return
        if change < 0.0:
            left = change
        else:
            right = change


@kernel
def draw_covariance(rng: Rng, b: int, groups: GroupArrays, priors: CoefficientPriors, beta: Array) -> None:
    """A block's sds and correlations, given its effects."""
    block = block_at(b, groups)
    for pair in range(block.first, block.first + block.size):
        _draw_sd(rng, pair, groups, priors, beta)
    if block.size == 1:
        return
    products = groups.squares[1]
    for i in range(block.size):
        for j in range(i + 1):
            products[i, j] = rows_dot(groups.standard, block.first + i, block.first + j, block.levels)
            products[j, i] = products[i, j]
    for i in range(block.size):
        for j in range(i):
            _draw_correlation(rng, i, j, block, groups.eta[b], groups)

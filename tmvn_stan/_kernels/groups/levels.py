"""Every level's effects on one outcome at once, with the latent values integrated out.

Given the rest the levels are independent, so one pass over the cells serves them all, and each is accepted by
itself. The proposal keeps the normal that has the present slope and the level's average curvature.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..cells.arrays import MISSING, Extras
from ..cells.likelihood import unit_of_means
from ..copying import copy
from ..jit import kernel, looping
from ..linear import add_products, add_row, multiply
from ..regression.arrays import Work
from ..scalar.variates import exponential, gaussian, uniform
from .arrays import (
    FIRST_INFORMATION,
    FIRST_OWN,
    LOG_MASS,
    MEAN,
    OUTCOME,
    OWN_PAIRS,
    PRIOR_GRADIENT,
    SLOPE,
    STEP,
    TRIAL,
    WHITE_GRADIENT,
    WHITE_STEP,
    GroupArrays,
)
from .blocks import block_of, sd_of, set_prior_gradient
from .cells import add_by_level, add_from_levels, set_cell_terms

_SHORT_SHARE, _SHORT_MEMORY = 0.1, 0.8  # a short step frees a level where its curvature is far from average
_FAR_FROM_MODE = 12.0  # half the squared white gradient, for each of a level's effects


@looping
def _invert_roots(values: Array) -> None:
    for level in range(len(values)):
        values[level] = 1.0 / math.sqrt(max(values[level], 1e-12))


@kernel
def _set_factors(move: int, unit: float, groups: GroupArrays, beta: Array) -> None:
    """Each level's Cholesky factor of its curvature, with the diagonal inverted."""
    first = groups.moves[move, FIRST_OWN]
    count = groups.moves[move, OWN_PAIRS]
    block = block_of(first, groups)
    for i in range(count):
        for j in range(i + 1):
            entry = groups.factor[i, j, : block.levels]
            entry.fill(groups.precision[first + i, first + j - block.first])
            gain = sd_of(first + i, groups, beta) * sd_of(first + j, groups, beta) / unit**2
            add_row(
                entry,
                gain,
                groups.information,
                groups.moves[move, FIRST_INFORMATION] + i * count + j,
                len(entry),
            )
            for m in range(j):
                add_products(entry, -1.0, groups.factor[i, m], groups.factor[j, m])
            if j < i:
                multiply(entry, groups.factor[j, j, : len(entry)])
            else:
                _invert_roots(entry)


@kernel
def _set_forces(move: int, slopes: Array, groups: GroupArrays, beta: Array) -> None:
    """Set WHITE_GRADIENT, from the cells' slopes and PRIOR_GRADIENT."""
    first = groups.moves[move, FIRST_OWN]
    levels = block_of(first, groups).levels
    level = groups.level[move, : len(slopes)]
    for i in range(groups.moves[move, OWN_PAIRS]):
        force = groups.by_level[WHITE_GRADIENT, i, :levels]
        copy(groups.by_level[PRIOR_GRADIENT, i, :levels], force)
        add_by_level(slopes, sd_of(first + i, groups, beta), groups.terms[first + i], level, force)
        for j in range(i):
            add_products(force, -1.0, groups.factor[i, j], groups.by_level[WHITE_GRADIENT, j])
        multiply(force, groups.factor[i, i, : len(force)])


@kernel
def _climb_if_far(rng: Rng, count: int, levels: int, groups: GroupArrays) -> None:
    """Far from its mode, a level could never propose the way back, and so would reject every step.

    So in warm-up it takes a damped one, which is judged by the posterior alone. Its second tally becomes 0.
    """
    by_level = groups.by_level
    for level in range(levels):
        steepness = 0.0
        longest = 1.0
        for i in range(count):
            steepness += 0.5 * by_level[WHITE_GRADIENT, i, level] ** 2
            longest = max(longest, abs(by_level[STEP, i, level]))
        if steepness > _FAR_FROM_MODE * count:
            damping = 0.01 ** (uniform(rng) ** 3) / longest
            for i in range(count):
                by_level[STEP, i, level] *= damping
            groups.tallies[0, level] = 0.0
            groups.tallies[1, level] = 0.0


@kernel
def _propose(rng: Rng, move: int, memory: float, is_warming: bool, groups: GroupArrays) -> None:
    """Draw the step, and move PRIOR_GRADIENT by it. The first tally gets the prior's and proposal's terms."""
    first = groups.moves[move, FIRST_OWN]
    count = groups.moves[move, OWN_PAIRS]
    block = block_of(first, groups)
    by_level = groups.by_level
    gains = groups.tallies[0, : block.levels]
    gains.fill(0.0)
    spread = math.sqrt(1.0 - memory**2)
    for i in range(count):
        for level in range(block.levels):
            noise = gaussian(rng)
            by_level[WHITE_STEP, i, level] = (1.0 - memory) * by_level[
                WHITE_GRADIENT, i, level
            ] + spread * noise
            gains[level] += 0.5 * noise * noise
    for i in range(count - 1, -1, -1):
        step = by_level[STEP, i, : block.levels]
        copy(by_level[WHITE_STEP, i, : block.levels], step)
        for j in range(i + 1, count):
            add_products(step, -1.0, groups.factor[j, i], by_level[STEP, j])
        multiply(step, groups.factor[i, i, : len(step)])
    groups.tallies[1].fill(1.0)
    if is_warming:
        _climb_if_far(rng, count, block.levels, groups)
    for i in range(count):  # a quadratic's change is the step times the mean of its slopes at the two ends
        add_products(gains, 0.5, by_level[STEP, i], by_level[PRIOR_GRADIENT, i])
        for j in range(count):
            weight = -groups.precision[first + i, first + j - block.first]
            add_row(by_level[PRIOR_GRADIENT, i], weight, by_level[STEP], j, block.levels)
        add_products(gains, 0.5, by_level[STEP, i], by_level[PRIOR_GRADIENT, i])


@looping
def _add_gains(by_cell: Array, level: np.ndarray, gains: Array) -> None:
    for i in range(len(level)):
        gains[level[i]] += by_cell[TRIAL + LOG_MASS, i] - by_cell[LOG_MASS, i]


@looping
def _keep_accepted(by_cell: Array, level: np.ndarray, is_accepted: Array) -> None:
    """With no branch, since a level's fate is hard to predict."""
    for i in range(len(level)):
        source = TRIAL * np.uint32(is_accepted[level[i]])
        by_cell[MEAN, i] = by_cell[source + MEAN, i]
        by_cell[LOG_MASS, i] = by_cell[source + LOG_MASS, i]
        by_cell[SLOPE, i] = by_cell[source + SLOPE, i]


@kernel
def _settle(rng: Rng, move: int, memory: float, groups: GroupArrays) -> None:
    """Accept level by level, and leave 1 or 0 in the first tally."""
    first = groups.moves[move, FIRST_OWN]
    count = groups.moves[move, OWN_PAIRS]
    by_level = groups.by_level
    gains = groups.tallies[0, : block_of(first, groups).levels]
    for i in range(count):
        back = by_level[WHITE_STEP, i]
        add_row(back, 1.0 - memory, by_level[WHITE_GRADIENT], i, len(gains))
        multiply(back, groups.tallies[1])
        add_products(gains, -0.5 / (1.0 - memory**2), back, back)
    for level in range(len(gains)):
        gains[level] = exponential(rng) > -gains[level]
    for i in range(count):
        for level in range(len(gains)):
            step = by_level[STEP, i, level]
            groups.standard[first + i, level] += step if gains[level] > 0.0 else 0.0


@kernel
def move_levels(
    rng: Rng, move: int, sd: float, is_warming: bool, groups: GroupArrays, extras: Extras | None, work: Work
) -> None:
    """Keeps the current rows of `by_cell` true."""
    first = groups.moves[move, FIRST_OWN]
    k = groups.pairs[first, OUTCOME]
    known = work.cells.starts[k, MISSING]
    level = groups.level[move, :known]
    beta = work.state.beta
    by_cell = groups.by_cell
    memory = _SHORT_MEMORY if uniform(rng) < _SHORT_SHARE else 0.0

    _set_factors(move, unit_of_means(k, sd, work.cells), groups, beta)
    for i in range(groups.moves[move, OWN_PAIRS]):
        set_prior_gradient(first + i, groups, groups.by_level[PRIOR_GRADIENT, i])
    _set_forces(move, by_cell[SLOPE, :known], groups, beta)
    _propose(rng, move, memory, is_warming, groups)

    copy(by_cell[MEAN, :known], by_cell[TRIAL + MEAN])
    for i in range(groups.moves[move, OWN_PAIRS]):
        own_sd = sd_of(first + i, groups, beta)
        add_from_levels(
            groups.by_level[STEP, i], own_sd, groups.terms[first + i], level, by_cell[TRIAL + MEAN]
        )
    set_cell_terms(k, sd, by_cell[TRIAL:], extras, work)
    _add_gains(by_cell, level, groups.tallies[0])
    _set_forces(move, by_cell[TRIAL + SLOPE, :known], groups, beta)
    _settle(rng, move, memory, groups)

    _keep_accepted(by_cell, level, groups.tallies[0])


@kernel
def learn_information(move: int, share: float, known: int, groups: GroupArrays) -> None:
    """Move each level's average curvature by `share` of the way to the present one."""
    first = groups.moves[move, FIRST_OWN]
    count = groups.moves[move, OWN_PAIRS]
    weighted = groups.by_cell[TRIAL + MEAN, :known]
    for i in range(count):
        copy(groups.by_cell[TRIAL + SLOPE, :known], weighted)
        multiply(weighted, groups.terms[first + i, : len(weighted)])
        for j in range(i + 1):
            average = groups.information[groups.moves[move, FIRST_INFORMATION] + i * count + j]
            for level in range(block_of(first, groups).levels):
                average[level] *= 1.0 - share
            add_by_level(weighted, share, groups.terms[first + j], groups.level[move, :known], average)

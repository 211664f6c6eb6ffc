"""The grouping terms' turns in the sweep."""

from __future__ import annotations

from ..._base.types import Array, Rng
from ..cells.arrays import MISSING, Extras, SortedCells
from ..cells.likelihood import is_in_order, set_curvatures
from ..jit import kernel, looping
from ..regression.arrays import Regression, Work
from .arrays import BLOCK, COVARIATE, FIRST_OWN, MOVE, OUTCOME, OUTER, OWN_PAIRS, PAIRS, TRIAL, GroupArrays
from .blocks import block_at, block_of, sd_of
from .cells import by_cell_at, terms_of
from .centred import draw_covariance, shift_coefficients, shift_nested
from .levels import learn_information, move_levels
from .shear import shear

_LEARNING = 0.25  # of the steps' own gain


@looping
def renew_covariates(k: int, groups: GroupArrays, model: Regression, cells: SortedCells) -> None:
    """Those of outcome k's sds, once the standard values have moved."""
    rows = cells.rows[k]
    for pair in range(len(groups.pairs)):
        if groups.pairs[pair, OUTCOME] != k:
            continue
        covariate = model.covariates[groups.pairs[pair, COVARIATE]]
        level = groups.level[groups.pairs[pair, MOVE]]
        standard = groups.standard[pair]
        terms = groups.terms[pair]
        if is_in_order(k, cells):
            for i in range(len(rows)):
                covariate[i] = terms[i] * standard[level[i]]
        else:
            for i in range(len(rows)):
                covariate[rows[i]] = terms[i] * standard[level[i]]


@kernel
def move_effects(
    rng: Rng,
    outcome: tuple[int, float, float],
    groups: GroupArrays,
    model: Regression,
    extras: Extras | None,
    work: Work,
) -> None:
    """`outcome` is k, its conditional sd, and the gain of warm-up. `by_cell` must be true."""
    k, sd, gain = outcome
    if gain > 0.0:
        nudged = terms_of(groups.by_cell[TRIAL:], work)
        set_curvatures(by_cell_at(k, sd, work), work.cells, extras, terms_of(groups.by_cell, work), nudged)
        for move in range(len(groups.moves)):
            if groups.pairs[groups.moves[move, FIRST_OWN], OUTCOME] == k:
                learn_information(move, _LEARNING * gain, work.cells.starts[k, MISSING], groups)
    for move in range(len(groups.moves)):
        first = groups.moves[move, FIRST_OWN]
        if groups.pairs[first, OUTCOME] != k:
            continue
        move_levels(rng, move, sd, gain > 0.0, groups, extras, work)
        if groups.blocks[groups.moves[move, BLOCK], PAIRS] > 1:
            for pair in range(first, first + groups.moves[move, OWN_PAIRS]):
                shear(rng, pair, sd, groups, model, extras, work)
        shift_coefficients(rng, move, groups, model, work.state.beta)
    for nest in range(len(groups.nests)):
        if groups.pairs[groups.nests[nest, OUTER], OUTCOME] == k:
            shift_nested(rng, nest, groups, model, work.state.beta)


@kernel
def finish_sweep(rng: Rng, groups: GroupArrays, model: Regression, work: Work) -> None:
    for b in range(len(groups.blocks)):
        draw_covariance(rng, b, groups, model, work.state.beta)
    for k in range(len(model.blocks)):
        renew_covariates(k, groups, model, work.cells)


@kernel
def record_groups(groups: GroupArrays, beta: Array, out: Array) -> None:
    """Each block's correlations above the diagonal. Then each pair's effects, unless they are summed."""
    at = 0
    for b in range(len(groups.blocks)):
        block = block_at(b, groups)
        for i in range(block.size):
            for j in range(i + 1, block.size):
                out[at] = groups.correlation[block.first + i, j]
                at += 1
    for pair in range(len(groups.pairs)):
        sd = sd_of(pair, groups, beta)
        standard = groups.standard[pair, : block_of(pair, groups).levels]
        if len(groups.totals):
            for level in range(len(standard)):
                groups.totals[0, pair, level] += sd * standard[level]
                groups.totals[1, pair, level] += (sd * standard[level]) ** 2
        else:
            for level in range(len(standard)):
                out[at + level] = sd * standard[level]
            at += len(standard)

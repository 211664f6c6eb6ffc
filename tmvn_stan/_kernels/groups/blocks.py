"""What the moves of a block have in common."""

from __future__ import annotations

from ..._base.types import Array
from ..jit import inlined, kernel
from ..linear import add_row, cholesky, solve_lower, solve_transposed
from .arrays import BLOCK, COEFFICIENT, FIRST_PAIR, LEVELS, MOVE, PAIRS, GroupArrays, PairBlock


@inlined
def block_at(b: int, groups: GroupArrays) -> PairBlock:
    return PairBlock(groups.blocks[b, FIRST_PAIR], groups.blocks[b, PAIRS], groups.blocks[b, LEVELS])


@inlined
def block_of(pair: int, groups: GroupArrays) -> PairBlock:
    return block_at(groups.moves[groups.pairs[pair, MOVE], BLOCK], groups)


@inlined
def sd_of(pair: int, groups: GroupArrays, beta: Array) -> float:
    return beta[groups.pairs[pair, COEFFICIENT]]


@kernel
def set_prior_gradient(pair: int, groups: GroupArrays, out: Array) -> None:
    """The slope of the log prior in each of the pair's standard values."""
    block = block_of(pair, groups)
    out[: block.levels].fill(0.0)
    for j in range(block.size):
        add_row(out, -groups.precision[pair, j], groups.standard, block.first + j, block.levels)


@kernel
def renew_precision(block: PairBlock, groups: GroupArrays) -> bool:
    """False, and no change, if rounding has left the correlations singular."""
    factor = groups.squares[0]
    for i in range(block.size):
        for j in range(i + 1):
            factor[i, j] = groups.correlation[block.first + i, j]
    if not cholesky(factor, block.size):
        return False
    for i in range(block.size):
        row = groups.precision[block.first + i]
        row.fill(0.0)
        row[i] = 1.0
        solve_lower(factor, row, block.size)
        solve_transposed(factor, row, block.size)
    return True

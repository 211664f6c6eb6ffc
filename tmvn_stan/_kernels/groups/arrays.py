"""The arrays of a model's grouping terms; see "Groups" in docs/mathematics.md.

A pair is one term of one outcome. A block is a set of pairs whose effects are correlated. An effect is its
pair's sd times a standard value. The sd is a coefficient of the regression, of either sign, on a covariate
that holds the term times the standard values.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..._base.types import Array, Indices

# The fields of GroupArrays.pairs, blocks, moves, shifts and nests.
OUTCOME, COEFFICIENT, COVARIATE, MOVE = range(4)
FIRST_PAIR, PAIRS, LEVELS = range(3)
BLOCK, FIRST_OWN, OWN_PAIRS, FIRST_INFORMATION, FIRST_SHIFT, SHIFTS = range(6)
SHIFTED_COEFFICIENT, SHIFTED_PAIR, SHIFTED_PLACE = range(3)  # the last counts the move's coefficients
OUTER, INNER = range(2)
# Rows of GroupArrays.by_cell. The first three come twice, for the current point and the proposed one.
MEAN, LOG_MASS, SLOPE, TRIAL, BY_CELL = 0, 1, 2, 3, 6
# Planes of GroupArrays.by_level.
PRIOR_GRADIENT = 0  # of the log prior, in each level's effects
WHITE_GRADIENT = 1  # of the log posterior, in coordinates that whiten each level's curvature
WHITE_STEP = 2  # the proposed move, in those coordinates
STEP = 3  # the same move, in the effects
BY_LEVEL = 4  # the number of planes


class GroupArrays(NamedTuple):
    """Arrays over levels are padded to the most that any block has. Cells are in their sorted order."""

    pairs: Indices  # block after block, and in each block outcome after outcome
    blocks: Indices
    moves: Indices  # one for each outcome in each block
    level: np.ndarray  # (move, cell)
    terms: Array  # (pair, cell)
    eta: Array  # of each block's LKJ prior
    shifts: Indices  # a covariate is the sum, over its shifts, of a pair's term times a number for each level
    shift_values: Array  # (shift, level)
    shift_gram: Array  # (shift, shift of the same move)
    nests: Indices  # pairs with one term, where each level of the inner lies in one of the outer
    parents: np.ndarray  # (nest, inner level)
    # The chain's own:
    standard: Array  # (pair, level)
    correlation: Array  # (pair, pair of the same block)
    precision: Array  # its inverse
    information: Array  # (own pair by own pair, level), averaged in warm-up, for an error sd of 1
    totals: Array  # (2, pair, level): the sums of the effects and of their squares, if no draws are kept
    by_cell: Array
    by_level: Array  # (plane, own pair, level)
    factor: Array  # (own pair, own pair, level)
    tallies: Array  # (2, level)
    squares: Array  # (2, n, n), for the most pairs or shifts
    vector: Array


class PairBlock(NamedTuple):
    first: int
    size: int
    levels: int


class CoefficientPriors(Protocol):
    """Normal priors, by each coefficient's place. An sd's has a `loc` of 0."""

    @property
    def loc(self) -> Array: ...

    @property
    def precision(self) -> Array: ...

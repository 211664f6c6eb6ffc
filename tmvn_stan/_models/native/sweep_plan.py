"""The native sweep as it is put together. `joining.py` fills in each part's share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._tables.outcomes.cells import Cells
from .sorted_cells import Counts


class Block(NamedTuple):
    """A run of coefficients, and the run of covariates that they multiply in one outcome."""

    first_covariate: int
    first_coefficient: int
    size: int


_NO_BLOCK = Block(0, 0, 0)


class GroupBlock(NamedTuple):
    """Pairs of a term and an outcome whose effects are correlated, outcome after outcome."""

    key: str
    level: Indices  # of each row
    levels: int
    outcomes: list[int]
    terms: Array  # (pair, row), perhaps centred
    uncentring: Array  # each column holds the multiples of those that sum to a term as the user wrote it
    scales: Array  # of the sds' priors
    guesses: Array
    eta: float


@dataclass
class SweepPlan:
    """`_kernels/regression/arrays.py` says what the arrays hold."""

    cells: Cells
    sigma_scale: Array
    sigma: Array  # a guess, as are `Omega`, `beta`, `cutpoints` and `roots`
    penalties: Array | None = None
    cost: float = 0.0
    weights: Array | None = None  # of the rows, for one outcome only
    counts: Counts | None = None  # likewise
    # The terms':
    covariates: list[Array] = field(default_factory=list)
    loc: list[Array] = field(default_factory=list)
    scale: list[Array] = field(default_factory=list)
    beta: list[Array] = field(default_factory=list)
    own: dict[int, Block] = field(default_factory=dict)  # by outcome; these move with it
    shared: dict[int, Block] = field(default_factory=dict)
    roots: dict[int, Array] = field(default_factory=dict)
    draws_jointly: bool = False
    offsets: Array = field(default_factory=lambda: np.empty((0, 0)))
    groups: list[GroupBlock] = field(default_factory=list)
    keeps_levels: bool = True
    # The correlation's:
    eta: float = 1.0
    Omega: Array = field(default_factory=lambda: np.ones((1, 1)))
    spreads_starts: bool = False
    # The cutpoints':
    cutpoints: list[float] = field(default_factory=list)
    first_cutpoint: dict[int, int] = field(default_factory=dict)
    own_gaps: dict[int, int] = field(default_factory=dict)
    pooled_gaps: list[int] = field(default_factory=list)
    gap_scale: float = 1.0

    @property
    def rows(self) -> int:
        return len(self.cells.lower)

    @property
    def outcomes(self) -> int:
        return len(self.sigma)

    @property
    def total_weight(self) -> float:
        return float(self.rows if self.weights is None else self.weights.sum())

    def add_covariates(self, by_row: Array) -> int:
        """From (row, covariate). Returns the place of the first."""
        self.covariates.append(by_row.T)
        return sum(map(len, self.covariates[:-1]))

    def add_coefficients(self, loc: Array, scale: Array, guess: Array) -> int:
        """Returns the place of the first."""
        self.loc.append(loc)
        self.scale.append(scale)
        self.beta.append(guess)
        return sum(map(len, self.loc[:-1]))

    def set_blocks(self, column: int, blocks: list[Block], root: Array) -> None:
        """For a column of coefficients, with a block for each outcome that it serves."""
        if len(blocks) == 1:
            self.own[column] = blocks[0]
            self.roots[column] = root
            return
        for occasion, block in enumerate(blocks):
            self.shared[column * len(blocks) + occasion] = block

    def blocks(self) -> Indices:
        pairs = [(self.own.get(k, _NO_BLOCK), self.shared.get(k, _NO_BLOCK)) for k in range(self.outcomes)]
        return np.array(pairs, np.intp)

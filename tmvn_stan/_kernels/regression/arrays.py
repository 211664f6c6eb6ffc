"""The arrays of a latent-normal regression. Those over rows have the row last, so that loops use SIMD."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..cells.arrays import SortedCells

OWN, SHARED = range(2)  # an outcome's blocks of coefficients: those that it has alone, and the others
FIRST_COVARIATE, FIRST_COEFFICIENT, COUNT = range(3)

# Rows of Scratch.by_row.
OFFSET = 0  # the part of the means that an outcome's own move leaves fixed
SLOPES = 1  # of the log-likelihood, in the means
LOGS = 2  # of the cells, where they are all of one kind
SORTED = 3  # the means of one kind of cell
SPARE = 4
OTHER_SPARE = 5
SHARES = 6  # of each cell's mass, that below its latent value
MEANS = 7  # two rows, for the current point and the proposed one
MASSES = 9  # likewise
BY_ROW = 11  # the number of rows

# Rows of Scratch.small.
POINT = 0  # an outcome's coordinates
GAPS = 1  # between its cutpoints
WEIGHTS = 2  # of the regression on the other outcomes' residuals
PULLS = 3  # the slopes in a regression's coefficients
IN_CORRELATIONS = 4  # the slopes in the correlations' coordinates
SMALL = 5  # the number of rows

Slot = int | np.intp  # 0 for the current point, and 1 for the proposed one


class Regression(NamedTuple):
    """What every chain reads and none changes."""

    covariates: Array
    offsets: Array  # (outcome, row), or empty
    blocks: Indices  # (outcome, OWN or SHARED, field)
    first_cutpoint: Indices  # where each outcome's cutpoint 0 stands; -1 unless it is ordinal
    own_gaps: Indices  # the gaps between cutpoints that each outcome has alone
    pooled_gaps: Indices  # the cutpoints below the gaps that outcomes share
    loc: Array  # with `precision`, of the coefficients' prior
    precision: Array
    sigma_scale: Array  # 0 where the sd is fixed at 1
    knee: float  # as in `signed_sigma`
    eta: float
    gap_scale: float


class State(NamedTuple):
    beta: Array
    sigma: Array
    Omega: Array
    cutpoints: Array  # for each ordinal variable: -FAR, 0, the free ones, FAR
    latent: Array  # (outcome, row)
    residuals: Array


class Scratch(NamedTuple):
    by_row: Array
    small: Array
    factor: Array  # of the other outcomes' correlations
    of_cells: Array  # their likelihood's


class Work(NamedTuple):
    """What one chain changes."""

    state: State
    cells: SortedCells  # whose bounds move with the cutpoints, or with a choice's rivals
    scratch: Scratch

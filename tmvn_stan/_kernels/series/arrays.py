"""The arrays of a sweep over series. A series is a row's known cells, and missing ones are integrated out.

Each cell's standardised error is normal given the earlier ones, with the centre keep * (1 - b) * (the last
centre) + b * (the last error), and the sd s. A cell's *link* says which b and s. Series are sorted from the
longest, and a cell's *slot* counts step after step, so that a step's cells are independent and side by side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..chains.hamiltonian import Dynamics
from ..columns import Columns

INDEPENDENT, EXCHANGEABLE, AR1 = range(3)
# Rows of SeriesChain.links.
WEIGHT = 0  # of the earlier errors in an error's conditional mean
SD = 1  # its conditional sd
WEIGHT_SLOPE = 2  # the slope of that weight in rho
SD_SLOPE = 3  # and of that sd
PER_SD = 4  # 1 / SD
LINK_FIELDS = 5  # the number of rows

# Rows of SeriesChain.by_slot. From A to LOG_BY_B, they are in the order of a block of `innovations`.
LOW = 0  # the error's lower bound
HIGH = 1  # its upper bound
CENTRE = 2  # its mean given the earlier errors
ERROR = 3  # the latent value less its mean, over its sd
A = 4  # the innovation's lower bound
B = 5  # its upper bound
Z = 6  # the innovation
SHARE = 7  # of the mass between A and B, that below Z
REST = 8  # that above Z
Z_BY_A = 9  # the slope of Z in A, at a fixed SHARE
Z_BY_B = 10  # and in B
LOG_BY_A = 11  # the slope of the log mass in A
LOG_BY_B = 12  # and in B
IN_LOW = 13  # the slope of the log posterior in LOW
IN_HIGH = 14  # in HIGH
IN_CENTRE = 15  # in CENTRE
MEANS = 16  # of the latent values
BY_SLOT = 17  # the number of rows

# Rows of SeriesChain.by_column.
IN_NATURAL = 0  # the slopes in a column's coefficients, sd and gaps
CUTPOINTS = 1  # its cutpoints
IN_CUTPOINTS = 2  # the slopes in those
BY_COLUMN = 3  # the number of rows


# Rows of SeriesGroups.by_slot. The first four hold the errors' precision matrix.
OWN = 0  # its diagonal, less COMMON
BEFORE = 1  # its element for the series' cell before
AFTER = 2  # and for the one after
COMMON = 3  # what all the cells of an exchangeable series share
DIRECTION = 4  # a change in the means, over the sd; 0 between uses
DIRECTION_SUMS = 5  # its sum over each series
ERROR_SUMS = 6  # and the errors'
GROUP_ROWS = 7  # the number of rows

# Rows of SeriesGroups.neighbours.
SERIES, PREVIOUS, NEXT = range(3)


class SeriesCells(NamedTuple):
    """Column after column."""

    starts: Indices
    slot: np.ndarray
    covariates: Array  # flat: for each column, (covariate, cell)
    offsets: Array
    lower: Array  # FAR stands for infinity
    upper: Array
    level: np.ndarray  # of an ordinal cell
    observed: Indices  # how many in each column


class Steps(NamedTuple):
    starts: Indices  # among the slots
    link: np.ndarray  # of each slot
    is_observed: np.ndarray
    are_all_observed: bool
    has_two_sided: bool
    lengths: Indices  # of the series


class SeriesModel(NamedTuple):
    """What every chain reads and none changes."""

    columns: Columns
    point_starts: Indices  # of each column's coordinates. The last is rho's, if there is one
    cells: SeriesCells
    steps: Steps
    kind: int
    link_values: Array  # for AR1 the gap, else the number of earlier cells. Link 0 starts a series
    link_observed: Array  # how many observed cells have each link
    least: float  # of rho, whose prior is beta(eta, eta) from there to 1
    eta: float
    refreshes: int  # of the latent values in a sweep


class SeriesChain(NamedTuple):
    point: Array
    errors: Array  # by slot
    dynamics: Dynamics
    # Scratch:
    natural_values: Array
    links: Array
    by_slot: Array
    block: Array
    by_column: Array


class SeriesGroups(NamedTuple):
    """What joins the groups' updates to a series model. A coefficient's index is into `natural_values`."""

    neighbours: np.ndarray  # each slot's series, and the slots before and after it, or else itself
    level_starts: Indices  # (move, level and one more), among the move's cells sorted by level
    slots: np.ndarray  # (move, cell), in that order
    terms: Array  # (pair, cell), in that order
    loc: Array  # with `precision`, of the coefficients' priors
    precision: Array
    # The chain's own:
    by_slot: Array

"""The arrays of a sweep over series. A series is a row's known cells, and missing ones are integrated out.

Each cell's standardised error is normal given the earlier ones, with the centre keep * (1 - b) * (the last
centre) + b * (the last error), and the sd s. A cell's *link* says which b and s. Series are sorted from the
longest, and a cell's *slot* counts step after step, so that a step's cells are independent and side by side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from .columns import Columns

INDEPENDENT, EXCHANGEABLE, AR1 = range(3)
# Rows of SeriesChain.links.
WEIGHT, SD, WEIGHT_SLOPE, SD_SLOPE, LINK_FIELDS = range(5)
# Rows of SeriesChain.by_slot. The bounds are standardised; Z is the innovation, and A and B are its bounds.
LOW, HIGH, CENTRE, ERROR, A, B, Z, SHARE, REST, Z_BY_A, Z_BY_B, LOG_BY_A, LOG_BY_B = range(13)
# From A on, those are in the order of a block of `innovations`.
IN_LOW, IN_HIGH, IN_CENTRE, MEANS, BY_SLOT = range(13, 18)
# Rows of SeriesChain.small, and of SeriesChain.by_column.
TRIAL, GRADIENT, MOMENTUM, FORCE, SMALL = range(5)
IN_NATURAL, CUTPOINTS, IN_CUTPOINTS, BY_COLUMN = range(4)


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
    root: Array
    steps: Array  # one number each: the leapfrog's step, how fast it adapts, and the sum of the chances
    gain: Array
    accepted: Array
    # Scratch:
    naturals: Array
    links: Array
    by_slot: Array
    block: Array
    small: Array
    by_column: Array

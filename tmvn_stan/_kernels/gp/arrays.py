"""The arrays of the sweep of a model with a field; see "Fields" in docs/mathematics.md.

The *kernel point* holds the logs of the field's sd and range, and of any sigma or ordinal anchor: the gap
between the cutpoints of the commonest middle level. A normal *stands in* for each row's likelihood, which
gives a normal close to the posterior of the field and the coefficients. A *frame* is that normal, at one
kernel point. The *coordinates* are standard under it: the field's, the coefficients', and any other gaps'.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..block import BlockPrior
from ..cells.arrays import Extras, SortedCells
from ..chains.hamiltonian import Dynamics
from .vecchia import Neighbours

LOG_SD, LOG_RANGE, LOG_UNIT = range(3)

# Rows of MapChain.by_site.
FIELD = 0  # at the coordinates that were evaluated last
IN_FIELD = 1  # the slopes in that
KEPT_FIELD = 2  # at the chain's own coordinates
SEARCH = 3  # the direction of a conjugate gradient step
PRODUCT = 4  # the precision times that
SOLVED = 5  # the preconditioned residual
BY_SITE = 6  # the number of rows

# Rows of MapChain.by_row. The first four are the likelihood's `Terms`, where it was evaluated last.
MEANS, SLOPES, LOGS, MASSES, NUDGED_MEANS, CURVATURES, BY_ROW = range(7)

# Rows of MapChain.small.
NATURAL = 0  # the coefficients and then the gaps, at the coordinates that were evaluated last
KEPT_NATURAL = 1  # at the chain's own
IN_NATURAL = 2  # the slopes in them
SHIFT = 3  # the coefficients less the stand-in's centre
PROPOSED = 4  # a kernel point
SMALL = 5  # the number of rows

# Elements of MapChain.tuning.
KERNELS_ACCEPTED = 0  # the number of kernel points accepted
INDEPENDENT_SHARE = 1  # of the kernel's proposals; the others are a random walk
INDEPENDENT_ACCEPTED = 2  # how many of those were accepted
TUNING = 3  # the number of elements


class MapRows(NamedTuple):
    """In the order of their cells."""

    cells: SortedCells
    extras: Extras
    site: np.ndarray
    covariates: Array  # (coefficient, row)
    offsets: Array


class MapPriors(NamedTuple):
    block: BlockPrior
    sd_scale: float
    range_loc: float
    range_scale: float


class MapModel(NamedTuple):
    """What every chain reads and none changes."""

    neighbours: Neighbours
    shared_cells: np.ndarray  # (site, pair of its parents): their cell in a flattened factor, or a spare one
    rows: MapRows
    priors: MapPriors
    gap_root: Array  # (gap, coordinate): from coordinates to the logs of the gaps over the anchor
    knee: float  # of sigma's coordinate, as in `signed_sigma`. That is kept positive
    rescaling_share: float  # of the sweeps


class StandIn(NamedTuple):
    """Its columns are the covariates, and then the pseudo-observations' residuals.

    A row's precision is its weight over sigma^2 plus its own variance, which only a negative binomial has.
    """

    weights: Array
    variances: Array
    columns: Array  # (column, row)
    # For the sigma of the last frame, or for 1 if the rows have no variances:
    precisions: Array  # by site
    sums: Array  # (column, site), weighted by the rows' precisions
    gram: Array  # (column, column)
    beta: Array  # its centre
    log_gaps: Array  # over the anchor
    log_anchor: Array  # one number. An ordinal outcome's stand-in grows with the anchor


class Frame(NamedTuple):
    point: Array
    whitener: Array  # (site, parent and itself): of the field's prior, for an sd of 1
    factor: Array  # likewise, of the field's precision given the coefficients. Its diagonal is inverted
    solutions: Array  # (column, site): that precision's inverse, times the sums
    root: Array  # Cholesky's factor of the coefficients' precision
    shift: Array  # their mean, less the stand-in's centre
    constant: Array  # one number: the terms of the log posterior that the coordinates do not change


class MapChain(NamedTuple):
    stand_in: StandIn
    frames: tuple[Frame, Frame]
    current: Indices  # one number: which frame is the chain's own
    position: Array  # its coordinates
    gradient: Array  # there, of the log posterior less a standard normal's
    dynamics: Dynamics
    tuning: Array
    centre: Array  # with `spread`, a lower triangular root, of the kernel point's independent proposals
    spread: Array
    walk: Array  # a root of its covariance given the coordinates, for the random walk
    # Scratch:
    last_value: Array  # one number: the log posterior where a trajectory ended
    by_site: Array
    residuals: Array  # (column, site)
    by_row: Array
    small: Array
    of_cells: Array
    work: Array

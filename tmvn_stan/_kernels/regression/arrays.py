"""The arrays of a latent-normal regression. Those over rows have the row last, so that loops use SIMD."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices

ONE_SIDED, TWO_SIDED, OBSERVED, MISSING = range(4)
OWN, SHARED = range(2)  # an outcome's blocks of coefficients: those that it has alone, and the others
FIRST_COVARIATE, FIRST_COEFFICIENT, COUNT = range(3)

# Rows of Scratch.by_row.
OFFSET = 0  # the part of the means that an outcome's own move leaves fixed
SLOPES = 1  # of the log-likelihood, in the means
SORTED = 2  # the means of one kind of cell
SORTED_SLOPES = 3  # their slopes
SPARE = 4
OTHER_SPARE = 5
SHARES = 6  # of each cell's mass, that below its latent value
TRIAL_LOWER = 7  # an ordinal cell's lower cutpoint at the proposed point
TRIAL_UPPER = 8  # its upper one
MEANS = 9  # two rows, for the current point and the proposed one
MASSES = 11  # likewise
BY_ROW = 13  # the number of rows

# Rows of Scratch.small.
POINT = 0  # an outcome's coordinates
TRIAL = 1  # the proposed point
GRADIENT = 2  # of the log posterior
MOMENTUM = 3  # of a Hamiltonian trajectory
FORCE = 4  # the gradient in whitened coordinates
WEIGHTS = 5  # of the regression on the other outcomes' residuals
PULLS = 6  # the slopes in a regression's coefficients
IN_CORRELATIONS = 7  # the slopes in the correlations' coordinates
CUTPOINTS = 8  # at the proposed point
IN_CUTPOINTS = 9  # the slopes in those
SMALL = 10  # the number of rows

Slot = int | np.intp  # 0 for the current point, and 1 for the proposed one


class Regression(NamedTuple):
    """What every chain reads and none changes."""

    starts: Indices  # (outcome, kind), and the end, among each outcome's cells sorted by kind
    rows: np.ndarray  # of those cells
    covariates: Array
    offsets: Array  # (outcome, row), or empty
    blocks: Indices  # (outcome, OWN or SHARED, field)
    first_cutpoint: Indices  # where each outcome's cutpoint 0 stands; -1 unless it is ordinal
    own_gaps: Indices  # the gaps between cutpoints that each outcome has alone
    loc: Array  # with `precision`, of the coefficients' prior
    precision: Array
    sigma_scale: Array  # 0 where the sd is fixed at 1
    eta: float
    gap_scale: float


class Extras(NamedTuple):
    """For a model with two-sided cells or with weights. Any other compiles nothing for them."""

    level: np.ndarray  # of each sorted ordinal cell: it lies between cutpoints[level] and the next
    pooled_gaps: Indices  # the cutpoints below the gaps that outcomes share
    stretches: Array  # scratch, (outcome, row)
    weights: Array  # of the sorted cells of a lone outcome; else empty


class State(NamedTuple):
    beta: Array
    sigma: Array
    Omega: Array
    cutpoints: Array  # for each ordinal variable: -FAR, 0, the free ones, FAR
    latent: Array  # (outcome, row)
    residuals: Array
    lower: Array  # of the sorted cells; these move with the cutpoints, or with a choice's rivals
    upper: Array  # for a one-sided cell, `lower` is its bound and this its sign


class Scratch(NamedTuple):
    by_row: Array
    small: Array
    factor: Array  # of the other outcomes' correlations


class Tuning(NamedTuple):
    roots: Array  # for each outcome, a root of its conditional posterior's covariance
    steps: Array
    accepted: Array
    gain: Array  # one number: how fast the steps adapt, which is 0 after warm-up
    turn: float  # a trajectory's angle on a normal distribution; past pi / 2 it over-relaxes


class Work(NamedTuple):
    """What one chain changes."""

    state: State
    scratch: Scratch

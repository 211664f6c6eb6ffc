"""The arrays of a factor model's sweep. Those over rows have the row last, so that loops use SIMD."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..regression.columns import Columns

# The loadings are t(LOADING_DF) with a scale matrix that is inverse Wishart(factors + SPARE_DF).
LOADING_DF, SPARE_DF = 6.0, 4.0

# Rows of FactorScratch.by_row. The sorted ones hold one kind of cell.
MEANS = 0  # of an outcome's latent values
SORTED_MEANS = 1
SLOPES = 2  # of the log-likelihood, in the means
SORTED_SLOPES = 3
LOGS = 4  # each cell's log-likelihood
SPARE = 5
OTHER_SPARE = 6
LOWER = 7  # an ordinal cell's lower cutpoint
UPPER = 8  # its upper one
ENERGY = 9  # the change in a row's Hamiltonian
STEPS = 10  # each row's step size
SORTED_LOGS = 11
BY_ROW = 12  # the number of rows

# Rows of FactorScratch.small.
TRIAL = 0  # the proposed point
NATURAL = 1  # its coefficients, loadings, sd and gaps
IN_NATURAL = 2  # the slopes in those
GRADIENT = 3  # of the log posterior
MOMENTUM = 4  # of a Hamiltonian trajectory
FORCE = 5  # the gradient in whitened coordinates
CUTPOINTS = 6  # an outcome's cutpoints
IN_CUTPOINTS = 7  # the slopes in those
START = 8  # where a trajectory starts
POINT = 9  # the last point at which the density was computed
WIDENED = 10  # NATURAL, with the scores' variance added to the sd's
SMALL = 11  # the number of rows

# Planes of FactorScratch.by_factor, for the trajectory of the scores.
TRIAL_SCORES, MOMENTA, FORCES, VELOCITIES, BY_FACTOR = range(5)


class FactorModel(NamedTuple):
    """What every chain reads and none changes. The cells are as in `Regression` and `State`."""

    columns: Columns
    starts: Indices
    rows: np.ndarray
    level: np.ndarray
    lower: Array
    upper: Array
    covariates: Array
    offsets: Array  # (outcome, row), or empty
    spread: float  # the inverse Wishart's scale matrix is this times the identity
    reference: Array  # (factor, row): scores that fix the rotation
    # For the shift of scores along the covariates that every outcome has:
    shared: Indices  # (outcome, covariate): the place of each in the outcome's point
    directions: Array  # (direction, covariate)
    along: Array  # (direction, row), which are orthonormal
    stretches: int  # in a sweep


class FactorState(NamedTuple):
    points: Array  # (outcome, coordinate)
    natural_values: Array  # kept in step with `points`
    scores: Array  # (factor, row)
    precision: Array  # the inverse of the loadings' scale matrix


class FactorTuning(NamedTuple):
    roots: Array  # with `steps` and `accepted`, by outcome
    steps: Array
    accepted: Array
    information: Array  # that a cell of each outcome gives on average, about its mean in sds
    stiffness: Array  # of each row's scores, beside the common mass
    row_steps: Array
    places: Indices  # of each outcome among those whose move integrates the scores out; else -1
    gain: Array  # one number, which is 0 after warm-up


class FactorScratch(NamedTuple):
    by_row: Array
    by_factor: Array
    small: Array
    square: Array  # over the factors
    covariance: Array  # of the scores that a move is given, which is 0 unless they are integrated out
    residuals: Array  # by `FactorTuning.places`
    block: Array  # for `innovations`
    singles: np.ndarray  # three more by row, in single precision


class FactorChain(NamedTuple):
    state: FactorState
    tuning: FactorTuning
    scratch: FactorScratch

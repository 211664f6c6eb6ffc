"""The arrays of a factor model's sweep. Those over rows have the row last, so that loops use SIMD."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..cells.arrays import Extras, SortedCells
from ..chains.hamiltonian import Dynamics
from ..columns import Columns

# The loadings are t(LOADING_DF) with a scale matrix that is inverse Wishart(factors + SPARE_DF).
LOADING_DF, SPARE_DF = 6.0, 4.0

# Rows of FactorScratch.by_row.
MEANS = 0  # of an outcome's latent values
SLOPES = 1  # of the log-likelihood, in the means
LOGS = 2  # each cell's log-likelihood
SPARE = 3
ENERGY = 4  # the change in a row's Hamiltonian
STEPS = 5  # each row's step size
BY_ROW = 6  # the number of rows

# Rows of FactorScratch.small.
TRIAL = 0  # a point with its loadings stretched
NATURAL = 1  # a point's coefficients, loadings, sd and gaps
IN_NATURAL = 2  # the slopes in those
START = 3  # where a trajectory starts
POINT = 4  # the last point at which the density was computed
WIDENED = 5  # NATURAL, with the scores' variance added to the sd's
BY_AXIS = 6  # a vector over the factors
SMALL = 7  # the number of rows

# Planes of FactorScratch.by_factor, for the trajectory of the scores.
TRIAL_SCORES, MOMENTA, FORCES, VELOCITIES, BY_FACTOR = range(5)


class FactorModel(NamedTuple):
    """What every chain reads and none changes."""

    columns: Columns
    cells: SortedCells
    extras: Extras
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
    information: Array  # that a cell of each outcome gives on average, about its mean in sds
    stiffness: Array  # of each row's scores, beside the common mass
    row_steps: Array
    places: Indices  # of each outcome among those whose move integrates the scores out; else -1


class FactorScratch(NamedTuple):
    by_row: Array
    by_factor: Array
    small: Array
    square: Array  # over the factors
    covariance: Array  # of the scores that a move is given, which is 0 unless they are integrated out
    residuals: Array  # by `FactorTuning.places`
    block: Array  # for `innovations`
    of_cells: Array  # their likelihood's, as is the next
    singles: np.ndarray


class FactorChain(NamedTuple):
    state: FactorState
    tuning: FactorTuning
    scratch: FactorScratch
    dynamics: Dynamics

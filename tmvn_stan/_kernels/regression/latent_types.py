"""The arrays of a latent-normal regression. Those over rows have the row last, so that loops use SIMD."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices

ONE_SIDED, TWO_SIDED, OBSERVED, MISSING = range(4)


class SortedCells(NamedTuple):
    """For each outcome, its cells sorted by kind. A one-sided cell has its bound, and then its sign."""

    starts: Indices  # (outcome, kind), and the end
    rows: np.ndarray
    level: np.ndarray  # of an ordinal cell: it lies between cutpoints[level] and the next
    first_gap: Indices  # for each outcome, where its cutpoint 0 stands
    gaps: Indices  # for each outcome, the number of its free cutpoints; -1 unless it is ordinal
    pooled: bool  # whether outcomes share cutpoints, which then move apart from the rest


class Priors(NamedTuple):
    """Coefficients are each outcome's own in turn, and then the shared ones."""

    loc: Array
    precision: Array
    sigma_scale: Array  # 0 where the sd is fixed at 1
    eta: float
    gap_scale: float
    is_choice: bool  # then the scale is free, and the priors are on what the scale leaves unchanged


class State(NamedTuple):
    beta: Array
    sigma: Array
    Omega: Array
    cutpoints: Array  # for each ordinal variable: -FAR, 0, the free ones, FAR
    latent: Array  # (outcome, row)
    features: Array  # the covariates with coefficients by outcome, then each outcome's residuals
    lower: Array  # of the sorted cells; these move with the cutpoints, or with a choice's rivals
    upper: Array


class Tuning(NamedTuple):
    roots: Array  # for each outcome, a root of its conditional posterior's covariance
    steps: Array
    accepted: Array
    gain: Array  # one number: how fast the steps adapt, which is 0 after warm-up


class Scratch(NamedTuple):
    rows: Array  # see latent_outcome.py
    small: Array
    factor: Array  # of the other outcomes' correlations

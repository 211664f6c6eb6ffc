"""Each outcome's cells, sorted by kind so that each kind has a loop of its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices

FAR = 1e100  # stands for a bound at infinity, so that no product is NaN

# The kinds of cell, and what each holds in `lower` and `upper`. The first three are of a latent normal.
ONE_SIDED = 0  # its bound; 1 if it lies above that, and -1 if below
TWO_SIDED = 1  # its bounds
OBSERVED = 2  # its value
POISSON = 3  # its count; the log of that, or 0 for a count of 0
LOGIT = 4  # its cases; its other trials
NEGATIVE_BINOMIAL = 5  # its count; 0. The outcome's "sd" is 1 / sqrt(phi)
MISSING = 6

# Rows of the likelihood's scratch, which is as wide as there are cells or cutpoints.
SORTED_MEANS = 0
SORTED_SLOPES = 1
SORTED_LOGS = 2
LOWER = 3  # an ordinal cell's lower cutpoint
UPPER = 4  # its upper one
AT_LOWER = 5  # the slope in a cell's lower bound
AT_UPPER = 6  # and in its upper one
CUTPOINTS = 7
IN_CUTPOINTS = 8  # the slopes in those
SCRATCH = 9  # the number of rows


class SortedCells(NamedTuple):
    starts: Indices  # (outcome, kind), and the end
    rows: np.ndarray  # (outcome, cell), in rising order within a kind
    lower: Array
    upper: Array


class Extras(NamedTuple):
    """For cells that are two-sided, weighted or counts. Given None, a sweep compiles nothing for them."""

    level: (
        np.ndarray
    )  # (outcome, cell). An ordinal cell lies between its outcome's cutpoints[level] and the next
    weights: Array  # of the cells of a lone outcome; else empty
    distinct_counts: Array  # of a negative binomial, rising from 1
    multiplicities: Array  # the weight of each of those


class Terms(NamedTuple):
    """By cell: the means, and what the likelihood fills in."""

    means: Array
    slopes: Array  # of the log-likelihood, in the means
    logs: Array  # the log-likelihood, less any terms of the sd alone
    masses: Array  # the probability of each one-sided cell


class Run(NamedTuple):
    """An outcome's cells of one kind."""

    lower: Array
    upper: Array
    weights: Array  # or empty
    means: Array
    slopes: Array
    logs: Array

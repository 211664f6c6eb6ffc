"""A rough guess at a model's posterior, which both engines start from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._tables.readers.data import Data


class Guess(NamedTuple):
    """A guess at the posterior. It sets where chains start and their speed, never what they sample."""

    beta: Array  # (covariate, column)
    roots: Array  # for each column, a root of its covariance
    sigma: Array
    cutpoints: Array
    Omega: Array | None = None  # if given, chains start apart about it


NO_GUESS = Guess(np.empty(0), np.empty(0), np.empty(0), np.empty(0))  # for a model whose parts make their own


def widening(data: Data) -> float:
    """The factor on a guessed covariance root that leaves a coordinate as narrow as a correlation is.

    Warm-up from a unit metric is quickest when all coordinates are about equally narrow.
    """
    return float(np.sqrt(1 + data.weights.sum() / 4))

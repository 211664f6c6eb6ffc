"""Margins other than the normal's, which a Gaussian copula joins to a row's other outcomes."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Parameter
from ..parts import Part
from ..stan_draft import Draft

_MOST_TERMS = 2000  # of a sum in a far tail, whose terms fall fast


class Margin(Part):
    """How some outcomes' values stand for intervals of a standard normal, given their predictors.

    Its cells hold the values as observed ones. Its arrays have a column for each of its latent normals.
    """

    kind: str  # of outcome

    def columns(self, kinds: np.ndarray) -> Indices:
        """Its places among latent normals of those kinds."""
        return np.flatnonzero(kinds == self.kind)

    @abstractmethod
    def bounds(self, data: Data, columns: Indices, predictors: Array, draw: Draw) -> tuple[Array, Array]:
        """Each cell's interval of a standard normal."""

    @abstractmethod
    def values(self, data: Data, columns: Indices, predictors: Array, scores: Array, draw: Draw) -> Array:
        """The values whose intervals hold those standard normals."""


def _log_binomial_cdf(cases: Array, trials: Array, probits: Array) -> Array:
    """The log-probability of so many cases or fewer, for 0 <= cases < trials. It is accurate where small."""
    with np.errstate(divide="ignore"):
        logs = np.log(special.betainc(trials - cases, cases + 1, special.ndtr(-probits)))
    far = logs < -600
    count, total = cases[far], trials[far]
    log_yes, log_no = special.log_ndtr(probits[far]), special.log_ndtr(-probits[far])
    log_term = count * log_yes + (total - count) * log_no - np.log1p(total)
    log_term -= special.betaln(count + 1, total - count + 1)
    term, summed = np.ones((2, len(count)))
    for below in range(_MOST_TERMS):
        term *= (count - below).clip(0) / (total - count + below + 1) * np.exp(log_no - log_yes)
        summed += term
        if not (term > 1e-16).any():
            break
    logs[far] = log_term + np.log(summed)
    return logs


def _binomial_score(cases: Array, trials: Array, probits: Array) -> Array:
    """The normal score of the binomial CDF at `cases`, taken from the nearer tail."""
    scores = np.where(cases < 0, -np.inf, np.inf)
    inner = (cases >= 0) & (cases < trials)
    cases, trials, probits = cases[inner], trials[inner], probits[inner]
    side = np.where(cases + 0.5 < trials * special.ndtr(probits), 1, -1)
    log_tail = _log_binomial_cdf(np.where(side > 0, cases, trials - cases - 1), trials, side * probits)
    scores[inner] = side * special.ndtri_exp(log_tail)
    return scores


@stored_as("binomial margin")
@dataclass(frozen=True)
class BinomialMargin(Margin):
    """Cases among trials, each with the probability Phi(predictor). With one trial it is the probit."""

    kind = "binomial"
    label = "a binomial outcome beside other outcomes or occasions"

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def priors(self) -> dict[str, Any]:
        return {}

    def bounds(self, data: Data, columns: Indices, predictors: Array, draw: Draw) -> tuple[Array, Array]:
        is_missing = data.cells.is_missing[:, columns]
        trials = data.covariates["trials"][:, columns]
        cases = data.cells.lower[:, columns]
        lower = _binomial_score(np.where(is_missing, -1, cases - 1), trials, predictors)
        return lower, _binomial_score(np.where(is_missing, trials, cases), trials, predictors)

    def values(self, data: Data, columns: Indices, predictors: Array, scores: Array, draw: Draw) -> Array:
        """By bisection."""
        trials = data.covariates["trials"][:, columns]
        least, most = np.zeros(trials.shape), trials.copy()
        for _ in range(int(trials.max(initial=0)).bit_length()):
            middle = (least + most) // 2
            is_within = scores <= _binomial_score(middle, trials, predictors)
            least = np.where(is_within, least, np.minimum(middle + 1, most))
            most = np.where(is_within, middle, most)
        return least

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """It has no parameters, and `outcomes_stan.py` writes the lines of each kind of outcome."""

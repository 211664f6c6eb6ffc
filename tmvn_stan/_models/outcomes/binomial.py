"""Cases among trials: as a margin, on the probit or the logit link, and as a lone probit outcome."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._base.storable import stored_as
from ..._base.types import Array, Indices, Rng
from ..._integrate.closed_forms import log_masses
from ..._tables.outcomes.cells import Cells, binary_cells
from ..._tables.readers.data import Data
from ..parameters import Draw
from .margins import CellLaws, Margin, log_expit
from .measured import Measured


class _Trials(Margin):
    """The link must be symmetric."""

    if_overdispersed = "Add the terms or the groups that they depend on, or an effect for each row."

    @abstractmethod
    def log_chances(self, predictors: Array) -> Array:
        """The log-probability of a case."""

    def shapes(self, data: Data, columns: Indices, draw: Draw) -> Array:
        return data.trials.take(columns, axis=1)

    def most(self, shapes: Array) -> Array:
        return shapes

    def log_ways(self, counts: Array, shapes: Array) -> Array:
        others = shapes - counts
        return np.where(counts * others > 0, -np.log1p(shapes) - special.betaln(counts + 1, others + 1), 0)

    def log_powers(self, counts: Array, laws: CellLaws) -> Array:
        """From the lesser of the two chances, which keeps the precision of both."""
        lesser = self.log_chances(-np.abs(laws.predictors))
        unlikely = np.abs((laws.predictors > 0) * laws.shapes - counts)
        return unlikely * lesser + (laws.shapes - unlikely) * np.log1p(-np.exp(lesser))

    def draw_any(self, rng: Rng, laws: CellLaws) -> Array:
        chances = np.exp(self.log_chances(laws.predictors))
        return rng.binomial(laws.shapes.astype(np.int64), chances).astype(float)

    def log_tails(self, counts: Array, laws: CellLaws, is_lower: np.ndarray) -> Array:
        others = laws.shapes - counts
        first, second = np.where(is_lower, [others, counts + 1], [counts + 1, others])
        chance = np.exp(self.log_chances(np.where(is_lower, -laws.predictors, laws.predictors)))
        return np.log(special.betainc(first, second, chance))

    def moments(self, laws: CellLaws) -> tuple[Array, Array]:
        chance = np.exp(self.log_chances(laws.predictors))
        return laws.shapes * chance, laws.shapes * chance * (1 - chance)


def _hazard(z: Array) -> Array:
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


@stored_as("binomial margin")
@dataclass(frozen=True)
class BinomialMargin(_Trials):
    """Each trial has the probability Phi(predictor). With one trial it is the probit."""

    kind = "binomial"
    label = "a binomial outcome beside other outcomes or occasions"

    def log_chances(self, predictors: Array) -> Array:
        return log_masses(np.full(predictors.shape, -np.inf), predictors)

    def slopes(self, counts: Array, laws: CellLaws) -> tuple[Array, Array]:
        z, others = laws.predictors, laws.shapes - counts
        up, down = _hazard(z), _hazard(-z)
        return counts * up - others * down, counts * up * (up + z) + others * down * (down - z)

    def rough_predictors(self, counts: Array, shapes: Array) -> Array:
        return special.ndtri((counts + 0.5) / (shapes + 1))


@stored_as("logit margin")
@dataclass(frozen=True)
class Logit(_Trials):
    """A binary outcome whose predictor is its log odds."""

    kind = "logit"
    label = "a logit link"
    spread = 1.7  # a logit is about so many probits

    def log_chances(self, predictors: Array) -> Array:
        return log_expit(predictors)

    def slopes(self, counts: Array, laws: CellLaws) -> tuple[Array, Array]:
        mean, variance = self.moments(laws)
        return counts - mean, variance

    def rough_predictors(self, counts: Array, shapes: Array) -> Array:
        return special.logit((counts + 0.5) / (shapes + 1))


@stored_as("binomial logit margin")
@dataclass(frozen=True)
class BinomialLogit(Logit):
    kind = "binomial_logit"


def counts_of(data: Data) -> tuple[Array, Array]:
    """The cases and the other trials; 0 where the cases are not known."""
    is_known = ~data.cells.is_missing[:, 0]
    cases = np.where(is_known, data.cells.lower[:, 0], 0)
    return cases, is_known * (data.trials[:, 0] - cases)


def as_binary_rows(data: Data, link: str = "probit") -> Data:
    """A row for the cases and one for the other trials, weighted by their numbers."""
    rows = np.tile(np.arange(len(data)), 2)
    weights = np.concatenate(counts_of(data)) * data.weights[rows]
    is_case = np.arange(len(rows)) < len(data)
    kept = weights > 0
    covariates = replace(data.covariates, trials=None).mapped(lambda values: values[rows[kept]])
    values = is_case[kept, None].astype(float)
    return Data(
        covariates, binary_cells(values) if link == "probit" else Cells(values, values), weights[kept]
    )


@stored_as("binomial")
@dataclass(frozen=True)
class Binomial(Measured):
    """A lone binomial outcome, which needs no latent normal. A cell holds the cases, as an observed value."""

    label = "a binomial outcome"

    @property
    def has_latent_form(self) -> bool:
        return False

    def margin_columns(self) -> list[tuple[Margin, Indices]]:
        return [(BinomialMargin(), np.zeros(1, np.intp))]

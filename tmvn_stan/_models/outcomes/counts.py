"""Counts on a log link: the Poisson and the negative binomial."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._base.storable import stored_as
from ..._base.types import Array, Indices, Rng
from ..._tables.readers.data import Data
from ..guess import Guess, widening
from ..parameters import Draw, Draws, Parameter
from ..priors.given import Normal, span
from ..stan_draft import Draft
from .margins import MOST_COUNT, CellLaws, Margin, log_expit

_LARGE = 1e5  # past it, SciPy cuts the series for a Poisson tail short, and Temme's expansion is exact enough
_NEARLY_POISSON = 1e6  # a dispersion of so many times the mean


def _means(laws: CellLaws) -> Array:
    return np.exp(np.minimum(laws.predictors, 300))


def _poisson_draws(rng: Rng, means: Array) -> Array:
    return rng.poisson(np.minimum(means, MOST_COUNT)).astype(float)


def _log_poisson_tails(counts: Array, laws: CellLaws, is_lower: np.ndarray) -> Array:
    logs = np.empty(counts.shape)
    is_large = counts > _LARGE
    for cells, tail in ((is_lower & ~is_large, special.pdtr), (~is_lower & ~is_large, special.pdtrc)):
        logs[cells] = np.log(tail(counts[cells], _means(laws.at(cells))))
    size = counts[is_large] + 1
    gap = laws.predictors[is_large] - np.log(size)
    score = -np.sign(gap) * np.sqrt(2 * size * (np.expm1(gap) - gap)) - 1 / (3 * np.sqrt(size))
    logs[is_large] = special.log_ndtr(np.where(is_lower[is_large], score, -score))
    return logs


@stored_as("poisson margin")
@dataclass(frozen=True)
class Poisson(Margin):
    kind = "poisson"
    label = "a Poisson outcome"
    if_overdispersed = "Write negative_binomial({name}) instead."

    def log_ways(self, counts: Array, shapes: Array) -> Array:
        return -special.gammaln(counts + 1)

    def log_powers(self, counts: Array, laws: CellLaws) -> Array:
        return counts * laws.predictors - _means(laws)

    def draw_any(self, rng: Rng, laws: CellLaws) -> Array:
        return _poisson_draws(rng, _means(laws))

    def log_tails(self, counts: Array, laws: CellLaws, is_lower: np.ndarray) -> Array:
        return _log_poisson_tails(counts, laws, is_lower)

    def moments(self, laws: CellLaws) -> tuple[Array, Array]:
        return _means(laws), _means(laws)

    def slopes(self, counts: Array, laws: CellLaws) -> tuple[Array, Array]:
        return counts - _means(laws), _means(laws)

    def rough_predictors(self, counts: Array, shapes: Array) -> Array:
        return np.log(counts + 0.5)


@stored_as("negative binomial margin")
@dataclass(frozen=True)
class NegativeBinomial(Margin):
    """The variance is mean + mean^2 / phi. The prior is on 1 / sqrt(phi), which is 0 for a Poisson."""

    names: Sequence[Hashable]
    prior: Normal
    guess: Array  # of 1 / sqrt(phi)

    kind = "negative_binomial"
    label = "a negative binomial outcome"

    def shapes(self, data: Data, columns: Indices, draw: Draw) -> Array:
        return np.full((len(data), len(columns)), np.repeat(draw["phi"], len(columns) // len(self.names)))

    def log_ways(self, counts: Array, shapes: Array) -> Array:
        return -np.log(counts + shapes) - special.betaln(shapes, counts + 1)

    def log_powers(self, counts: Array, laws: CellLaws) -> Array:
        log_odds = laws.predictors - np.log(laws.shapes)
        return counts * log_expit(log_odds) + laws.shapes * log_expit(-log_odds)

    def draw_any(self, rng: Rng, laws: CellLaws) -> Array:
        return _poisson_draws(rng, _means(laws) * rng.standard_gamma(laws.shapes) / laws.shapes)

    def log_tails(self, counts: Array, laws: CellLaws, is_lower: np.ndarray) -> Array:
        phi = laws.shapes
        log_odds = laws.predictors - np.log(phi)
        first, second = np.where(is_lower, [phi, counts + 1], [counts + 1, phi])
        logs = np.log(special.betainc(first, second, special.expit(np.where(is_lower, -log_odds, log_odds))))
        near = phi > _NEARLY_POISSON * np.maximum(_means(laws), np.square(counts - _means(laws)))
        logs[near] = _log_poisson_tails(counts[near], laws.at(near), is_lower[near])
        return logs

    def moments(self, laws: CellLaws) -> tuple[Array, Array]:
        means = _means(laws)
        return means, means * (1 + means / laws.shapes)

    def slopes(self, counts: Array, laws: CellLaws) -> tuple[Array, Array]:
        means = _means(laws)
        share = laws.shapes / (laws.shapes + means)
        return share * (counts - means), share * means

    def rough_predictors(self, counts: Array, shapes: Array) -> Array:
        return np.log(counts + 0.5)

    def parameters(self) -> dict[str, Parameter]:
        return {"phi": Parameter({"count_outcome": self.names})}

    def priors(self) -> dict[str, Any]:
        return {"dispersion_scale": self.prior.scale}

    def describe(self) -> dict[str, Any]:
        return {"prior on 1 / sqrt(phi)": f"half-normal({span(self.prior.scale)})"}

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        is_default = self.prior.is_default
        return {"dispersion_scale": self.prior.log_density(draws["phi"] ** -0.5)} if is_default else {}

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """On counts near a Poisson's, log kappa has a long tail and then a cliff, on which NUTS diverges.

        So kappa is about linear in its parameter near the guess, and exponential only far to either side.
        Stan's gradient in phi is rounding error from about 1e13 on, so phi stops short of that.
        """
        draft.data.add("int<lower=1>", "D", len(self.names), "dispersions")
        draft.prior_data.add("vector<lower=0>[D]", "dispersion_scale", self.prior.scale)
        draft.guesses.add("vector<lower=0>[D]", "kappa_guess", self.guess)
        unit = 1 / widening(draft.fitted) if guess.effects or guess.fields else 1.0  # as wide as they are
        draft.guesses.add("real<lower=0>", "kappa_unit", unit)
        draft.parameters.add("// Not log kappa, on which Poisson counts diverge.")
        draft.parameters.add("vector<multiplier=kappa_unit>[D] kappa_raw;")
        draft.transformed.add("""
            vector[D] kappa_softplus = log1p_exp(5 + 2.5 * kappa_raw) / 5;
            vector[D] kappa = kappa_guess .* expm1(kappa_softplus); // 0 for a Poisson
            // The variance is mean + mean^2 / phi. Past 1e12, Stan's gradient fails.
            vector[D] phi = inv(square(kappa) + 1e-12);
        """)
        draft.priors.add("""
            kappa ~ normal(0, dispersion_scale);
            target += kappa_softplus + log1m_exp(-5 * kappa_softplus); // the Jacobian
        """)
        draft.starts["phi"] = self._start

    def _start(self, phi: Array) -> dict[str, Array]:
        softplus = np.log1p(phi**-0.5 / self.guess)
        return {"kappa_raw": (np.log(np.expm1(5 * softplus)) - 5) / 2.5}

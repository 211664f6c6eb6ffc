"""A choice's mean utilities, less that of the first alternative, with a prior that treats all alike."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._stan.layout import listed
from ..._tables.readers.choice_reader import ChoiceReader
from ..._tables.readers.data import Data
from ..guess import Guess, widening
from ..parameters import Draw, Draws, Parameter
from ..parts import Term
from ..priors.given import WIDTH, GivenPriors, Normal
from ..priors.rough_fit import inverse_variances, warn_of_collinearity
from ..stan_draft import Draft


def _contrasts(data: Data, names: tuple[str, ...]) -> Array:
    """The attributes of the alternatives on offer, each less its subject's mean."""
    assert data.absent is not None
    attributes = data.attributes
    means = attributes.sum(axis=1) / (~data.absent).sum(axis=1, keepdims=True)
    contrasts = (attributes - means[:, None])[~data.absent]
    for place, name in enumerate(names):
        if np.abs(contrasts[:, place]).max() <= 1e-12 * np.abs(attributes[..., place]).max():
            raise ValueError(
                f"The term {name!r} is the same for all of a subject's alternatives. Put it after a '|'."
            )
    return contrasts


@stored_as("utilities")
@dataclass(frozen=True)
class Utilities(Term):
    """An attribute has one coefficient. A trait has one for each alternative, whose gaps are shown."""

    attributes: tuple[str, ...]
    traits: tuple[str, ...]
    others: tuple[Hashable, ...]  # the alternatives after the first
    prior: Normal  # for the attributes, and then the traits

    label = "utilities"
    is_linear = True

    @classmethod
    def scaled_to(cls, data: Data, reader: ChoiceReader, given: GivenPriors) -> Utilities:
        names = (*reader.attribute_names, *reader.traits.names)
        assert data.absent is not None
        matrices = _contrasts(data, reader.attribute_names), data.covariates.X[:, 0]
        weights = np.repeat(data.weights, (~data.absent).sum(axis=1)), data.weights
        variances = np.concatenate([inverse_variances(X, own) for X, own in zip(matrices, weights) if X.size])
        scale = given.array("beta_scale", WIDTH * np.sqrt(variances)[:, None], names)[:, 0]
        prior = Normal(np.zeros(len(names)), scale, "beta_scale" not in given)
        utilities = cls(reader.attribute_names, reader.traits.names, reader.alternatives[1:], prior)
        if prior.is_default:
            utilities._warn_of_collinearity(data)
        return utilities

    def _warn_of_collinearity(self, data: Data) -> None:
        assert data.absent is not None
        is_offered = ~data.absent
        traits = np.kron(data.covariates.X, np.eye(len(self.others) + 1)[:, 1:])
        design = np.concatenate([data.attributes, traits], axis=2)
        first = design[np.arange(len(data)), is_offered.argmax(axis=1)]
        weights = np.repeat(data.weights, is_offered.sum(axis=1))
        names = self.parameters()["beta"].axes["covariate"]
        warn_of_collinearity((design - first[:, None])[is_offered], weights, names)

    def parameters(self) -> dict[str, Parameter]:
        by_alternative = [f"{trait}: {other}" for trait in self.traits for other in self.others]
        default_sd = np.full(len(self.attributes) + len(by_alternative), np.inf)
        if self.prior.is_default:
            default_sd[: len(self.attributes)] = self.prior.scale[: len(self.attributes)]
        return {"beta": Parameter({"covariate": [*self.attributes, *by_alternative]}, default_sd=default_sd)}

    def priors(self) -> dict[str, Any]:
        return {"beta_scale": self.prior.scale}

    def describe(self) -> dict[str, Any]:
        return {"prior sds of beta": np.array2string(self.prior.scale, precision=3)}

    def _split(self, beta: Array) -> tuple[Array, Array]:
        """The attributes' coefficients, and the traits' gaps as (..., trait, alternative)."""
        gaps = beta[..., len(self.attributes) :].reshape(*beta.shape[:-1], len(self.traits), len(self.others))
        return beta[..., : len(self.attributes)], gaps

    def log_prior(self, beta: Array) -> Array:
        slopes, gaps = self._split(beta)
        squares = np.square(gaps).sum(axis=-1) - np.square(gaps.sum(axis=-1)) / (len(self.others) + 1)
        return -0.5 * np.concatenate([slopes**2, squares], axis=-1) @ self.prior.scale**-2

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        return {"beta_scale": self.log_prior(draws["beta"])} if self.prior.is_default else {}

    def means(self, data: Data, draw: Draw) -> Array:
        slopes, gaps = self._split(draw["beta"])
        utilities = data.attributes @ slopes
        return utilities[:, 1:] - utilities[:, :1] + data.covariates.X[:, 0] @ gaps

    def guessed_root(self, data: Data) -> Array:
        """A root of the posterior's covariance, as if the utilities were seen with much noise."""
        count = len(self.others)
        attributes = data.attributes
        differences = attributes[:, 1:] - attributes[:, :1]
        traits = np.kron(data.covariates.X, np.eye(count))
        whitener = np.linalg.inv(np.linalg.cholesky(np.eye(count) + 1))
        design = whitener @ np.concatenate([differences, traits], axis=2)
        design *= np.sqrt(data.weights / 4)[:, None, None]
        slope_scale, trait_scale = np.split(self.prior.scale, [len(self.attributes)])
        prior = linalg.block_diag(np.diag(1 / slope_scale), np.kron(np.diag(1 / trait_scale), whitener))
        return np.linalg.inv(np.linalg.qr(np.vstack([*design, prior]), mode="r"))

    def _write_attributes(self, draft: Draft, data: Data) -> str:
        """Write their data and prior. Returns their share of mu."""
        attributes = data.attributes
        differences = (attributes[:, 1:] - attributes[:, :1]).swapaxes(0, 1).reshape(-1, len(self.attributes))
        draft.data.add(
            "int<lower=1>",
            "A",
            len(self.attributes),
            f"terms that vary by alternative: {listed(self.attributes)}",
        )
        draft.data.add(
            "matrix[N * K, A]", "attributes", differences, "less the first's, stacked by alternative"
        )
        draft.prior_data.add("vector<lower=0>[A]", "slope_scale", self.prior.scale[: len(self.attributes)])
        draft.transformed.add("vector[A] slopes = head(beta, A);")
        draft.priors.add("slopes ~ normal(0, slope_scale);")
        return "to_matrix(attributes * slopes, N, K)"

    def _write_traits(self, draft: Draft, data: Data) -> str:
        """Write their data and prior. Returns their share of mu."""
        draft.data.add(
            "int<lower=1>", "T", len(self.traits), "terms of the subject, with K coefficients each"
        )
        draft.data.add("matrix[N, T]", "traits", data.covariates.X[:, 0], listed(self.traits))
        draft.prior_data.add("vector<lower=0>[T]", "trait_scale", self.prior.scale[len(self.attributes) :])
        draft.transformed_data.add("matrix[K, K] gap_cov = identity_matrix(K) + 1;")
        draft.transformed.add("matrix[T, K] gaps = to_matrix(tail(beta, T * K), K, T)';")
        draft.priors.add("""
            // Each alternative has its own coefficient, and the gaps are to the first's.
            for (t in 1 : T) {
              gaps[t] ~ multi_normal(zeros_vector(K), square(trait_scale[t]) * gap_cov);
            }
        """)
        return "traits * gaps"

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        root = self.guessed_root(draft.fitted) * widening(draft.fitted)
        draft.data.add("int<lower=1>", "P", len(root), "coefficients")
        draft.guesses.add("matrix[P, P]", "beta_root", root)
        draft.parameters.add("vector[P] beta_raw; // the coefficients, whitened")
        draft.transformed.add("vector[P] beta = beta_root * beta_raw;")
        shares = []
        if self.attributes:
            shares.append(self._write_attributes(draft, data))
        if self.traits:
            shares.append(self._write_traits(draft, data))
        draft.starts["beta"] = lambda beta: {"beta_raw": np.linalg.solve(root, beta)}
        draft.predictor.add(f"matrix[N, K] mu = {' + '.join(shares)};")

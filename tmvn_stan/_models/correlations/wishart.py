"""The covariance of a choice's utilities less the first: a Wishart, over its own scale."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..parts import Correlation
from ..stan_draft import Draft
from .dense_stan import write_factor
from .unstructured import write_lkj

DEFAULT_ETA = 2.0


@stored_as("scaled wishart")
@dataclass(frozen=True)
class ScaledWishart(Correlation):
    """The difference between two utilities has a variance of 2, on average."""

    others: tuple[Hashable, ...]  # the alternatives after the first
    eta: float
    is_default: bool

    label = "choices"

    def parameters(self) -> dict[str, Parameter]:
        axes = {"alternative": self.others}
        return {
            "sigma": Parameter(
                axes, is_free=np.full(len(self.others), len(self.others) > 1), fixed=math.sqrt(2)
            ),
            "Omega": Parameter(axes | {"other_alternative": self.others}, is_correlation=True),
        }

    def priors(self) -> dict[str, Any]:
        return {"lkj_eta": self.eta}

    def describe(self) -> dict[str, Any]:
        return self.priors()

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        if not self.is_default:
            return {}
        log_determinant = np.linalg.slogdet(draws["Omega"])[1] + 2 * np.log(draws["sigma"]).sum(axis=-1)
        return {"lkj_eta": (self.eta - 1) * log_determinant}

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """docs/mathematics.md derives the prior."""
        write_lkj(draft, self.eta)
        # Not a simplex, since generate_quantities refuses one that the output has rounded.
        contrasts = linalg.helmert(len(self.others))
        draft.guesses.add("matrix[K, K - 1]", "contrasts", contrasts.T, "orthonormal")
        draft.parameters.add("vector[K - 1] shares_raw; // contrasts of the log variances")
        draft.starts["sigma"] = lambda sigma: {"shares_raw": contrasts @ np.log(sigma**2)}
        draft.transformed.add("""
            vector[K] shares = softmax(contrasts * shares_raw); // of the K variances
            // Two utilities' difference has a variance of 2, on average over all pairs.
            real spread = (1 - dot_self(sqrt(shares)' * L_Omega) / (K + 1)) / K;
            vector[K] sigma = sqrt(shares / spread);
        """)
        draft.priors.add("""
            // With that, a Wishart that treats all alternatives alike, over its scale.
            target += (K - 1 + 2 * lkj_eta) * sum(log(sigma));
        """)

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        """Declare `L`. The choices write the rest."""
        for lines in (draft.likelihood.setup, draft.prediction_setup):
            write_factor(lines, "sigma", "L_Omega")

    def matrix(self, draw: Draw) -> Array:
        return draw["Omega"]

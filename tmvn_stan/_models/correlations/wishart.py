"""The covariance of a choice's utilities less the first: a Wishart, over its own scale."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._samplers import costs
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Coordinates, Correlation
from ..stan_draft import Draft
from .unstructured import lkj_at, write_lkj

DEFAULT_ETA = 2.0


@stored_as("scaled wishart")
@dataclass(frozen=True)
class ScaledWishart(Correlation):
    """The difference between two utilities has a variance of 2, on average."""

    others: tuple[Hashable, ...]  # the alternatives after the first
    eta: float
    is_default: bool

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

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        sweep.eta = self.eta
        sweep.Omega = (np.eye(sweep.outcomes) + 1) / 2
        sweep.cost += costs.correlations(sweep.rows, sweep.outcomes)

    def _scale(self, sigma: Array, Omega: Array) -> Array:
        """The root of V, in docs/mathematics.md."""
        count = len(self.others)
        total = np.einsum("...i,...ij,...j->...", sigma, Omega, sigma)
        return np.sqrt((np.square(sigma).sum(axis=-1) - total / (count + 1)) / count)[..., None]

    def reported(self, native: Draws) -> Draws:
        """The sweep leaves the scale free."""
        scale = self._scale(native["sigma"], native["Omega"])
        return native | {"beta": native["beta"] / scale, "sigma": native["sigma"] / scale}

    def _at(self, points: Array) -> tuple[Draw, Array]:
        """The logs of the sds over the first come first."""
        count = len(self.others)
        ratios = np.exp(np.pad(points[:, : count - 1], ((0, 0), (1, 0))))
        Omega, log_prior = lkj_at(count, self.eta, points[:, count - 1 :])
        sigma = ratios / self._scale(ratios, Omega)
        log_prior += (count - 1 + 2 * self.eta) * np.log(sigma).sum(axis=1)
        return {"sigma": sigma, "Omega": Omega}, log_prior

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        return Coordinates(math.comb(len(self.others) + 1, 2) - 1, self._at)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """docs/mathematics.md derives the prior."""
        write_lkj(draft, self.eta)
        draft.parameters.add("simplex[K] shares; // of the K variances")
        draft.transformed.add("""
            // Two utilities' difference has a variance of 2, on average over all pairs.
            real spread = (1 - dot_self(sqrt(shares)' * L_Omega) / (K + 1)) / K;
            vector[K] sigma = sqrt(shares / spread);
        """)
        draft.priors.add("""
            // With that, a Wishart that treats all alternatives alike, over its scale.
            target += (K - 1 + 2 * lkj_eta) * sum(log(sigma)) - sum(log(shares));
        """)

    def matrix(self, draw: Draw) -> Array:
        return draw["Omega"]

"""Outcomes that each record the interval in which their own latent normal fell."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..parts import Correlation, Outcomes
from ..priors.given import Normal, span
from ..stan_draft import Draft
from .margins import Margin
from .measured_rows import MeasuredRows
from .outcomes_stan import write_outcomes
from .sds_stan import write_sds

# Past these, 95% intervals cover under about 90%; see docs/findings.md.
_MOST_CENSORED_DOUBT = 0.25  # the posterior sd of log sigma
_MOST_TRUNCATED_PULL = 0.7  # in such sds


def _pull_under_truncation(doubts: Array, data: Data) -> Array:
    """Far into a tail, a prior that is flat in the natural parameters gives intervals that cover.

    Ours is sigma^(2 P + 3) times that. It counts in so far as the truncation is what leaves sigma in doubt.
    """
    power = 2 * data.covariates.X.shape[2] + 3
    return power * (doubts - 1 / (2 * len(data) * doubts))


@stored_as("measured")
@dataclass(frozen=True)
class Measured(Outcomes):
    names: Sequence[Hashable]
    scales: Scales
    sigma_prior: Normal  # for every outcome, though only those with a free sd use it
    sigma_axes: int | None = 1  # 0 if a fit shows sigma as a number, and None if not at all
    variables: Sequence[Hashable] = ()  # if each has one sd for all its occasions
    kinds: tuple[str, ...] = ()  # of the variables. Files of format 1 lack them, and have no margins
    margins: tuple[Margin, ...] = ()

    label = "measured outcomes"

    @property
    def _sharing(self) -> int:
        """How many latent normals share an sd."""
        return len(self.names) // len(self.variables) if self.variables else 1

    @property
    def _has_sigma(self) -> np.ndarray:
        """For each of `sigma`'s elements, whether it is free."""
        return self.scales.has_sigma[:: self._sharing]

    @property
    def _sigma_prior(self) -> Normal:
        loc, scale = (each[:: self._sharing] for each in (self.sigma_prior.loc, self.sigma_prior.scale))
        return replace(self.sigma_prior, loc=loc, scale=scale)

    def sds(self, draw: Draw) -> Array:
        return np.repeat(draw["sigma"], self._sharing) if "sigma" in draw else np.ones(len(self.names))

    def parameters(self) -> dict[str, Parameter]:
        if self.sigma_axes is None:
            return {}
        if self.sigma_axes == 0:
            return {"sigma": Parameter({})}
        axes = {"variable": self.variables} if self.variables else {"outcome": self.names}
        return {"sigma": Parameter(axes, is_free=self._has_sigma)}

    def priors(self) -> dict[str, Any]:
        return {"sigma_scale": self._sigma_prior.scale} if self.scales.has_sigma.any() else {}

    def describe(self) -> dict[str, Any]:
        scales = self.sigma_prior.scale[self.scales.has_sigma]
        return {"prior on sigma": f"half-normal({span(scales)})"} if len(scales) else {}

    def _units(self, units: dict[str, Array]) -> Array | None:
        return np.where(self._has_sigma, units["sigma_scale"], 1.0) if "sigma_scale" in units else None

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        if not (self.sigma_prior.is_default and self.scales.has_sigma.any()):
            return {}
        return {"sigma_scale": self._sigma_prior.log_density(draws["sigma"], self._units(units))}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        """Where little of a distribution is seen, priors flat in beta and sigma favour a large sigma."""
        if not (self.sigma_prior.is_default and self.scales.has_sigma.any()):
            return
        doubts = np.log(draws["sigma"]).reshape(-1, len(self._has_sigma)).std(axis=0).clip(1e-12)
        if data.box is not None:
            how = "truncated"
            is_cut = ~data.box.is_missing.all(axis=0)
            is_doubtful = is_cut & (_pull_under_truncation(doubts, data) > _MOST_TRUNCATED_PULL)
        else:
            how = "censored"
            is_open = np.isinf(data.cells.lower) != np.isinf(data.cells.upper)
            excess = data.weights @ is_open - data.weights @ ~data.cells.is_missing / 2
            is_mostly_open = excess.reshape(-1, self._sharing).sum(axis=1) > 0
            is_doubtful = is_mostly_open & (doubts > _MOST_CENSORED_DOUBT)
        if is_doubtful.any():
            name = (self.variables or self.names)[int(is_doubtful.argmax())]
            warn(
                f"So much of the outcome {name!r} is {how} that the data "
                "hardly fix its sd, and the default priors pull sigma up and the coefficients with it. "
                "Set priors={'sigma_scale': ...} to what you know."
            )

    def margin_columns(self) -> list[tuple[Margin, Indices]]:
        """Each margin, with its places among the latent normals."""
        if not self.margins:
            return []
        kinds = np.repeat(self.kinds, len(self.names) // len(self.kinds))
        return [(margin, np.flatnonzero(kinds == margin.kind)) for margin in self.margins]

    @property
    def has_joint_integrals(self) -> bool:
        return len(self.names) > 1 and set(self.kinds) != {"continuous"}

    def bounded_counts(self, data: Data) -> Indices:
        is_bounded = (data.cells.lower < data.cells.upper) | ~self.scales.has_sigma
        return (is_bounded & ~data.cells.is_missing).sum(axis=1)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        guessed = guess.sigma.reshape(len(self._has_sigma), -1).mean(axis=1)
        write_sds(draft, self._has_sigma, self._sharing, self._sigma_prior.scale, guessed)

    def write_likelihood(self, draft: Draft, data: Data, correlation: Correlation) -> None:
        draft.can_be_observed = self.scales.has_sigma
        write_outcomes(draft, data, self.kinds, correlation)

    def recorded(self, data: Data) -> Array:
        values = data.cells.recorded(self.scales)
        for _, columns in self.margin_columns():
            values[:, columns] = np.where(data.cells.is_missing, np.nan, data.cells.lower)[:, columns]
        return values

    def of_rows(self, data: Data) -> MeasuredRows:
        return MeasuredRows(self, self.scales, self.margin_columns(), data)

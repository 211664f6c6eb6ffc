"""Outcomes that each record the interval in which their own latent normal fell."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array
from ..._distributions.row_batches import draw_boxes
from ..._integrate.boxes import Boxes
from ..._running.plan import generator
from ..._running.progress import Monitor
from ..._samplers import costs
from ..._tables.cells import Scales
from ..._tables.data import Data
from ..parameters import Draws, Parameter
from ..parts import Latent, Outcomes
from ..priors import Normal, span
from ..sweep_plan import Guess, SweepPlan

# Past these, 95% intervals cover under about 90%; see docs/findings.md.
_MOST_CENSORED_DOUBT = 0.25  # the posterior sd of log sigma
_MOST_TRUNCATED_PULL = 0.7  # in such sds


def _pull_under_truncation(doubts: Array, data: Data) -> Array:
    """Far into a tail, a prior that is flat in the natural parameters gives intervals that cover.

    Ours is sigma^(2 P + 3) times that. It counts in so far as the truncation is what leaves sigma in doubt.
    """
    power = 2 * data.covariates["X"].shape[2] + 3
    return power * (doubts - 1 / (2 * len(data) * doubts))


@stored_as("measured")
@dataclass(frozen=True)
class Measured(Outcomes):
    names: Sequence[Hashable]
    scales: Scales
    sigma_prior: Normal  # for every outcome, though only those with a free sd use it
    sigma_axes: int | None = 1  # 0 if a fit shows sigma as a number, and None if not at all

    def parameters(self) -> dict[str, Parameter]:
        if self.sigma_axes is None:
            return {}
        if self.sigma_axes == 0:
            return {"sigma": Parameter({})}
        return {"sigma": Parameter({"outcome": self.names}, is_free=self.scales.has_sigma)}

    def priors(self) -> dict[str, Any]:
        return {"sigma_scale": self.sigma_prior.scale} if self.scales.has_sigma.any() else {}

    def describe(self) -> dict[str, Any]:
        scales = self.sigma_prior.scale[self.scales.has_sigma]
        return {"prior on sigma": f"half-normal({span(scales)})"} if len(scales) else {}

    def log_default_priors(self, draws: Draws) -> dict[str, Array]:
        if not (self.sigma_prior.is_default and self.scales.has_sigma.any()):
            return {}
        return {"sigma_scale": self.sigma_prior.log_density(draws["sigma"])}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        """Where little of a distribution is seen, priors flat in beta and sigma favour a large sigma."""
        if not (self.sigma_prior.is_default and self.scales.has_sigma.any()):
            return
        doubts = np.log(draws["sigma"]).reshape(-1, len(self.names)).std(axis=0).clip(1e-12)
        if data.box is not None:
            how = "truncated"
            is_cut = ~data.box.is_missing.all(axis=0)
            is_doubtful = is_cut & (_pull_under_truncation(doubts, data) > _MOST_TRUNCATED_PULL)
        else:
            how = "censored"
            is_open = np.isinf(data.cells.lower) != np.isinf(data.cells.upper)
            is_mostly_open = data.weights @ is_open > data.weights @ ~data.cells.is_missing / 2
            is_doubtful = is_mostly_open & (doubts > _MOST_CENSORED_DOUBT)
        if is_doubtful.any():
            warn(
                f"So much of the outcome {self.names[int(is_doubtful.argmax())]!r} is {how} that the data "
                "hardly fix its sd, and the default priors pull sigma up and the coefficients with it. "
                "Set priors={'sigma_scale': ...} to what you know."
            )

    def start_sweep(self, data: Data, guess: Guess) -> SweepPlan:
        cells = data.cells
        two_sided = (np.isfinite(cells.upper - cells.lower) & (cells.lower < cells.upper)) | cells.is_ordinal
        return SweepPlan(
            cells,
            sigma_scale=np.where(self.scales.has_sigma, self.sigma_prior.scale, 0.0),
            sigma=np.where(self.scales.has_sigma, guess.sigma, 1.0),
            cost=costs.latent_cells(cells.lower.size, int(two_sided.sum()), len(self.names)),
        )

    def recorded(self, data: Data) -> Array:
        return data.cells.recorded(self.scales)

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        lower, upper = data.cells.bounds(self.scales, latent.cutpoints)
        return Boxes(
            latent.covariance[None], latent.means, np.ascontiguousarray(lower), np.ascontiguousarray(upper)
        )

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        if data.cells.are_all_missing:
            noise = generator(seed).standard_normal(latent.means.shape)
            values = latent.means + noise @ np.linalg.cholesky(latent.covariance).T
        else:
            values = draw_boxes(1, self.boxes(data, latent), seed, Monitor())[:, 0]
        outcomes = self.scales.outcomes(values, latent.cutpoints)
        return outcomes if data.absent is None else np.where(data.absent, np.nan, outcomes)

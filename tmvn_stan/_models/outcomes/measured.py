"""Outcomes that each record the interval in which their own latent normal fell."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.limits import MAX_ROW_DIMENSION, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._distributions.row_batches import draw_boxes
from ..._integrate.boxes import Boxes
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._running.plan import generator
from ..._running.progress import Monitor
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..correlations.structured import Structured
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..parts import Correlation, Latent, Outcomes
from ..priors.given import Normal, span
from ..stan_draft import Draft
from .margins import CellLaws, Margin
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

    def _known_counts(
        self, data: Data, latent: Latent
    ) -> Iterator[tuple[Margin, tuple[Indices, Indices], Array, CellLaws]]:
        """For each margin: its known cells' rows and columns, their counts, and their distributions."""
        for margin, columns in self.margin_columns():
            known = np.nonzero(~data.cells.is_missing[:, columns])
            cells = known[0], columns[known[1]]
            laws = CellLaws(latent.means[cells], margin.shapes(data, columns, latent.draw)[known])
            yield margin, cells, data.cells.lower[cells], laws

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

    def _intervals(self, data: Data, latent: Latent) -> tuple[Array, Array, Array]:
        """The latent normals' means and bounds. Those of a margin's outcomes have a mean of 0."""
        lower, upper = data.cells.bounds(self.scales, latent.cutpoints)
        means = latent.means
        if self.margin_columns():
            means, lower, upper = means.copy(), lower.copy(), upper.copy()
        for _, columns in self.margin_columns():
            means[:, columns] = 0
        for margin, cells, counts, laws in self._known_counts(data, latent):
            lower[cells], upper[cells] = margin.bounds(counts, laws)
        return means, np.ascontiguousarray(lower), np.ascontiguousarray(upper)

    def _present_boxes(self, data: Data, latent: Latent) -> tuple[Boxes, Indices]:
        """The boxes, and their cells' places. A series has its own visits, and then unbounded padding."""
        means, lower, upper = self._intervals(data, latent)
        if not isinstance(latent.correlation, Structured) or data.occasions == 1:
            return Boxes(latent.covariances, means, lower, upper), np.arange(means.shape[1])[None]
        width = max(int(data.is_present.sum(axis=1).max()), 1)
        check_limit("The number of visits of a subject with a new level", width, MAX_ROW_DIMENSION)
        places = np.argsort(~data.is_present, axis=1, kind="stable")[:, :width]
        own = np.arange(len(data))[:, None], places
        is_present = data.is_present[own]
        correlations = latent.correlation.block(latent.draw, places)
        correlations = np.where(is_present[:, :, None] & is_present[:, None], correlations, np.eye(width))
        sds = np.broadcast_to(latent.sds, means.shape)[own]
        covariances = correlations * sds[:, :, None] * sds[:, None]
        if latent.loadings is not None:
            covariances += latent.loadings[own] @ latent.loadings[own].swapaxes(1, 2)
        return Boxes(covariances, means[own], lower[own], upper[own]), places

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        return self._present_boxes(data, latent)[0]

    def _standardised(self, data: Data, latent: Latent) -> tuple[Array, Array]:
        means, lower, upper = self._intervals(data, latent)
        return (lower - means) / latent.sds, (upper - means) / latent.sds

    def has_direct_likelihood(self, data: Data, latent: Latent) -> np.ndarray:
        if len(self.names) == 1 and (self.margin_columns() or (data.cells.lower == data.cells.upper).all()):
            return np.ones(len(data), bool)
        return isinstance(latent.correlation, Structured) & ~latent.has_unknown_effects

    def _lone_margin_logs(self, data: Data, latent: Latent) -> Array:
        ((margin, (rows, _), counts, laws),) = self._known_counts(data, latent)
        logs = np.zeros(len(data))
        if latent.loadings is None:
            logs[rows] = margin.log_masses(counts, laws)
        else:
            logs[rows] = margin.log_average_masses(
                counts, laws, np.linalg.norm(latent.loadings[rows, 0], axis=1)
            )
        return logs

    def direct_log_likelihoods(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        if len(self.names) == 1 and self.margin_columns():
            return self._lone_margin_logs(data, latent)
        if len(self.names) == 1 and (data.cells.lower == data.cells.upper).all():
            sd = np.sqrt(latent.covariances[:, 0, 0])
            return -0.5 * np.square((data.cells.lower - latent.means)[:, 0] / sd) - np.log(sd) - LOG_SQRT_2PI
        assert isinstance(latent.correlation, Structured)
        lower, upper = self._standardised(data, latent)
        logs = latent.correlation.log_likelihoods(latent.draw, lower, upper, seed)
        return logs - ((lower == upper) * np.log(latent.sds)).sum(axis=1)

    def _errors_by_boxes(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        if len(latent.sds) == 1 and latent.loadings is None and data.cells.are_all_missing:
            return (
                generator(seed).standard_normal(latent.means.shape) @ np.linalg.cholesky(latent.covariance).T
            )
        boxes, places = self._present_boxes(data, latent)
        errors = np.zeros(latent.means.shape)
        drawn = draw_boxes(1, boxes.rows(slice(None)), seed, Monitor())[:, 0]
        errors[np.arange(len(data))[:, None], places] = drawn - boxes.mean
        return errors

    def errors(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """Draw the latent normals less their means, given the cells. They include any unknown effects."""
        if not isinstance(latent.correlation, Structured):
            return self._errors_by_boxes(data, latent, seed)
        errors = np.empty(latent.means.shape)
        for_structure, for_boxes = seed.spawn(2)
        rows = np.flatnonzero(~latent.has_unknown_effects)
        if len(rows):
            some, own = data.take(rows), latent.take(rows)
            bounds = self._standardised(some, own)
            errors[rows] = own.sds * latent.correlation.errors(
                own.draw, *bounds, some.is_present, for_structure
            )
        rows = np.flatnonzero(latent.has_unknown_effects)
        if len(rows):
            errors[rows] = self._errors_by_boxes(data.take(rows), latent.take(rows), for_boxes)
        return errors

    def as_outcomes(self, data: Data, means: Array, errors: Array, draw: Draw) -> Array:
        """The values that those predictors and errors would be recorded as. Known cells keep theirs."""
        values = (means + errors).clip(data.cells.lower, data.cells.upper)
        values = self.scales.outcomes(values, draw.get("cutpoints", np.empty(0)))
        for margin, columns in self.margin_columns():
            laws = CellLaws(np.nan_to_num(means[:, columns]), margin.shapes(data, columns, draw))
            values[:, columns] = margin.counts(np.nan_to_num(errors[:, columns]), laws)
        recorded = self.recorded(data)
        return np.where(np.isnan(recorded), values, recorded)

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        values = self.recorded(data)
        rows = np.flatnonzero((np.isnan(values) & data.is_present).any(axis=1))
        if len(rows):
            some, own = data.take(rows), latent.take(rows)
            values[rows] = self.as_outcomes(some, own.means, self.errors(some, own, seed), own.draw)
        return values if data.absent is None else np.where(data.absent, np.nan, values)

"""Outcomes that each record the interval in which their own latent normal fell."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._distributions.row_batches import draw_boxes
from ..._integrate.boxes import Boxes
from ..._kernels.boxes.row_gradients import Gradients
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._running.plan import generator
from ..._running.progress import Monitor
from ..._samplers import costs
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Coordinates, Latent, Outcomes
from ..priors.given import Normal, span
from ..stan_draft import Draft, Wishes

# Past these, 95% intervals cover under about 90%; see docs/findings.md.
_MOST_CENSORED_DOUBT = 0.25  # the posterior sd of log sigma
_MOST_TRUNCATED_PULL = 0.7  # in such sds
_HEADING = "A regression of latent normals. Each cell says which interval one fell in."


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
    variables: Sequence[Hashable] = ()  # if each has one sd for all its occasions

    @property
    def _sharing(self) -> int:
        """How many latent normals share an sd."""
        return len(self.names) // len(self.variables) if self.variables else 1

    @property
    def _has_sigma(self) -> np.ndarray:
        """For each of `sigma`'s elements, as is the next."""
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

    def start_sweep(self, data: Data, guess: Guess) -> SweepPlan:
        cells = data.cells
        two_sided = (np.isfinite(cells.upper - cells.lower) & (cells.lower < cells.upper)) | cells.is_ordinal
        return SweepPlan(
            cells,
            sigma_scale=np.where(self.scales.has_sigma, self.sigma_prior.scale, 0.0),
            sigma=np.where(self.scales.has_sigma, guess.sigma, 1.0),
            cost=costs.latent_cells(cells.lower.size, int(two_sided.sum()), len(self.names)),
            weights=None if (data.weights == 1).all() else data.weights,
        )

    def bounded_counts(self, data: Data) -> Indices:
        return ((data.cells.lower < data.cells.upper) & ~data.cells.is_missing).sum(axis=1)

    def start_draft(self, data: Data, wishes: Wishes) -> Draft:
        draft = Draft(wishes, _HEADING)
        lower, upper = data.cells.bounds(self.scales, np.zeros(len(self.scales.is_free_cutpoint)))
        draft.data.add("int<lower=1>", "N", len(data), "rows")
        draft.data.add("int<lower=1>", "K", len(self.names), "latent normals in a row")
        draft.data.add("matrix[N, K]", "lb", lower, "equal to ub for an observed cell")
        draft.data.add("matrix[N, K]", "ub", upper, "both are infinite for a missing one")
        return draft

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        has_sigma = self._has_sigma
        count = "K"
        if self.variables:
            count = "D"
            draft.data.add("int<lower=1>", "D", len(has_sigma), "sds, which the occasions share")
            draft.data.add(
                "array[K] int<lower=1, upper=D>", "sd_of", np.arange(len(self.names)) // self._sharing + 1
            )
            draft.sds = "sigma[sd_of]"
        if not has_sigma.all():
            draft.transformed.add(f"vector[{count}] sigma = rep_vector(1, {count}); // if binary or ordinal")
        if not has_sigma.any():
            return
        size = count if has_sigma.all() else "S"
        scale = draft.in_units("sigma_scale", "sigma_scale", np.flatnonzero(has_sigma))
        if has_sigma.all():
            draft.transformed.add(f"vector[{count}] sigma = sigma_guess .* sigma_ratio;")
            draft.add_normal_prior("sigma", "0", scale)
        else:
            draft.data.add("int<lower=1>", "S", has_sigma.sum(), "latent normals with a free sd")
            draft.data.add(f"array[S] int<lower=1, upper={count}>", "with_sd", np.flatnonzero(has_sigma) + 1)
            draft.transformed.add("sigma[with_sd] = sigma_guess .* sigma_ratio;")
            draft.add_normal_prior("sigma[with_sd]", "0", scale)
        guessed = guess.sigma.reshape(len(has_sigma), -1).mean(axis=1)
        draft.prior_data.add(f"vector<lower=0>[{size}]", "sigma_scale", self._sigma_prior.scale[has_sigma])
        draft.guesses.add(f"vector<lower=0>[{size}]", "sigma_guess", guessed[has_sigma])
        draft.parameters.add(f"vector<lower=0>[{size}] sigma_ratio;")

    def _write_visits(self, draft: Draft, visits: Indices) -> str:
        """Gather each subject's own cells. Returns the arguments that the library's functions take."""
        rows = np.arange(len(visits))[:, None]
        cells = (visits * len(visits) + rows).ravel("F") + 1
        draft.data.add("array[N * W] int", "visit", cells, "each visit's cell, column after column")
        for name, source in zip(("mu_w", "lb_w", "ub_w"), ("mu", *draft.bounds.split(", "))):
            draft.locals.add(f"matrix[N, W] {name} = to_matrix(to_vector({source})[visit], N, W);")
        return "mu_w, L, lb_w, ub_w"

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        is_unseen = data.cells.lower < data.cells.upper
        arguments = f"mu, L, {draft.bounds}"
        count = "Z"
        if draft.visits is not None:
            arguments = self._write_visits(draft, draft.visits)
            draft.data.keep("Z", is_unseen[:, :-1].sum())
            is_unseen = np.take_along_axis(is_unseen, draft.visits, 1)
            count = "Z_w"
        draft.row_log_lik.add(f"vector[N] by_row = tmvn_censored_log_lik({arguments}, points);")
        if draft.wishes.is_latent:
            draft.data.add(
                "int<lower=0>", count, is_unseen[:, :-1].sum(), "unseen cells outside the last column"
            )
            draft.parameters.add(f"vector[{count}] z;")
            draft.latent_weights.add("z ~ std_normal();")
            draft.latent_weights.add(f"target += tmvn_censored_log_weight(z, {arguments});")
        if draft.wishes.predictive:
            self._write_prediction(draft, data)

    def _write_prediction(self, draft: Draft, data: Data) -> None:
        start = ["row_vector[K] y = multi_normal_cholesky_rng(mu[n], L)';"]
        if draft.visits is not None:
            draft.data.add("array[N, W] int", "occasion", draft.visits + 1, "of each visit")
            start = ["row_vector[K] y = mu[n];", "y[occasion[n]] = multi_normal_cholesky_rng(mu_w[n], L)';"]
        draft.prediction[:0] = start
        binary = np.flatnonzero(self.scales.levels == 2)
        if len(binary):
            draft.data.add("int<lower=1>", "B", len(binary), "binary latent normals")
            draft.data.add("array[B] int<lower=1, upper=K>", "binary", binary + 1)
            draft.prediction.add("""
                for (k in binary) {
                  y[k] = y[k] > 0;
                }
            """)
        self._write_absences(draft, data)

    def _write_absences(self, draft: Draft, data: Data) -> None:
        if data.absent is not None and data.absent.any():
            draft.data.add("array[N, K] int<lower=0, upper=1>", "is_absent", data.absent.astype(int))
            draft.prediction.add("""
                for (k in 1 : K) {
                  y[k] = is_absent[n, k] ? not_a_number() : y[k];
                }
            """)

    def recorded(self, data: Data) -> Array:
        return data.cells.recorded(self.scales)

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        lower, upper = data.cells.bounds(self.scales, latent.cutpoints)
        return Boxes(
            latent.covariances, latent.means, np.ascontiguousarray(lower), np.ascontiguousarray(upper)
        )

    def latent_slopes(self, data: Data, latent: Latent, in_boxes: Gradients) -> Latent:
        in_cutpoints = np.zeros(len(latent.cutpoints))
        if data.cells.level is not None:
            for places, slopes in zip(
                self.scales.neighbours(data.cells.level), (in_boxes.lower, in_boxes.upper)
            ):
                np.add.at(in_cutpoints, places[places >= 0], slopes[places >= 0])
        return Latent(in_boxes.mean, in_boxes.cov.sum(axis=0), in_cutpoints)

    def _at(self, start: Array, points: Array) -> tuple[Draw, Array]:
        is_free = self.scales.has_sigma
        sigma = np.ones((len(points), len(is_free)))
        sigma[:, is_free] = start[is_free] * np.exp(points)
        squares = np.square(sigma / self.sigma_prior.scale)[:, is_free]
        return {"sigma": sigma}, (points - 0.5 * squares).sum(axis=1)

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        return Coordinates(int(self.scales.has_sigma.sum()), partial(self._at, guess.sigma))

    def has_closed_form(self, data: Data) -> bool:
        return len(self.names) == 1 and bool((data.cells.lower == data.cells.upper).all())

    def closed_log_likelihood(self, data: Data, latent: Latent) -> Array:
        sd = np.sqrt(latent.covariances[:, 0, 0])
        return -0.5 * np.square((data.cells.lower - latent.means)[:, 0] / sd) - np.log(sd) - LOG_SQRT_2PI

    def latent_values(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """Given the cells."""
        if latent.spread is not None or not data.cells.are_all_missing:
            return draw_boxes(1, self.boxes(data, latent), seed, Monitor())[:, 0]
        noise = generator(seed).standard_normal(latent.means.shape)
        return latent.means + noise @ np.linalg.cholesky(latent.covariance).T

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        outcomes = self.scales.outcomes(self.latent_values(data, latent, seed), latent.cutpoints)
        return outcomes if data.absent is None else np.where(data.absent, np.nan, outcomes)

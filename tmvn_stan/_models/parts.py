"""What a model is made of. Each part owns its parameters, their prior, and its share of each sampler."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Indices, Rng
from .._integrate.boxes import Boxes
from .._kernels.boxes.row_gradients import Gradients
from .._tables.readers.data import Data
from .native.sweep_plan import Guess, SweepPlan
from .parameters import Draw, Draws, Parameter
from .stan_draft import Draft, Wishes


class Coordinates(NamedTuple):
    """A part's parameters as free numbers. At 0 they are the guess, and one row would fix each to about 2."""

    size: int
    # From (point, coordinate) to the parameters, and the log prior with the map's Jacobian.
    at: Callable[[Array], tuple[Draw, Array | float]]


def _no_parameters(points: Array) -> tuple[Draw, float]:
    return {}, 0.0


class Part:
    def parameters(self) -> dict[str, Parameter]:
        return {}

    def priors(self) -> dict[str, Any]:
        """By the keys that set them, for `fit.info`."""
        return {}

    def describe(self) -> dict[str, Any]:
        """Its lines in a printed fit."""
        return {}

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        """The log density of each prior that the user left alone, by the key that would set it.

        `units` is from `Correlation.prior_units`.
        """
        return {}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        """For harm that no power of a prior's density would show."""

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        """Add its arrays, its updates and their cost."""

    def reported(self, native: Draws) -> Draws:
        """The sweep's draws, with those of its own parameters as users see them."""
        return native

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """Add its lines of Stan, and their data."""

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        return Coordinates(0, _no_parameters)


class Term(Part):
    has_levels = False

    def means(self, data: Data, draw: Draw) -> Array:
        """Its share of the latent means, as (row, outcome)."""
        raise NotImplementedError

    def spread(self, data: Data, draw: Draw) -> Array | None:
        """The covariance of what it adds that the draw does not fix, as (row, outcome, outcome)."""
        return None

    def surprise(self, data: Data, draw: Draw, rng: Rng) -> Array:
        """A draw of that."""
        raise NotImplementedError

    def slopes(self, data: Data, in_means: Array) -> Draw:
        """The chain rule, from slopes in the means to those in its parameters."""
        return {}


class Correlation(Part):
    def matrix(self, draw: Draw) -> Array:
        raise NotImplementedError

    def check_new_rows(self, draws: Draws, data: Data) -> None:
        """Refuse, or warn of, rows to predict for which the fitted correlation is not defined."""

    def prepare(self, draft: Draft) -> None:
        """Its lines of Stan that the other parts' priors need."""

    def prior_units(self, draws: Draws) -> dict[str, Array]:
        """What multiplies the scales of other parts' priors, by their keys, as (chain, draw, outcome)."""
        return {}

    def settled(self, draws: Draws) -> Draws:
        """With a choice made for whatever the model does not identify."""
        return draws

    def identified(self, draws: Draws) -> list[Array]:
        """What mixing is judged on, in place of parameters that are not identified."""
        return []

    def info(self, draws: Draws) -> dict[str, Any]:
        """For `fit.info`."""
        return {}


class Latent(NamedTuple):
    """The law of the rows' latent normals at one draw."""

    means: Array
    covariance: Array
    cutpoints: Array
    spread: Array | None = None  # what unknown effects add to each row's covariance

    @property
    def covariances(self) -> Array:
        """For each row, or with a leading axis of 1."""
        return self.covariance[None] if self.spread is None else self.covariance + self.spread


class Outcomes(Part):
    """How the latent normals are recorded."""

    names: Sequence[Hashable]
    has_latent_form = True  # in Stan

    def rows_for_sweep(self, data: Data) -> Data:
        """The rows that say anything of the parameters, as the sweep knows them."""
        return data.take(np.flatnonzero(data.weights * self.is_telling(data)))

    def start_sweep(self, data: Data, guess: Guess) -> SweepPlan:
        raise NotImplementedError

    def start_draft(self, data: Data, wishes: Wishes) -> Draft:
        raise NotImplementedError

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        """After every part has written its own lines."""
        raise NotImplementedError

    @property
    def latent_size(self) -> int:
        """How many latent normals a row has."""
        return len(self.names)

    def sds(self, draw: Draw) -> Array:
        """Of the latent normals."""
        return draw["sigma"]

    def bounded_counts(self, data: Data) -> Indices:
        """The dimension of each row's integral."""
        raise NotImplementedError

    def is_telling(self, data: Data) -> np.ndarray:
        """The rows that say anything of the parameters."""
        return np.asarray(~data.cells.is_missing.all(axis=1))

    def recorded(self, data: Data) -> Array:
        """The cells as `simulate` gives them; NaN where they are censored or missing."""
        raise NotImplementedError

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        """Their probabilities are the rows' likelihoods."""
        raise NotImplementedError

    def latent_slopes(self, data: Data, latent: Latent, in_boxes: Gradients) -> Latent:
        """The chain rule, back through `boxes`."""
        raise NotImplementedError

    def has_closed_form(self, data: Data) -> bool:
        """Whether the rows' likelihoods need no integral."""
        return False

    def closed_log_likelihood(self, data: Data, latent: Latent) -> Array:
        raise NotImplementedError

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """The outcomes, given the cells."""
        raise NotImplementedError

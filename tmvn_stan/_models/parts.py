"""The kinds of part. Each owes its parameters, its prior, its lines of Stan and its share of a prediction."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base.types import Array, Indices, Rng
from .._integrate.boxes import Boxes
from .._tables.readers.data import Data
from .guess import Guess
from .parameters import Draw, Draws, Parameter
from .stan_draft import Draft


class Part(ABC):
    label: ClassVar[str]  # what messages call it

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Its parameters' names and axes, from which summaries, ArviZ's groups and saved files follow."""

    @abstractmethod
    def priors(self) -> dict[str, Any]:
        """Its priors' settings, by the keys that set them, for `fit.info`."""

    @abstractmethod
    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """Add its lines of Stan, and their data."""

    def describe(self) -> dict[str, Any]:
        """Its lines in a printed fit."""
        return {}

    def info(self, draws: Draws) -> dict[str, Any]:
        """Its entries in `fit.info`."""
        return {}

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        """The log density of each prior that the user left alone, by the key that would set it.

        `units` is from `Correlation.prior_units`.
        """
        return {}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        """Warn of harm by a default prior that scaling its density by a power would not show."""
        return


class Term(Part):
    """A part that adds to the predictors."""

    has_levels: ClassVar[bool] = False  # as a group has, some of which a fit may not have seen
    is_linear: ClassVar[bool] = False  # whether `means` is linear in the arrays of `Data.covariates`

    @abstractmethod
    def means(self, data: Data, draw: Draw) -> Array:
        """Its share of the predictors at one draw, as (row, latent normal)."""

    def unknown_loadings(self, data: Data, draw: Draw) -> Array | None:
        """What it adds that the draw does not fix, as (row, latent normal, independent standard normal)."""
        return None

    def draw_unknown_effects(self, data: Data, draw: Draw, rng: Rng) -> Array | float:
        """Draw what `unknown_loadings` describes, as (row, latent normal). Rows of one level share a draw."""
        return 0.0


class Correlation(Part):
    """A part that says how a row's errors are joined."""

    is_dense: ClassVar[bool] = True  # whether Stan takes it, on a wide table, as a Cholesky factor
    joins_cells: ClassVar[bool] = True  # else the outcomes write each cell's likelihood themselves

    @abstractmethod
    def matrix(self, draw: Draw) -> Array:
        """The correlations of all of a row's latent normals, at one draw."""

    @abstractmethod
    def write_likelihood(self, draft: Draft, data: Data) -> None:
        """Add the likelihood of `draft.cells`, and the lines that draw a row's errors."""

    def among(self, cells: Indices) -> Correlation | None:
        """That of only some latent normals of each row, given as (row, cell). None if it has no such form."""
        return None

    def take(self, rows: Indices) -> Correlation:
        """That of some of the rows for which `among` made it."""
        return self

    def needs_bounds(self, draft: Draft) -> bool:
        """Whether `write_likelihood` reads the cells' bounds, and not just the outcomes."""
        return True

    def check_new_rows(self, draws: Draws, data: Data) -> None:
        """Refuse, or warn of, rows to predict for which the fitted correlation is not defined."""
        return

    def prepare(self, draft: Draft) -> None:
        """Add the lines of Stan that the other parts' priors need."""
        return

    def prior_units(self, draws: Draws) -> dict[str, Array]:
        """What multiplies the scales of other parts' priors, by their keys, as (chain, draw, outcome)."""
        return {}

    def settled(self, draws: Draws) -> Draws:
        """The draws, with a choice made for whatever the model does not identify."""
        return draws

    def identified(self, draws: Draws) -> list[Array]:
        """The series that mixing is judged on, in place of parameters that are not identified."""
        return []


@dataclass(frozen=True)
class Latent:
    """The distribution of the rows' latent normals at one draw."""

    means: Array  # the predictors
    sds: Array  # with a leading axis of 1 if all rows share them
    correlation: Correlation
    draw: Draw
    loadings: Array | None = None  # of unknown effects; see `Term.unknown_loadings`

    @property
    def cutpoints(self) -> Array:
        return self.draw.get("cutpoints", np.empty(0))

    @cached_property
    def covariances(self) -> Array:
        """For each row, or with a leading axis of 1. They count the unknown effects."""
        own = self.correlation.matrix(self.draw) * self.sds[:, :, None] * self.sds[:, None, :]
        return own if self.loadings is None else own + self.loadings @ self.loadings.swapaxes(1, 2)

    @property
    def covariance(self) -> Array:
        """The one that all rows share."""
        (shared,) = self.covariances
        return shared

    @property
    def has_unknown_effects(self) -> np.ndarray:
        """For each row."""
        if self.loadings is None:
            return np.zeros(len(self.means), bool)
        return np.asarray(self.loadings.any(axis=(1, 2)))

    def take(self, rows: Indices) -> Latent:
        loadings = self.loadings[rows] if self.loadings is not None and self.loadings[rows].any() else None
        sds = self.sds if len(self.sds) == 1 else self.sds[rows]
        return Latent(self.means[rows], sds, self.correlation.take(rows), self.draw, loadings)


class LatentSlopes(NamedTuple):
    """The slopes of a log-likelihood in the latent means, their covariance and the cutpoints."""

    means: Array
    covariance: Array
    cutpoints: Array


class OutcomeRows(ABC):
    """Some rows' outcomes. What every draw shares is worked out once."""

    @abstractmethod
    def boxes(self, latent: Latent) -> Boxes:
        """The boxes whose probabilities are the rows' likelihoods."""

    @abstractmethod
    def simulate(self, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """Draw the outcomes, given the cells. An absent cell may get any value."""


class Outcomes(Part):
    """The part that says how the latent normals are recorded."""

    names: Sequence[Hashable]
    margins: tuple[Part, ...] = ()  # of the outcomes whose predictors are not their latent normals' means
    absent_value: ClassVar[float] = np.nan  # what an absent cell is predicted as

    @property
    def latent_size(self) -> int:
        """How many latent normals a row has."""
        return len(self.names)

    @property
    def has_latent_form(self) -> bool:
        """Whether its Stan program can take the unseen values as parameters."""
        return True

    @property
    def has_joint_integrals(self) -> bool:
        """Whether a row's likelihood may hold an integral over several cells."""
        return self.latent_size > 1

    @abstractmethod
    def write_likelihood(self, draft: Draft, data: Data, correlation: Correlation) -> None:
        """Add the outcomes as data, their likelihood and their prediction, after every part's own lines."""

    def sds(self, draw: Draw) -> Array:
        """The latent normals' standard deviations."""
        return draw["sigma"]

    @abstractmethod
    def bounded_counts(self, data: Data) -> Indices:
        """The dimension of each row's integral."""

    def informative_rows(self, data: Data) -> Data:
        """The rows that say anything of the parameters."""
        return data.take(np.flatnonzero(data.weights * ~data.cells.is_missing.all(axis=1)))

    @abstractmethod
    def recorded(self, data: Data) -> Array:
        """The cells as `simulate` gives them; NaN where they are censored or missing."""

    @abstractmethod
    def of_rows(self, data: Data) -> OutcomeRows:
        """Those rows' outcomes, to be used at many draws."""

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        return self.of_rows(data).boxes(latent)

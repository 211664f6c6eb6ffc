"""A choice: of the alternatives on offer, that with the greatest utility.

The latent normals are the utilities less that of the first alternative.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._integrate.boxes import Boxes
from ..._kernels.boxes.row_gradients import Gradients
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..correlations.structured import standard_normals
from ..guess import Guess
from ..parameters import Parameter
from ..parts import Correlation, Latent, LatentSlopes, OutcomeRows, Outcomes
from ..stan_draft import Draft
from .choice_stan import write_choices


def offered(data: Data) -> np.ndarray:
    assert data.absent is not None
    return ~data.absent


def choices_of(data: Data) -> Indices:
    """Each row's choice by its place; -1 where it is not known."""
    is_chosen = data.cells.lower == 0
    return np.where(is_chosen.any(axis=1), is_chosen.argmax(axis=1), -1)


@stored_as("alternatives")
@dataclass(frozen=True)
class Alternatives(Outcomes):
    names: tuple[Hashable, ...]

    label = "choices"
    absent_value = 0.0

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def priors(self) -> dict[str, Any]:
        return {}

    def informative_rows(self, data: Data) -> Data:
        is_informative = (choices_of(data) >= 0) & (offered(data).sum(axis=1) > 1)
        return data.take(np.flatnonzero(data.weights * is_informative))

    def recorded(self, data: Data) -> Array:
        return data.cells.recorded(Scales.alike(len(self.names), binary=True))

    @property
    def latent_size(self) -> int:
        return len(self.names) - 1

    def leads(self) -> tuple[Indices, Array]:
        """Each alternative's rivals, and the matrix from the latent normals to its leads over them."""
        count = len(self.names)
        rivals = np.nonzero(~np.eye(count, dtype=bool))[1].reshape(count, -1)
        return rivals, (np.eye(count)[:, None] - np.eye(count)[rivals])[..., 1:]

    def least_leads(self, data: Data) -> Array:
        """0 over a rival on offer; no bound over any other, or where the choice is not known."""
        chosen = choices_of(data)
        is_offered = np.take_along_axis(offered(data), self.leads()[0][chosen.clip(0)], 1)
        return np.where(is_offered & (chosen >= 0)[:, None], 0.0, -np.inf)

    def bounded_counts(self, data: Data) -> Indices:
        return np.isfinite(self.least_leads(data)).sum(axis=1)

    def of_rows(self, data: Data) -> ChoiceRows:
        return ChoiceRows(self, data)

    def latent_slopes(self, data: Data, in_boxes: Gradients) -> LatentSlopes:
        """The chain rule, back through `boxes`."""
        leads = self.leads()[1][choices_of(data).clip(0)]
        in_covariance = (leads.swapaxes(1, 2) @ in_boxes.cov @ leads).sum(axis=0)
        return LatentSlopes(np.einsum("ni,nij->nj", in_boxes.mean, leads), in_covariance, np.empty(0))

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """The utilities' sds belong to the correlation."""

    def write_likelihood(self, draft: Draft, data: Data, correlation: Correlation) -> None:
        correlation.write_likelihood(draft, data)
        write_choices(draft, self.names, choices_of(data), offered(data))


class ChoiceRows(OutcomeRows):
    def __init__(self, outcomes: Alternatives, data: Data) -> None:
        rivals, self.leads = outcomes.leads()
        self.choices = choices_of(data)
        self.chosen = self.choices.clip(0)
        self.lower = outcomes.least_leads(data)
        self.upper = np.full(self.lower.shape, np.inf)
        self.handicaps = np.where(offered(data), 0.0, np.inf)
        # Among all the rows' utilities, flattened: the chosen alternative's, and each of its rivals'.
        starts = len(outcomes.names) * np.arange(len(data))[:, None]
        self.own = np.repeat(starts + self.chosen[:, None], rivals.shape[1], axis=1)
        self.rivals = starts + rivals[self.chosen]

    def boxes(self, latent: Latent) -> Boxes:
        """The chosen alternative's lead over each rival on offer is positive."""
        utilities = np.column_stack([np.zeros(len(latent.means)), latent.means])
        if latent.loadings is None:
            covariances = (self.leads @ latent.covariance @ self.leads.swapaxes(1, 2)).take(self.chosen, 0)
        else:
            leads = self.leads[self.chosen]
            covariances = leads @ latent.covariances @ leads.swapaxes(1, 2)
        means = utilities.take(self.own) - utilities.take(self.rivals)
        return Boxes(covariances, means, self.lower, self.upper)

    def simulate(self, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """1 for the alternative chosen, and 0 for the others."""
        latent = replace(latent, loadings=None)  # only rows whose choice is known still have unknown effects
        noise = standard_normals(latent.means.shape, seed) @ np.linalg.cholesky(latent.covariance).T
        utilities = np.column_stack([np.zeros(len(noise)), latent.means + noise])
        best = (utilities - self.handicaps).argmax(axis=1)
        return np.eye(len(self.leads)).take(np.where(self.choices >= 0, self.choices, best), 0)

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
from ..._running.plan import generator
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Parameter
from ..parts import Correlation, Latent, LatentSlopes, Outcomes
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

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        """The chosen alternative's lead over each rival on offer is positive."""
        chosen = choices_of(data).clip(0)
        rivals, leads = self.leads()
        utilities = np.column_stack([np.zeros(len(data)), latent.means])
        if latent.loadings is None:
            covariances = (leads @ latent.covariance @ leads.swapaxes(1, 2))[chosen]
        else:
            covariances = leads[chosen] @ latent.covariances @ leads[chosen].swapaxes(1, 2)
        own = np.take_along_axis(utilities, chosen[:, None], 1)
        return Boxes(
            cov=covariances,
            mean=own - np.take_along_axis(utilities, rivals[chosen], 1),
            lower=self.least_leads(data),
            upper=np.full(latent.means.shape, np.inf),
        )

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

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """1 for the alternative chosen, and 0 for the others."""
        latent = replace(latent, loadings=None)  # only rows whose choice is known still have unknown effects
        noise = generator(seed).standard_normal(latent.means.shape) @ np.linalg.cholesky(latent.covariance).T
        utilities = np.column_stack([np.zeros(len(data)), latent.means + noise])
        best = np.where(offered(data), utilities, -np.inf).argmax(axis=1)
        chosen = choices_of(data)
        return np.eye(len(self.names))[np.where(chosen >= 0, chosen, best)]

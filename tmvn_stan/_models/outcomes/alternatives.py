"""A choice: of the alternatives on offer, that with the greatest utility.

The latent normals are the utilities less that of the first alternative.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._integrate.boxes import Boxes
from ..._kernels.regression.cells import FAR
from ..._running.plan import generator
from ..._samplers import costs
from ..._tables.cells import Scales, binary_cells
from ..._tables.data import Data
from ..parts import Latent, Outcomes
from ..sweep_plan import Guess, SweepPlan


def _offered(data: Data) -> np.ndarray:
    assert data.absent is not None
    return ~data.absent


def _chosen(data: Data) -> Indices:
    """-1 where it is not known."""
    is_chosen = data.cells.lower == 0
    return np.where(is_chosen.any(axis=1), is_chosen.argmax(axis=1), -1)


@stored_as("alternatives")
@dataclass(frozen=True)
class Alternatives(Outcomes):
    names: tuple[Hashable, ...]

    def is_telling(self, data: Data) -> np.ndarray:
        return (_chosen(data) >= 0) & (_offered(data).sum(axis=1) > 1)

    def start_sweep(self, data: Data, guess: Guess) -> SweepPlan:
        count = len(self.names) - 1
        offered = _offered(data)
        return SweepPlan(
            binary_cells(np.where(offered, self.recorded(data), np.nan)[:, 1:]),
            sigma_scale=np.ones(count),  # which frees the sds; their prior is the correlation's
            sigma=np.full(count, math.sqrt(2)),
            handicaps=np.ascontiguousarray(np.where(np.roll(offered, -1, axis=1), 0.0, -FAR).T),
            cost=costs.latent_cells(len(data) * count, 0, count),
        )

    def recorded(self, data: Data) -> Array:
        return data.cells.recorded(Scales.alike(len(self.names), binary=True))

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        """The chosen alternative's lead over each rival on offer is positive."""
        count = len(self.names)
        is_known = _chosen(data) >= 0
        chosen = _chosen(data).clip(0)
        rivals = np.nonzero(~np.eye(count, dtype=bool))[1].reshape(count, -1)
        leads = (np.eye(count)[:, None] - np.eye(count)[rivals])[..., 1:]
        utilities = np.column_stack([np.zeros(len(data)), latent.means])
        own = np.take_along_axis(utilities, chosen[:, None], 1)
        is_counted = np.take_along_axis(_offered(data), rivals[chosen], 1) & is_known[:, None]
        return Boxes(
            cov=(leads @ latent.covariance @ leads.swapaxes(1, 2))[chosen],
            mean=own - np.take_along_axis(utilities, rivals[chosen], 1),
            lower=np.where(is_counted, 0.0, -np.inf),
            upper=np.full(is_counted.shape, np.inf),
        )

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """1 for the alternative chosen, and 0 for the others."""
        noise = generator(seed).standard_normal(latent.means.shape) @ np.linalg.cholesky(latent.covariance).T
        utilities = np.column_stack([np.zeros(len(data)), latent.means + noise])
        best = np.where(_offered(data), utilities, -np.inf).argmax(axis=1)
        chosen = _chosen(data)
        return np.eye(len(self.names))[np.where(chosen >= 0, chosen, best)]

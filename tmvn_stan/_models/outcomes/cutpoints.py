"""The cutpoints of ordinal outcomes, with half-normal priors on the gaps between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._kernels.regression.cells import FAR
from ..._samplers import costs
from ..._tables.cells import Scales
from ..._tables.data import Data
from ..parameters import Draws, Parameter
from ..parts import Part
from ..priors import Normal, span
from ..sweep_plan import Guess, SweepPlan


@stored_as("cutpoints")
@dataclass(frozen=True)
class Cutpoints(Part):
    names: tuple[str, ...]
    scales: Scales
    gap_prior: Normal

    def parameters(self) -> dict[str, Parameter]:
        return {
            "cutpoints": Parameter({"cutpoint": self.names}, is_free=self.scales.is_free_cutpoint, fixed=0.0)
        }

    def priors(self) -> dict[str, Any]:
        return {"cutpoint_scale": self.gap_prior.scale}

    def describe(self) -> dict[str, Any]:
        return {"prior on the gaps between cutpoints": f"half-normal({span(self.gap_prior.scale)})"}

    def log_default_priors(self, draws: Draws) -> dict[str, Array]:
        gaps = np.diff(draws["cutpoints"])[..., self.scales.is_free_cutpoint[1:]]
        return {"cutpoint_scale": self.gap_prior.log_density(gaps)} if self.gap_prior.is_default else {}

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        """An outcome's own gaps move with it. Shared ones are drawn given the latent values."""
        sweep.gap_scale = float(self.gap_prior.scale)
        for start, size in self.scales.sets.items():
            first = len(sweep.cutpoints) + 1
            sweep.cutpoints += [-FAR, *guess.cutpoints[start : start + size], FAR]
            users = np.flatnonzero(self.scales.first_cutpoint == start).tolist()
            sweep.first_cutpoint |= dict.fromkeys(users, first)
            if len(users) == 1:
                sweep.own_gaps[users[0]] = size - 1
            else:
                sweep.pooled_gaps += range(first, first + size - 1)
        sweep.cost += len(sweep.pooled_gaps) * costs.pooled_gap(sweep.rows, sweep.outcomes)

    def reported(self, native: Draws) -> Draws:
        is_real = [each for size in self.scales.sets.values() for each in (False, *[True] * size, False)]
        return native | {"cutpoints": native["cutpoints"][..., is_real]}

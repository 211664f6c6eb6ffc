"""The cutpoints of ordinal outcomes, with half-normal priors on the gaps between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._kernels.regression.cells import FAR
from ..._samplers import costs
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Coordinates, Part
from ..priors.given import Normal, span
from ..stan_draft import Draft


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

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        gaps = self._gaps(draws["cutpoints"])
        unit = units["cutpoint_scale"][..., self._owners] if "cutpoint_scale" in units else None
        return {"cutpoint_scale": self.gap_prior.log_density(gaps, unit)} if self.gap_prior.is_default else {}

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

    @cached_property
    def _gap_sums(self) -> Array:
        """The matrix that takes the gaps to the cutpoints."""
        return linalg.block_diag(*(np.tri(size, size - 1, -1) for size in self.scales.sets.values()))

    @property
    def _owners(self) -> Indices:
        """The first outcome that has each gap."""
        firsts = [np.argmax(self.scales.first_cutpoint == start) for start in self.scales.sets]
        return np.repeat(firsts, [size - 1 for size in self.scales.sets.values()])

    def _gaps(self, cutpoints: Array) -> Array:
        return np.diff(cutpoints)[..., self.scales.is_free_cutpoint[1:]]

    def _at(self, start: Array, points: Array) -> tuple[Draw, Array]:
        gaps = start * np.exp(points)
        return {"cutpoints": gaps @ self._gap_sums.T}, self.gap_prior.log_density_at(gaps) + points.sum(
            axis=1
        )

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        return Coordinates(self._gap_sums.shape[1], partial(self._at, self._gaps(guess.cutpoints)))

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        assert data.cells.level is not None
        sums = self._gap_sums
        below, above = (each.ravel("F").clip(0) + 1 for each in self.scales.neighbours(data.cells.level))
        draft.data.add("int<lower=1>", "C", len(sums), "cutpoints, in sets that each start with a 0")
        draft.data.add("int<lower=1>", "G", sums.shape[1], "gaps between them")
        draft.data.add("matrix[C, G]", "gap_sums", sums, "1 where a gap lies below a cutpoint of its set")
        draft.data.add("array[N * K] int", "below", below, "the cutpoint to add to lb, column after column")
        draft.data.add("array[N * K] int", "above", above, "and to ub; the first, a 0, if there is none")
        draft.prior_data.add("real<lower=0>", "cutpoint_scale", self.gap_prior.scale)
        draft.guesses.add("vector<lower=0>[G]", "gap_guess", self._gaps(guess.cutpoints))
        draft.parameters.add("vector<lower=0>[G] gap_ratio;")
        draft.transformed.add("vector[G] gaps = gap_guess .* gap_ratio;")
        draft.transformed.add("vector[C] cutpoints = gap_sums * gaps;")
        draft.add_normal_prior(
            "gaps", "0", draft.in_units("cutpoint_scale", "cutpoint_scale", self._owners, "*")
        )
        draft.locals.add("matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);")
        draft.locals.add("matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);")
        draft.bounds = "low, high"
        if draft.wishes.predictive:
            self._write_prediction(draft)

    def _write_prediction(self, draft: Draft) -> None:
        ordinal = np.flatnonzero(self.scales.first_cutpoint >= 0)
        first = self.scales.first_cutpoint[ordinal]
        draft.data.add("int<lower=1>", "Q", len(ordinal), "ordinal latent normals")
        draft.data.add("array[Q] int<lower=1, upper=K>", "ordinal", ordinal + 1)
        draft.data.add("array[Q] int<lower=1, upper=C>", "first_cutpoint", first + 1)
        draft.data.add(
            "array[Q] int<lower=1, upper=C>", "last_cutpoint", first + self.scales.levels[ordinal] - 1
        )
        draft.prediction.add("""
            for (q in 1 : Q) {
              int level = 0;
              for (c in first_cutpoint[q] : last_cutpoint[q]) {
                level += y[ordinal[q]] > cutpoints[c];
              }
              y[ordinal[q]] = level;
            }
        """)

"""The cutpoints of ordinal outcomes, with half-normal priors on the gaps between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._stan.layout import listed
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draws, Parameter
from ..parts import Part
from ..priors.given import Normal, span
from ..stan_draft import Draft


@stored_as("cutpoints")
@dataclass(frozen=True)
class Cutpoints(Part):
    names: tuple[str, ...]
    scales: Scales
    gap_prior: Normal

    label = "cutpoints"

    def parameters(self) -> dict[str, Parameter]:
        return {
            "cutpoints": Parameter({"cutpoint": self.names}, is_free=self.scales.is_free_cutpoint, fixed=0.0)
        }

    def priors(self) -> dict[str, Any]:
        return {"cutpoint_scale": self.gap_prior.scale}

    def describe(self) -> dict[str, Any]:
        return {"prior on the gaps between cutpoints": f"half-normal({span(self.gap_prior.scale)})"}

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        gaps = self.gaps_of(draws["cutpoints"])
        unit = units["cutpoint_scale"][..., self.owners] if "cutpoint_scale" in units else None
        return {"cutpoint_scale": self.gap_prior.log_density(gaps, unit)} if self.gap_prior.is_default else {}

    @cached_property
    def gap_sums(self) -> Array:
        """The matrix that takes the gaps to the cutpoints."""
        return linalg.block_diag(*(np.tri(size, size - 1, -1) for size in self.scales.sets.values()))

    @property
    def owners(self) -> Indices:
        """The first outcome that has each gap."""
        firsts = [np.argmax(self.scales.first_cutpoint == start) for start in self.scales.sets]
        return np.repeat(firsts, [size - 1 for size in self.scales.sets.values()])

    def gaps_of(self, cutpoints: Array) -> Array:
        return np.diff(cutpoints)[..., self.scales.is_free_cutpoint[1:]]

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        sizes = np.array(list(self.scales.sets.values()))
        guessed = self.gaps_of(guess.cutpoints)
        draft.data.add("int<lower=1>", "C", sizes.sum(), f"cutpoints: {listed(self.names)}")
        draft.data.add("int<lower=1>", "G", len(guessed), "gaps between them")
        draft.prior_data.add("real<lower=0>", "cutpoint_scale", self.gap_prior.scale)
        draft.guesses.add("vector<lower=0>[G]", "gap_guess", guessed)
        draft.parameters.add("vector<lower=0>[G] gap_ratio; // the gaps, over their guess")
        draft.transformed.add("vector[G] gaps = gap_guess .* gap_ratio;")
        draft.priors.add(
            f"gaps ~ normal(0, {draft.in_units('cutpoint_scale', 'cutpoint_scale', self.owners, '*')});"
        )
        draft.starts["cutpoints"] = lambda cutpoints: {"gap_ratio": self.gaps_of(cutpoints) / guessed}
        if draft.layout.is_vector:
            draft.transformed.add("vector[C] cutpoints = cumulative_sum(append_row(0, gaps));")
            return
        draft.data.add(
            "array[C - G] int<lower=1>", "cut_from", sizes.cumsum() - sizes + 1, "each outcome's first, a 0"
        )
        draft.data.add("array[C - G] int<lower=1>", "cut_to", sizes.cumsum(), "and its last")
        draft.transformed.add("""
            vector[C] cutpoints = zeros_vector(C);
            for (j in 1 : (C - G)) {
              for (c in (cut_from[j] + 1) : cut_to[j]) {
                cutpoints[c] = cutpoints[c - 1] + gaps[c - j];
              }
            }
        """)

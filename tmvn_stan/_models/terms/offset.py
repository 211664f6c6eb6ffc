"""A known part of the latent means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess, SweepPlan
from ..parameters import Draw
from ..parts import Term
from ..stan_draft import Draft


@stored_as("offset")
@dataclass(frozen=True)
class Offset(Term):
    def means(self, data: Data, draw: Draw) -> Array:
        return data.covariates["offset"]

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        sweep.offsets = np.ascontiguousarray(data.covariates["offset"].T)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        draft.data.add("matrix[N, K]", "offsets", data.covariates["offset"])
        draft.locals.add("mu += offsets;")

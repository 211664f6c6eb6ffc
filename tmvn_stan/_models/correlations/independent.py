"""Errors that are not correlated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess
from ..parameters import Draw
from ..stan_draft import Draft
from .structured import Stream, Structured, independent_draws, independent_logs


@stored_as("independent")
@dataclass(frozen=True)
class Independent(Structured):
    outcomes: int

    @property
    def size(self) -> int:
        return self.outcomes

    def describe(self) -> dict[str, str]:
        return {"correlation": "independent"} if self.outcomes > 1 else {}

    def block(self, draw: Draw, chosen: Indices) -> Array:
        return np.eye(len(chosen))

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        return independent_logs(lower, upper)

    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        return independent_draws(lower, upper, seed)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        self.write_factor(draft, "matrix[K, K] Omega = identity_matrix(K);")

"""Errors that are not correlated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._integrate.closed_forms import independent_logs
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Parameter
from ..stan_draft import Draft
from .dense_stan import latent_sds
from .structured import Stream, Structured, independent_draws


@stored_as("independent")
@dataclass(frozen=True)
class Independent(Structured):
    outcomes: int

    label = "correlation='independent'"
    is_dense = False
    joins_cells = False

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def priors(self) -> dict[str, Any]:
        return {}

    @property
    def size(self) -> int:
        return self.outcomes

    def describe(self) -> dict[str, str]:
        return {"correlation": "independent"} if self.outcomes > 1 else {}

    def block(self, draw: Draw, chosen: Indices) -> Array:
        return np.eye(chosen.shape[-1])

    def among(self, cells: Indices) -> Independent:
        return Independent(cells.shape[1])

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        return independent_logs(np.zeros(lower.shape), np.ones((1, self.size)), lower, upper)

    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        return independent_draws(lower, upper, seed)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        if self.outcomes > 1:
            draft.summary.append("The errors are independent.")

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        draft.prediction.add(f"array[K] real errors = normal_rng(zeros_vector(K), {latent_sds(draft) or 1});")

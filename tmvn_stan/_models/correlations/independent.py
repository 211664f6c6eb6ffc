"""Errors that are not correlated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Parameter
from ..stan_draft import Draft
from ..stan_text import block
from .dense_stan import latent_sds
from .structured import Stream, Structured, independent_draws, independent_logs


@stored_as("independent")
@dataclass(frozen=True)
class Independent(Structured):
    outcomes: int

    label = "correlation='independent'"
    is_dense = False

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

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        return independent_logs(lower, upper)

    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        return independent_draws(lower, upper, seed)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        if self.outcomes > 1:
            draft.summary.append("The errors are independent.")

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        layout = draft.layout
        means, lower, upper = (layout.column(name, "k") for name in draft.cells[:3])
        sd = f"sigma[{1 if layout.is_vector else 'k'}]" if draft.sds else "1"
        total = "by_visit" if layout.is_long else "by_row"
        step = f"{total} += tmvn_interval_log_lik({means}, {sd}, {lower}, {upper});"
        lines = draft.likelihood.by_row
        lines.add(f"vector[{layout.rows}] {total} = zeros_vector({layout.rows});")
        lines += [step] if layout.is_vector else block(f"for (k in 1 : {layout.columns})", [step])
        if layout.is_long:
            draft.add_visit_ranges()
            lines.add("""
                vector[N] by_row;
                for (n in 1 : N) {
                  by_row[n] = sum(by_visit[first_visit[n] : last_visit[n]]);
                }
            """)
        draft.prediction.add(f"array[K] real errors = normal_rng(zeros_vector(K), {latent_sds(draft) or 1});")

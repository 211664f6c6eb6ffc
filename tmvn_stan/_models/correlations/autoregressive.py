"""AR(1): the correlation of two occasions is rho to the power of the time between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._kernels.structures.series_rows import autoregressive_rows
from ..._running.plan import generator
from ..._tables.data import Data
from ..parameters import Draw, Draws, Parameter
from ..stan_draft import Draft
from ..sweep_plan import Guess
from .one_number import OneNumber
from .structured import Stream


@stored_as("autoregressive")
@dataclass(frozen=True)
class Autoregressive(OneNumber):
    """The prior is on the correlation at the usual gap, so that it does not hang on the unit of time."""

    times: Array  # rising
    gap: float  # the median between a row's known cells
    can_alternate: bool  # whether rho may be negative, for which it needs whole powers
    eta: float

    @classmethod
    def fitted_to(cls, times: Array, data: Data, eta: float) -> Autoregressive:
        rows, places = np.nonzero(~data.cells.is_missing)
        gaps = np.diff(times[places])[np.diff(rows) == 0]
        gap = float(np.quantile(gaps if len(gaps) else np.diff(times), 0.5, method="lower"))
        return cls(times, gap, gap == 1 and not (np.diff(times) % 1).any(), eta)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "rho" if self.gap == 1 else "rho_at_gap"

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def least(self) -> float:
        return -1.0 if self.can_alternate else 0.0

    @property
    def steps(self) -> Array:
        """The times, in usual gaps."""
        return (self.times - self.times[0]) / self.gap

    def parameters(self) -> dict[str, Parameter]:
        return {"rho": Parameter({}), self.name: Parameter({})}

    def describe(self) -> dict[str, Any]:
        at_gap = "" if self.gap == 1 else f", and rho_at_gap at the usual gap of {self.gap:.6g}"
        return {"correlation": f"ar1, with rho at a gap of 1{at_gap}"} | super().describe()

    def named(self, drawn: Array) -> Draws:
        return {"rho": drawn ** (1 / self.gap), self.name: drawn}

    def _powers(self, draw: Draw, gaps: Array) -> Array:
        if draw[self.name] < 0 and (gaps % 1).any():
            raise ValueError(
                "A draw has a negative rho, so new occasions must be whole steps from the fit's."
            )
        return draw[self.name] ** gaps

    def block(self, draw: Draw, chosen: Indices) -> Array:
        steps = self.steps[chosen]
        return self._powers(draw, np.abs(steps[:, None] - steps))

    def _rows(self, draw: Draw, lower: Array, upper: Array, seed: Stream, errors: Array) -> Array:
        weights = np.append(0.0, self._powers(draw, np.diff(self.times) / self.gap))
        logs = autoregressive_rows(generator(seed), weights, lower, upper, errors)
        if np.isnan(logs).any():
            raise RuntimeError(
                "Two of a subject's occasions are too close in time, or rho is too near 1, for their cells "
                "to be integrated. Merge occasions that are nearly at once."
            )
        return logs

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        return self._rows(draw, lower, upper, seed, np.empty((0, 0)))

    def errors(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        errors = np.empty(lower.shape)
        self._rows(draw, lower, upper, seed, errors)
        return errors

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        self.write_prior(draft)
        if self.can_alternate:
            draft.data.add("array[K] int", "time", self.steps.round().astype(int))
        else:
            draft.data.add("vector[K]", "time", self.steps, "in usual gaps")
        if self.gap != 1:
            draft.data.add("real<lower=0>", "gap", self.gap, "the usual one, in the table's units")
            draft.generated.add("real rho = rho_at_gap ^ inv(gap);")
        lines = f"""
            matrix[K, K] Omega = identity_matrix(K);
            for (j in 2 : K) {{
              real kept = {self.name} ^ (time[j] - time[j - 1]);
              Omega[ : j - 1, j] = Omega[ : j - 1, j - 1] * kept;
              Omega[j,  : j - 1] = Omega[ : j - 1, j]';
            }}
        """
        self.write_factor(draft, lines)

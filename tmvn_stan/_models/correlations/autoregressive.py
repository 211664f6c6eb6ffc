"""AR(1): the correlation of two occasions is rho to the power of the time between them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array, Indices
from ..._kernels.series.rows import SCRATCH_ROWS, autoregressive_rows
from ..._running.plan import generator
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..stan_draft import Draft
from .dense_stan import write_from_matrix
from .one_number import OneNumber
from .series_stan import write_series
from .structured import Stream

_NEARLY_WHOLE = 0.02  # of a step, as times in rounded decimals are
_PILED = 1.5  # a mean of fewer sds than this has its mode at or near 0


def _are_whole(steps: Array, tolerance: float) -> bool:
    return bool((np.abs(steps - steps.round().clip(1)) <= tolerance).all())


def _gaps(times: Array, is_visit: np.ndarray) -> Array:
    """The times between each row's consecutive visits."""
    rows, places = np.nonzero(is_visit)
    return np.diff(times[places])[np.diff(rows) == 0]


@stored_as("autoregressive")
@dataclass(frozen=True)
class Autoregressive(OneNumber):
    """The prior is on the correlation at the usual gap, so that it does not hang on the unit of time."""

    times: Array  # rising
    gap: float  # the median between a row's known cells
    can_alternate: bool  # whether rho may be negative, for which it needs whole powers
    eta: float
    visits: Indices | None = field(default=None, metadata=NOT_STORED)  # from `among`: each row's occasions

    label = "correlation='ar1'"
    few_cells = 2

    @classmethod
    def fitted_to(cls, times: Array, data: Data, eta: float) -> Autoregressive:
        gaps = _gaps(times, ~data.cells.is_missing)
        gap = float(np.quantile(gaps if len(gaps) else np.diff(times), 0.5, method="lower"))
        fitted = cls(times, gap, can_alternate=True, eta=eta)
        return replace(fitted, can_alternate=fitted._has_whole_gaps(data))

    def _has_whole_gaps(self, data: Data) -> bool:
        return _are_whole(_gaps(self.steps, data.is_present), 1e-6)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "rho" if self.gap == 1 else "rho_at_gap"

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def least(self) -> float:
        return -1.0 if self.can_alternate else 0.0

    @cached_property
    def steps(self) -> Array:
        """The times, in usual gaps."""
        gaps = np.diff(self.times) / self.gap
        if self.can_alternate and _are_whole(gaps, _NEARLY_WHOLE):
            return np.append(0.0, gaps.round().cumsum())
        return (self.times - self.times[0]) / self.gap

    @cached_property
    def _signs(self) -> Array:
        """They alternate with each whole step, so subjects may start at any time."""
        return 1 - 2 * (np.floor(self.steps + 1e-5) % 2)

    def parameters(self) -> dict[str, Parameter]:
        return {"rho": Parameter({}), self.name: Parameter({})}

    def describe(self) -> dict[str, Any]:
        at_gap = "" if self.gap == 1 else f", and rho_at_gap at the usual gap of {self.gap:.6g}"
        return {"correlation": f"ar1, with rho at a gap of 1{at_gap}"} | super().describe()

    @property
    def _keeps_its_sign(self) -> bool:
        """Whether rho has the sign of rho_at_gap, as it does unless it is an even power of that."""
        return not _are_whole(np.array(0.5 / self.gap), 1e-6)

    def named(self, drawn: Array) -> Draws:
        size = np.abs(drawn) ** (1 / self.gap)
        return {"rho": np.copysign(size, drawn) if self._keeps_its_sign else size, self.name: drawn}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        drawn = draws[self.name]
        if not self.can_alternate and drawn.size >= 100 and drawn.mean() < _PILED * drawn.std():
            warn(
                f"The draws of {self.name} pile up at 0, and the true correlation may be negative. That "
                "cannot be had here, since some visits are not a whole number of usual gaps "
                f"({self.gap:.6g}) apart. Number the visits instead, or round their times."
            )

    def check_new_rows(self, draws: Draws, data: Data) -> None:
        if (draws[self.name] < 0).mean() > 0.05 and not self._has_whole_gaps(data):
            warn(
                f"A negative correlation has no meaning between whole steps of {self.gap:.6g}, where some "
                "new occasions lie. Each takes the sign of the whole step before it."
            )

    def _between(self, draw: Draw, one: Indices, other: Indices) -> Array:
        """The correlations of pairs of occasions."""
        rho = draw[self.name]
        sizes = np.abs(rho) ** np.abs(self.steps[one] - self.steps[other])
        return sizes if rho >= 0 else sizes * self._signs[one] * self._signs[other]

    def block(self, draw: Draw, chosen: Indices) -> Array:
        return self._between(draw, chosen[..., :, None], chosen[..., None, :])

    def among(self, cells: Indices) -> Autoregressive:
        return replace(self, visits=cells)

    def take(self, rows: Indices) -> Autoregressive:
        return self if self.visits is None else self.among(self.visits[rows])

    def matrix(self, draw: Draw) -> Array:
        return super().matrix(draw) if self.visits is None else self.block(draw, self.visits)

    def _rows(self, draw: Draw, lower: Array, upper: Array, seed: Stream, errors: Array) -> Array:
        visits = np.arange(self.size)[None] if self.visits is None else self.visits
        weights = np.zeros(visits.shape)
        weights[:, 1:] = self._between(draw, visits[:, :-1], visits[:, 1:])
        logs, scratch = np.empty(len(lower)), np.zeros((SCRATCH_ROWS, lower.shape[1]))
        autoregressive_rows(generator(seed), weights, lower, upper, scratch, logs, errors)
        if np.isnan(logs).any():
            raise RuntimeError(
                "Two of a subject's occasions are too close in time, or rho is too near 1, for their cells "
                "to be integrated. Merge occasions that are nearly at once."
            )
        return logs

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        return self._rows(draw, lower, upper, seed, np.empty((0, 0)))

    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        errors = np.empty(lower.shape)
        self._rows(draw, lower, upper, seed, errors)
        return errors

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        draft.summary.append(
            "The errors are AR(1): their correlation is rho to the power of the time between."
        )
        self.write_prior(draft)
        if self.gap != 1:
            draft.prior_data.add("real<lower=0>", "gap", self.gap, "the usual one, in the table's units")
            draft.generated.add("real rho = square(rho_at_gap) ^ (0.5 / gap);")
            if self.can_alternate and self._keeps_its_sign:
                draft.generated.add("rho *= rho_at_gap < 0 ? -1 : 1;")

    def needs_bounds(self, draft: Draft) -> bool:
        return not (draft.layout.is_long and draft.cells.are_continuous)

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        if draft.layout.is_long:
            write_series(draft, data, self.name, self.steps)
            return
        lines = """
            matrix[K, K] R = identity_matrix(K);
            for (k in 2 : K) {
              R[ : k - 1, k] = R[ : k - 1, k - 1] * rho;
              R[k,  : k - 1] = R[ : k - 1, k]';
            }
        """
        write_from_matrix(draft, data, lines)

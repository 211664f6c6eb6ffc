"""One correlation for every pair of outcomes or occasions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.limits import MAX_ROW_DIMENSION, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._distributions.row_batches import draw_boxes
from ..._integrate.boxes import Boxes, integrate_boxes
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._running.plan import generator
from ..._running.progress import Monitor
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws
from ..stan_draft import Draft
from .dense_stan import check_dense_size, rows_of, write_factor, write_from_matrix, write_integrals
from .factors import errors_with_factors, logs_with_factors
from .one_number import OneNumber
from .structured import Stream

_RTOL, _MOST_POINTS = 0.01, 2**18


class _Given(NamedTuple):
    """The law of a row's other errors given some: a common mean, and (1 - rho) I plus a common covariance."""

    mean: Array
    covariance: Array

    @classmethod
    def of(cls, rho: float, values: Array, is_given: np.ndarray) -> _Given:
        weight = rho / (1 + (is_given.sum(axis=1) - 1) * rho)
        return cls(weight * np.where(is_given, values, 0).sum(axis=1), weight * (1 - rho))


def _observed_logs(rho: float, values: Array, is_observed: np.ndarray) -> Array:
    count = is_observed.sum(axis=1)
    values = np.where(is_observed, values, 0)
    common = 1 + (count - 1) * rho
    square = (np.square(values).sum(axis=1) - rho * values.sum(axis=1) ** 2 / common) / (1 - rho)
    return -0.5 * (square + (count - 1) * np.log1p(-rho) + np.log(common)) - count * LOG_SQRT_2PI


def _bounded_boxes(rho: float, lower: Array, upper: Array) -> Iterator[tuple[tuple[Indices, Indices], Boxes]]:
    """Given the observed cells, for rows that have as many bounded ones; with those cells' places."""
    is_bounded = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
    given = _Given.of(rho, lower, lower == upper)
    counts = is_bounded.sum(axis=1)
    check_limit("With a negative rho, a row's number of bounded cells", counts.max(), MAX_ROW_DIMENSION)
    for count, covariance in np.unique(np.column_stack([counts, given.covariance])[counts > 0], axis=0):
        rows = np.flatnonzero((counts == count) & (given.covariance == covariance))
        cells = rows[:, None], np.nonzero(is_bounded[rows])[1].reshape(len(rows), -1)
        cov = (1 - rho) * np.eye(int(count)) + covariance
        yield (
            cells,
            Boxes(cov[None], np.repeat(given.mean[rows, None], int(count), 1), lower[cells], upper[cells]),
        )


def _repelling_errors(rho: float, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
    errors = lower.copy()
    for cells, boxes in _bounded_boxes(rho, lower, upper):
        errors[cells] = draw_boxes(1, boxes, seed.spawn(1)[0], Monitor())[:, 0]
    is_open = np.isinf(lower) & np.isinf(upper)
    given = _Given.of(rho, errors, ~is_open)
    is_missing = is_open & is_present
    count = is_missing.sum(axis=1).clip(1)
    noise = generator(seed).standard_normal(lower.shape) * is_missing
    common = noise.sum(axis=1) / count
    wider = np.sqrt(np.maximum(1 - rho + count * given.covariance, 0)) - np.sqrt(1 - rho)
    return np.where(is_open, (given.mean + wider * common)[:, None] + np.sqrt(1 - rho) * noise, errors)


@stored_as("exchangeable")
@dataclass(frozen=True)
class Exchangeable(OneNumber):
    """A positive rho is one factor. A negative one has none, so its rows are integrated as any box is."""

    outcomes: int
    eta: float
    most_visits: int | None = None  # that one subject has, if there are more occasions

    label = "correlation='exchangeable'"

    @classmethod
    def fitted_to(cls, data: Data, eta: float) -> Exchangeable:
        count = data.cells.lower.shape[1]
        visits = max(2, int(data.is_present.sum(axis=1).max()))
        return cls(count, eta, visits if visits < count else None)

    @property
    def size(self) -> int:
        return self.outcomes

    @property
    def least(self) -> float:
        return -1 / ((self.most_visits or self.outcomes) - 1)

    def describe(self) -> dict[str, Any]:
        return {"correlation": "exchangeable"} | super().describe()

    def block(self, draw: Draw, chosen: Indices) -> Array:
        return np.where(np.eye(chosen.shape[-1]), 1.0, draw["rho"])

    def among(self, cells: Indices) -> Exchangeable:
        return replace(self, outcomes=cells.shape[1])

    def check_new_rows(self, draws: Draws, data: Data) -> None:
        visits = int(data.is_present.sum(axis=1).max())
        rho = float(draws["rho"].min())
        if rho * (visits - 1) <= -1:
            raise ValueError(
                f"A draw has rho = {rho:.3g}, which one subject's {visits:,} occasions cannot all share. "
                "Give a subject no more visits than the fit had."
            )

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        rho = float(draw["rho"])
        if rho >= 0:
            return logs_with_factors(np.full((self.outcomes, 1), rho**0.5), lower, upper, seed)
        logs = _observed_logs(rho, lower, lower == upper)
        for (rows, _), boxes in _bounded_boxes(rho, lower, upper):
            logs[rows[:, 0]] += integrate_boxes(_RTOL, _MOST_POINTS, boxes, seed, Monitor())[:, 0]
        return logs

    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        rho = float(draw["rho"])
        if rho >= 0:
            return errors_with_factors(np.full((self.outcomes, 1), rho**0.5), lower, upper, seed)
        return _repelling_errors(rho, lower, upper, is_present, seed)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        draft.summary.append("The errors are exchangeable: every pair in a row has the correlation rho.")
        self.write_prior(draft)

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        if not draft.layout.is_long:
            write_from_matrix(draft, data, "matrix[K, K] R = add_diag(rep_matrix(rho, K, K), 1 - rho);")
            return
        likelihood = draft.likelihood
        sd = "sigma[1]" if draft.sds else "1"
        rows = rows_of(draft, data, only_known=True)
        arguments = f"{rows.means}, sds, rho, {rows.lower}, {rows.upper}"
        likelihood.setup.add(f"vector[W] sds = rep_vector({sd}, W);")
        if draft.cells.are_continuous:
            draft.data.add("int<lower=0>", "N_gaps", rows.unseen, "outside the last place")
            draft.transformed_data.add(
                "vector[N_gaps] spare = zeros_vector(N_gaps); // gaps come last, and change nothing"
            )
            likelihood.by_row.add("vector[N] by_row;")
            likelihood.by_row.add(f"by_row = tmvn_exchangeable_log_weight(spare, {arguments});")
        else:
            if draft.options.is_latent:
                draft.add_latent_vector(rows.unseen)
                likelihood.latent.add(f"target += tmvn_exchangeable_log_weight(z, {arguments});")
            if draft.options.needs_integrals:
                check_dense_size(draft.data.values["most_visits"])
                likelihood.by_row.add("matrix[W, W] R = add_diag(rep_matrix(rho, W, W), 1 - rho);")
                write_factor(likelihood.by_row, "sds", "cholesky_decompose(R)", "W")
                write_integrals(draft, rows)
        draft.prediction.add(f"""
            int visits = last_visit[n] - first_visit[n] + 1;
            vector[visits] noise = zeros_vector(visits);
            noise = to_vector(normal_rng(noise, {sd}));
            real shared = visits > 0 ? mean(noise) : 0;
            vector[K] errors;
            noise = sqrt(1 - rho) * (noise - shared);
            noise += sqrt(1 + (visits - 1) * rho) * shared;
            errors[occasion[first_visit[n] : last_visit[n]]] = noise;
        """)

"""A rough fit of one outcome with groups or a field, by penalised quasi-likelihood.

Its unknowns are the whitened coefficients, and then each batch of effects in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..._base.types import Array
from ..._running.plan import generator
from .working_cells import WorkingCells

_MOST_STEPS = 30
_LONGEST_STEP = 2.0  # of a predictor on a link, where Newton's steps overshoot
_SETTLED = 0.03  # a change in such a predictor, or in the log of an sd or a range
_DIFFERENCE = 0.3  # in the logs of a field's sd and range
_RIDGE = 1e-12  # of the information's diagonal, lest rounding outweigh the priors
_TRACE_PROBES, _SCORE_PROBES = 16, 64  # random vectors. The latter give an information to within a fifth


@dataclass
class Batch:
    """Effects that share an sd: one term's at each level of a group."""

    design: Any  # sparse, as (cell, level)
    sd: float
    sd_scale: float  # of its half-normal prior

    def whitener(self) -> Any:
        """The sparse triangle that makes the effects standard normal."""
        return sparse.eye_array(self.design.shape[1]) / self.sd


@dataclass
class FieldBatch(Batch):
    """A field at each site."""

    whitener_at: Callable[[float], Any]  # from the range's log, for an sd of 1
    range_prior: tuple[float, float]  # the mean and sd of that log
    log_range: float
    log_range_sd: float = 1.0

    def whitener(self, shift: float = 0.0) -> Any:
        """`shift` is added to the range's log."""
        return self.whitener_at(self.log_range + shift) / self.sd


def factorised(matrix: Any, order: str = "MMD_AT_PLUS_A") -> Any:
    """A positive definite or triangular matrix needs no pivots."""
    return linalg.splu(sparse.csc_array(matrix), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


class Solution(NamedTuple):
    """A normal posterior of the unknowns."""

    mean: Array
    factor: Any  # of the precision
    log_evidence: float  # but for a constant

    def on_coefficients(self, count: int) -> tuple[Array, Array]:
        """The covariance of the first so many unknowns, and every unknown's regression on them."""
        covariances = self.factor.solve(np.eye(len(self.mean), count))
        return covariances[:count], np.linalg.solve(covariances[:count], covariances.T).T


class MixedFit:
    """Any field is the first batch. `prior @ [1, coefficients]` is standard normal under the prior."""

    def __init__(self, cells: WorkingCells, X: Array, prior: Array, batches: list[Batch]) -> None:
        self.cells = cells
        self.batches = batches
        self.design = sparse.hstack([sparse.csr_array(X), *(each.design for each in batches)], format="csr")
        # Where each batch starts among the unknowns, and then their number.
        self.starts = np.cumsum([X.shape[1], *(each.design.shape[1] for each in batches)])
        self._prior = prior
        self._rng = generator(0)

    def _signs(self, size: int, count: int) -> Array:
        """Random vectors whose covariance is the identity."""
        return 2.0 * self._rng.integers(2, size=(size, count)) - 1

    def _random_scores(self, count: int) -> Array:
        """Random vectors whose covariance is `information`."""
        return self.design.T @ (
            np.sqrt(self._curvatures)[:, None] * self._signs(len(self._curvatures), count)
        )

    def _stand_in(self, predictors: Array) -> None:
        slopes, self._curvatures, _ = self.cells.at(predictors)
        information = self.design.T @ (sparse.diags_array(self._curvatures) @ self.design)
        self.information = sparse.csr_array(information + sparse.diags_array(_RIDGE * information.diagonal()))
        self._score = self.design.T @ (slopes + self._curvatures * (predictors - self.cells.offsets))
        self._score[: self.starts[0]] -= self._prior[:, 0] @ self._prior[:, 1:]

    def solve(self, first: Any = None) -> Solution:
        """Under the cells' present stand-ins. `first` replaces the first batch's whitener."""
        whiteners = [self.batches[0].whitener() if first is None else first]
        whiteners += [each.whitener() for each in self.batches[1:]]
        prior = sparse.block_diag([sparse.csr_array(self._prior[:, 1:]), *whiteners], format="csr")
        factor = factorised(self.information + prior.T @ prior)
        mean = factor.solve(self._score)
        log_roots = sum(np.log(each.diagonal()).sum() for each in whiteners)
        log_determinant = np.log(np.abs(factor.U.diagonal())).sum()
        return Solution(mean, factor, log_roots + (mean @ self._score - log_determinant) / 2)

    def marginal_scores(self, first: int, end: int) -> Array:
        """Random vectors whose covariance is those batches' information, with later ones integrated out."""
        scores = self._random_scores(_SCORE_PROBES)
        own = slice(self.starts[first], self.starts[end])
        if end == len(self.batches):
            return scores[own]
        later = slice(own.stop, None)
        prior = sparse.block_diag([each.whitener() for each in self.batches[end:]])
        noisy = scores[later] + prior.T @ self._signs(prior.shape[0], _SCORE_PROBES)
        effects = factorised(self.information[later, later] + prior.T @ prior).solve(noisy)
        return scores[own] - self.information[own, later] @ effects

    def _refit_field(self, field: FieldBatch, now: Solution) -> float:
        """A Newton step in the logs of its sd and range, by differences. Returns its length."""
        loc, scale = field.range_prior

        def height(in_sd: int, in_range: int) -> float:
            stretch, shift = np.exp(in_sd * _DIFFERENCE), in_range * _DIFFERENCE
            there = self.solve(field.whitener(shift) / stretch) if in_sd or in_range else now
            squares = ((field.log_range + shift - loc) / scale) ** 2 + (
                stretch * field.sd / field.sd_scale
            ) ** 2
            return float(there.log_evidence + np.log(stretch) - squares / 2)

        middle = height(0, 0)
        up, down = (np.array([height(sign, 0), height(0, sign)]) for sign in (1, -1))
        bends = 2 * middle - up - down
        twist = (2 * middle - height(1, 1) - height(-1, -1) - bends.sum()) / 2
        values, axes = np.linalg.eigh([[bends[0], twist], [twist, bends[1]]])
        covariance = (axes / (values / _DIFFERENCE**2).clip(1)) @ axes.T
        step = covariance @ (up - down) / (2 * _DIFFERENCE)
        step /= max(np.abs(step).max(), 1)
        field.sd *= np.exp(step[0])
        field.log_range += step[1]
        field.log_range_sd = np.sqrt(covariance[1, 1])
        return float(np.abs(step).max())

    def _refit_spreads(self, predictors: Array, now: Solution) -> float:
        """Step each sd toward the mode of its log, which is never at 0. Returns the longest step."""
        scores = self._random_scores(_TRACE_PROBES)
        freedoms = (scores * now.factor.solve(scores)).mean(axis=1)  # of each unknown
        before = self.cells.noise
        self.cells.refit_noise(predictors, freedoms.sum())
        steps = [np.log(self.cells.noise / before)]
        for batch, start, end in zip(self.batches, self.starts, self.starts[1:]):
            if isinstance(batch, FieldBatch):
                steps.append(self._refit_field(batch, now))
                continue
            squares = np.square(now.mean[start:end] / batch.sd).sum()  # about the degrees of freedom
            freedom = max(freedoms[start:end].sum(), 0) + (batch.sd / batch.sd_scale) ** 2
            steps.append(np.clip(np.log((squares + 1) / freedom) / 2, -1, 1))
            batch.sd *= np.exp(steps[-1])
        return float(np.abs(steps).max())

    def run(self) -> None:
        """From coefficients and effects of 0."""
        cells = self.cells
        predictors = cells.offsets
        for _ in range(_MOST_STEPS):
            self._rng = generator(0)  # the same probes at each step, so that the steps settle
            self._stand_in(predictors)
            now = self.solve()
            steps = self.design @ now.mean + cells.offsets - predictors
            if not cells.has_sigma:
                steps = steps.clip(-_LONGEST_STEP, _LONGEST_STEP)
            predictors = predictors + steps
            longest = np.abs(steps).max() / (cells.noise if cells.has_sigma else 1)
            if max(longest, self._refit_spreads(predictors, now)) < _SETTLED:
                break
        self._stand_in(predictors)

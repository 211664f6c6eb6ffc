"""The native sampler of a truncated regression, on the likelihood with its normalisers.

Imputing the unseen rows would all but stop when the box holds 1% of the mass. The coordinates are the
natural parameters, in which the likelihood is log-concave: a factor of the precision, and the coefficients
times the precision. Outcomes are measured in their guessed sds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._integrate.boxes import Boxes
from ..._integrate.gradients import on_fixed_points
from ..._running.plan import Plan
from ..._running.workers import on_threads
from ..._samplers import costs
from ..._samplers.extending import run_until_mixed
from ..._samplers.gradient_chain import GradientChain, find_mode
from ..._tables.readers.data import Data
from ..model import Task
from ..parameters import Draws
from ..sampling import Drawn


class _Natural(NamedTuple):
    factor: Array  # of the precision
    cov: Array
    shift: Array  # the coefficients' coordinates
    beta: Array


class _Piece(NamedTuple):
    """A term of the log density, with its slopes in beta and in the covariance."""

    value: float
    in_beta: Array
    in_cov: Array


def _in_beta(data: Data, in_means: Array) -> Array:
    X = data.covariates.X
    if X.shape[1] == 1:
        return X[:, 0].T @ in_means
    return np.tensordot(X, in_means, ((0, 1), (0, 1)))[:, None]


class TruncatedPosterior:
    def __init__(self, task: Task, points: int) -> None:
        self.model, self.data, self.guess = task
        self.points = points
        self.groups, _ = self.data.unseen().distinct()  # rows with one normaliser
        self.priors = self.model.priors()
        self.packing = self.model.packing()
        self.unit = self.guess.sigma
        self.count = len(self.unit)
        self.below = np.tril_indices(self.count)
        self.size = len(self.below[0]) + self.guess.beta.size
        self.is_natural = self.data.covariates.X.shape[1] == 1  # shared coefficients have no such form
        self.root = self.guess.roots[0] * len(self.data) ** 0.5 / (self.unit[0] if self.is_natural else 1.0)
        # The powers of the factor's diagonal: the likelihood's, the LKJ prior's, and three Jacobians'.
        self.eta = float(self.priors["lkj_eta"])
        taken = 2 * (self.eta + self.count + self.is_natural * len(self.guess.beta))
        self.powers = len(self.data) - taken + self.count + 1 - np.arange(self.count)

    def natural(self, point: Array) -> _Natural:
        """`point` may have leading axes."""
        leading = point.shape[:-1]
        diagonal = np.arange(self.count)
        factor = np.zeros((*leading, self.count, self.count))
        factor[..., *self.below] = point[..., : len(self.below[0])]
        factor[..., diagonal, diagonal] = np.exp(factor[..., diagonal, diagonal])
        inverse = np.linalg.inv(factor)
        cov = inverse.swapaxes(-1, -2) @ inverse
        shift = self.root @ point[..., len(self.below[0]) :].reshape(*leading, *self.guess.beta.shape)
        return _Natural(
            factor, cov, shift, self.guess.beta + (shift @ cov * self.unit if self.is_natural else shift)
        )

    def draws(self, points: Array) -> Draws:
        """As one chain."""
        _, cov, _, beta = self.natural(points[None])
        sd = np.sqrt(np.einsum("...ii->...i", cov))
        return {"beta": beta, "sigma": sd * self.unit, "Omega": cov / sd[..., None] / sd[..., None, :]}

    def reported(self, steps: Array) -> Array:
        """The parameters that users see, on which mixing is judged, and then the normalisers' sum."""
        return np.hstack([self.packing.packed(self.draws(steps[:, :-1]))[0], steps[:, -1:]])

    def _means(self, data: Data, beta: Array) -> Array:
        return self.model.terms[0].means(data, {"beta": beta})

    def _normalisers(self, at: _Natural) -> _Piece:
        groups = self.groups
        means = np.ascontiguousarray(self._means(groups, at.beta) / self.unit)
        bounds = groups.cells.lower / self.unit, groups.cells.upper / self.unit
        boxes = Boxes(np.ascontiguousarray(at.cov[None]), means, *bounds)
        values, slopes = on_fixed_points(self.points, boxes)
        in_beta = _in_beta(groups, groups.weights[:, None] * slopes.mean / self.unit)
        return _Piece(float(groups.weights @ values), in_beta, np.tensordot(groups.weights, slopes.cov, 1))

    def _log_prior(self, at: _Natural) -> _Piece:
        """But for the powers of the factor's diagonal."""
        gaps = (at.beta - self.priors["beta_loc"]) / self.priors["beta_scale"]
        variances = np.diag(at.cov)
        sigma_weights = (self.unit / self.priors["sigma_scale"]) ** 2
        power = self.count / 2 + self.eta - 1
        value = -power * np.log(variances).sum() - (np.square(gaps).sum() + sigma_weights @ variances) / 2
        return _Piece(
            value, -gaps / self.priors["beta_scale"], -np.diag(power / variances + sigma_weights / 2)
        )

    def _log_density(self, point: Array) -> tuple[float, Array, float]:
        at = self.natural(point)
        normalisers = self._normalisers(at)
        prior = self._log_prior(at)
        residuals = (self.data.cells.lower - self._means(self.data, at.beta)) / self.unit
        white = residuals @ at.factor
        diagonal = np.diag(at.factor)
        value = self.powers @ np.log(diagonal) - np.square(white).sum() / 2 - normalisers.value + prior.value

        in_beta = _in_beta(self.data, white @ at.factor.T / self.unit) - normalisers.in_beta + prior.in_beta
        in_cov = prior.in_cov - normalisers.in_cov
        in_shift = in_beta
        if self.is_natural:
            in_cov += at.shift.T @ (in_beta * self.unit)
            in_shift = in_beta * self.unit @ at.cov
        in_factor = -at.cov @ (in_cov + in_cov.T) @ at.cov @ at.factor - residuals.T @ white
        np.fill_diagonal(in_factor, np.diag(in_factor) * diagonal + self.powers)
        gradient = np.concatenate([in_factor[self.below], (self.root.T @ in_shift).ravel()])
        return float(value), gradient, normalisers.value

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        log_diagonal = point[: len(self.below[0])][self.below[0] == self.below[1]]
        if not np.abs(log_diagonal).max() < 30:
            return -math.inf, np.zeros(len(point)), np.zeros(1)
        with np.errstate(all="ignore"):
            value, gradient, normalisers = self._log_density(point)
        is_sound = np.isfinite(gradient).all() and value < math.inf
        return value if is_sound else -math.inf, gradient, np.array([normalisers])

    def mode(self) -> Draws:
        (point,) = on_threads([lambda: find_mode(self, np.zeros(self.size), len(self.data) ** -0.5)])
        return self.draws(point[None])


def sample_truncated(task: Task, plan: Plan, points: int) -> Drawn:
    posterior = TruncatedPosterior(task, points)
    rows = len(task.data)
    cost = costs.truncated_gradient(rows, len(posterior.groups), posterior.count, points)
    (sampler,) = on_threads([lambda: GradientChain(posterior, np.zeros(posterior.size), rows**-0.5, cost)])
    kept, _, thin = run_until_mixed(sampler, plan, posterior.reported, posterior.size + 1)
    draws = posterior.packing.unpacked(kept[..., :-1])
    return Drawn.natively(draws, {"form": "integrated", "thin": thin}, kept[..., -1])

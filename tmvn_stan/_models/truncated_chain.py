"""The native sampler of a truncated regression, on the likelihood with its normalisers.

Imputing the unseen rows would all but stop when the box holds 1% of the mass. The coordinates are the
natural parameters, in which the likelihood is log-concave: a factor of the precision, and the coefficients
times the precision. Outcomes are measured in their guessed sds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._integrate.boxes import Boxes
from .._integrate.gradients import on_fixed_points
from .._running.plan import Plan
from .._running.workers import on_threads
from .._samplers import costs
from .._samplers.extending import run_until_mixed
from .._samplers.gradient_chain import GradientChain
from .design import Design
from .latent import LatentRegression, Parameters, correlations
from .sampling import Sampled


def _pull(design: Design, slopes: Array) -> Array:
    """From slopes in the locations to those in beta."""
    return (
        np.tensordot(design.X, slopes, ((0, 1), (0, 1)))[:, None]
        if design.shared
        else design.X[:, 0].T @ slopes
    )


@dataclass
class TruncatedPosterior:
    model: LatentRegression
    groups: LatentRegression
    points: int

    def __post_init__(self) -> None:
        priors, design = self.model.priors, self.model.design
        self.unit, self.count = priors["sigma_guess"], len(design.outcomes)
        self.below, self.size = (
            np.tril_indices(self.count),
            priors["beta_loc"].size + self.count * (self.count + 1) // 2,
        )
        self.is_natural = not design.shared or self.count == 1
        self.root = priors["beta_root"][0] * len(design.X) ** 0.5 / (self.unit[0] if self.is_natural else 1.0)

    def parameters(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """The factor of the precision, the covariance, the coefficients' coordinates, and beta."""
        factor, diagonal = np.zeros((*point.shape[:-1], self.count, self.count)), np.arange(self.count)
        factor[(..., *self.below)] = point[..., : len(self.below[0])]
        factor[..., diagonal, diagonal] = np.exp(factor[..., diagonal, diagonal])
        inverse = np.linalg.inv(factor)
        cov = inverse.swapaxes(-1, -2) @ inverse
        shift = self.root @ point[..., len(self.below[0]) :].reshape(
            *point.shape[:-1], *self.model.design.beta_shape
        )
        return (
            factor,
            cov,
            shift,
            self.model.priors["beta_guess"] + (shift @ cov * self.unit if self.is_natural else shift),
        )

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        if not np.abs(point[: len(self.below[0])][self.below[0] == self.below[1]]).max() < 30:
            return -math.inf, np.zeros(len(point)), np.zeros(1)
        with np.errstate(all="ignore"):
            value, gradient, normalisers = self._log_density(point)
        return (
            value if np.isfinite(gradient).all() and value < math.inf else -math.inf,
            gradient,
            np.array([normalisers]),
        )

    def _log_density(self, point: Array) -> tuple[float, Array, float]:
        (factor, cov, shift, beta), groups, priors, unit = (
            self.parameters(point),
            self.groups,
            self.model.priors,
            self.unit,
        )
        design, count, eta = self.model.design, self.count, float(priors["lkj_eta"])
        bounds = groups.cells.lower / unit, groups.cells.upper / unit
        boxes = Boxes(np.ascontiguousarray(cov[None]), groups.design.locations(beta) / unit, *bounds)
        values, slopes = on_fixed_points(self.points, boxes, rows_differ=True)
        residuals = (self.model.cells.lower - design.locations(beta)) / unit
        white, gaps = residuals @ factor, (beta - priors["beta_loc"]) / priors["beta_scale"]
        variances, sigma_weight = np.diag(cov), (unit / priors["sigma_scale"]) ** 2
        # The powers of the factor's diagonal: the likelihood's, the LKJ prior's, and three Jacobians'.
        powers = len(white) - 2 * (eta + count + self.is_natural * len(beta)) + count + 1 - np.arange(count)
        normalisers, variance_power = float(groups.weights @ values), count / 2 + eta - 1
        value = powers @ np.log(np.diag(factor)) - variance_power * np.log(variances).sum() - normalisers
        value -= (np.square(white).sum() + np.square(gaps).sum() + sigma_weight @ variances) / 2

        in_beta = _pull(design, white @ factor.T / unit) - gaps / priors["beta_scale"]
        in_beta -= _pull(groups.design, groups.weights[:, None] * slopes.mean / unit)
        in_cov = -np.tensordot(groups.weights, slopes.cov, 1) - np.diag(
            variance_power / variances + sigma_weight / 2
        )
        if self.is_natural:
            in_cov += shift.T @ (in_beta * unit)
            in_beta = in_beta * unit @ cov
        in_factor = -cov @ (in_cov + in_cov.T) @ cov @ factor - residuals.T @ white
        np.fill_diagonal(in_factor, np.diag(in_factor) * np.diag(factor) + powers)
        return (
            float(value),
            np.concatenate([in_factor[self.below], (self.root.T @ in_beta).ravel()]),
            normalisers,
        )


def sample_truncated(
    model: LatentRegression, groups: LatentRegression, plan: Plan, points: int
) -> tuple[Parameters, Sampled, Array]:
    posterior, (count, outcomes) = TruncatedPosterior(model, groups, points), groups.cells.lower.shape
    cost, scale = (
        costs.truncated_gradient(len(model.weights), count, outcomes, points),
        len(model.weights) ** -0.5,
    )
    (sampler,) = on_threads([lambda: GradientChain(posterior, np.zeros(posterior.size), scale, cost)])
    draws, _, thin = run_until_mixed(sampler, plan, _Reporter(posterior), posterior.size + 1)
    beta, sigma, above = np.split(
        draws[..., :-1], np.cumsum([model.priors["beta_loc"].size, outcomes]), axis=-1
    )
    drawn = Parameters(
        beta.reshape(*beta.shape[:2], *model.design.beta_shape),
        sigma,
        correlations(above, outcomes),
        draws[..., :0],
    )
    return drawn, Sampled.natively(draws, form="integrated", thin=thin), draws[..., -1]


@dataclass
class _Reporter:
    """From steps to the parameters that users see, on which mixing is judged."""

    posterior: TruncatedPosterior

    def __call__(self, steps: Array) -> Array:
        _, cov, _, beta = self.posterior.parameters(steps[:, :-1])
        sd, (i, j) = np.sqrt(np.einsum("nii->ni", cov)), np.triu_indices(self.posterior.count, 1)
        flat = beta.reshape(len(steps), beta.shape[1] * beta.shape[2])
        return np.hstack([flat, sd * self.posterior.unit, cov[:, i, j] / sd[:, i] / sd[:, j], steps[:, -1:]])

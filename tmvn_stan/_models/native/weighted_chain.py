"""Hamiltonian dynamics on the integrated likelihood, which weights of any size can multiply."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._base.types import Array
from ..._integrate.gradients import on_fixed_points
from ..._running.plan import Plan
from ..._samplers import costs
from ..._samplers.extending import run_until_mixed
from ..._samplers.gradient_chain import GradientChain, find_mode
from ..checking.integration_error import Integrals
from ..guess import widening
from ..model import Task
from ..parameters import Draw
from ..sampling import Drawn
from .coordinates import coordinates_of, latent_slopes, term_slopes

CHAIN_POINTS, _MOST_POINTS = 32, 32768
_DIFFERENCE = 1e-5
_GRADIENTS = 3  # in a step


def first_points(integrals: Integrals) -> int:
    """For the slope at the mode. A row's error counts by its weight, and an sd falls as their sum's root."""
    weights = integrals.data.weights
    wanted = np.clip(16 * np.linalg.norm(weights) / np.sqrt(weights.sum()), CHAIN_POINTS, _MOST_POINTS)
    return 2 ** math.ceil(math.log2(wanted))


def step_cost(integrals: Integrals, points: int) -> float:
    bounded = integrals.model.outcomes.bounded_counts(integrals.data)
    return _GRADIENTS * costs.weighted_gradient(np.bincount(bounded).tolist(), points)


class WeightedPosterior:
    """In the parts' free coordinates.

    The likelihood's slopes in the named parameters are exact. The step from those to the coordinates is by
    differences, in one batch.
    """

    def __init__(self, task: Task, points: int) -> None:
        self.model, self.data, guess = task
        self.points = points
        self.maps = [coordinates_of(part, self.data, guess) for part in self.model.parts]
        self.ends = np.cumsum([each.size for each in self.maps])
        self.size = int(self.ends[-1])
        self.anchor = np.zeros(self.size)
        self.correction = np.zeros(self.size)  # to the log-likelihood's slope
        unit = np.eye(self.size)
        self.offsets = _DIFFERENCE * np.vstack([np.zeros(self.size), unit, -unit])

    def draws(self, points: Array) -> tuple[Draw, Array]:
        """The parameters at each point, and the log prior with its Jacobian."""
        values: Draw = {}
        log_prior = np.zeros(len(points))
        for each, own in zip(self.maps, np.split(points, self.ends[:-1], axis=1)):
            named, log_density = each.at(own)
            values |= named
            log_prior += log_density
        return values, log_prior

    def _slopes(self, draw: Draw) -> tuple[float, Draw]:
        """The log-likelihood, and its slopes in each parameter."""
        latent = self.model.latent(self.data, draw)
        np.linalg.cholesky(latent.covariance)
        boxes = self.model.outcomes.boxes(self.data, latent).rows(slice(None))
        values, in_boxes = on_fixed_points(self.points, boxes)
        weights = self.data.weights
        for part in in_boxes:
            part *= weights.reshape(-1, *[1] * (part.ndim - 1))
        slopes = latent_slopes(self.model.outcomes, self.data, latent, in_boxes)
        sigma = draw.get("sigma", np.ones(len(latent.covariance)))
        found = {
            "sigma": ((slopes.covariance + slopes.covariance.T) * draw["Omega"]) @ sigma,
            "Omega": slopes.covariance * np.outer(sigma, sigma),
            "cutpoints": slopes.cutpoints,
        }
        for term in self.model.terms:
            found |= term_slopes(term, self.data, slopes.means)
        return float(weights @ values), found

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        """As `Density`. It records the log-likelihood."""
        nowhere = -math.inf, np.zeros(self.size), np.zeros(1)
        with np.errstate(all="ignore"):
            nearby, linearised = self.draws(point + self.offsets)
            log_prior = float(linearised[0])
            if not math.isfinite(log_prior):
                return nowhere
            try:
                log_likelihood, slopes = self._slopes({name: values[0] for name, values in nearby.items()})
            except np.linalg.LinAlgError:  # a correlation of 1, to rounding
                return nowhere
            for name, values in nearby.items():
                linearised += (values - values[0]).reshape(len(values), -1) @ slopes[name].ravel()
            ahead, behind = linearised[1:].reshape(2, -1)
            gradient = (ahead - behind) / (2 * _DIFFERENCE)
        if not (math.isfinite(log_likelihood) and np.isfinite(gradient).all()):
            return nowhere
        log_likelihood += float(self.correction @ (point - self.anchor))
        return log_prior + log_likelihood, gradient + self.correction, np.array([log_likelihood])

    def correct_by(self, precise: WeightedPosterior, point: Array) -> None:
        """Take on its slope there. Heavy weights make the posterior so narrow that the error is linear."""
        self.correction = precise(point)[1] - self(point)[1]
        self.anchor = point


def _reported(posterior: WeightedPosterior, steps: Array) -> Array:
    """The model's parameters, and then the log-likelihood."""
    values, _ = posterior.draws(steps[:, :-1])
    packed = posterior.model.packing().packed({name: each[None] for name, each in values.items()})[0]
    return np.column_stack([packed, steps[:, -1]])


def sample_weighted(task: Task, plan: Plan, points: int) -> Drawn:
    integrals = Integrals(task.model, task.data)
    chain_points = CHAIN_POINTS * math.isqrt(points // first_points(integrals))
    posterior = WeightedPosterior(task, chain_points)
    scale = 1 / widening(task.data)
    mode = find_mode(posterior, np.zeros(posterior.size), scale)
    if not integrals.are_exact:
        posterior.correct_by(WeightedPosterior(task, points), mode)
    sampler = GradientChain(posterior, mode, scale, step_cost(integrals, chain_points) / _GRADIENTS)
    packing = task.model.packing()
    steps, _, thin = run_until_mixed(sampler, plan, partial(_reported, posterior), packing.width + 1)
    return Drawn.natively(
        packing.unpacked(steps[..., :-1]), {"thin": thin, "form": "integrated"}, steps[..., -1]
    )

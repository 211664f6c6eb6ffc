"""Hamiltonian Monte Carlo with a dense metric, for a smooth posterior of modest dimension."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from .._base.types import Array, Rng
from .._kernels.chains.hamiltonian import Dynamics, make_transition, new_dynamics
from . import costs
from .base import Chain, Sampler

# The log density, its gradient, and whatever should be recorded with the point.
Density = Callable[[Array], tuple[float, Array, Array]]
_LONGEST_STEP = 1.2
_MOST_LEAPS = 40
_WINDOWS = (0, 0.15, 0.4, 0.8, 1)


@dataclass
class _State:
    point: Array
    at: tuple[float, Array, Array]  # the density there
    dynamics: Dynamics
    at_trial: tuple[float, Array, Array]


def _trial_density(point: Array, given: tuple[GradientChain, Chain]) -> float:
    sampler, chain = given
    chain.cost += sampler.gradient_cost
    chain.state.at_trial = value, gradient, _ = sampler.density(point)
    chain.state.dynamics.gradient[:] = gradient
    return value


_transition = make_transition(_trial_density, is_compiled=False)


def _loss(density: Density, scale: float, point: Array) -> tuple[float, Array]:
    value, gradient, _ = density(scale * point)
    return (-value, -scale * gradient) if math.isfinite(value) else (1e300, np.zeros(len(point)))


def find_mode(density: Density, start: Array, scale: float) -> Array:
    """`scale` is a guess at the sds."""
    from scipy.optimize import minimize

    options = {"maxiter": 300, "ftol": 1e-12}
    loss = partial(_loss, density, scale)
    return scale * minimize(loss, start / scale, jac=True, method="L-BFGS-B", options=options).x


def _laplace(density: Density, start: Array, scale: float) -> tuple[Array, Array]:
    """The mode, and a root of the inverse curvature there."""
    loss = partial(_loss, density, scale)
    mode = find_mode(density, start, scale) / scale
    curvature = np.array(
        [(loss(mode + step)[1] - loss(mode - step)[1]) / 2e-3 for step in 1e-3 * np.eye(len(mode))]
    )
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return scale * mode, scale * vectors / np.sqrt(np.abs(values).clip(0.01 * scale**2))


class GradientChain(Sampler):
    """A step's row is its point, and then what the density records."""

    default_warmup = 300
    name = "gibbs"

    def __init__(self, density: Density, start: Array, scale: float, gradient_cost: float) -> None:
        self.density, self.gradient_cost, self.step_cost = density, gradient_cost, 4 * gradient_cost
        self.mode, self.root = _laplace(density, start, scale)
        self.width = len(start) + len(density(self.mode)[2])

    def start(self, rng: Rng) -> Chain:
        offset = self.root @ rng.standard_normal(len(self.mode))
        least = self.density(self.mode)[0] - 5 * len(self.mode)
        for _ in range(50):
            at = self.density(self.mode + offset)
            if at[0] > least:
                break
            offset /= 2
        dynamics = new_dynamics(self.root.T[None].copy(), len(offset), 0.0, _LONGEST_STEP, _MOST_LEAPS)
        return Chain(rng, np.empty(0), state=_State(self.mode + offset, at, dynamics, at))

    def _move(self, chain: Chain) -> None:
        here = chain.state
        dynamics = here.dynamics._replace(duration=chain.rng.uniform(1.4, 3.0))
        dynamics.gradient[:] = here.at[1]
        if _transition(chain.rng, 0, here.point, here.at[0], dynamics, (self, chain)):
            here.point, here.at = dynamics.trial.copy(), here.at_trial

    def advance(self, chain: Chain, out: Array) -> int:
        count = min(len(out), 1 + int(costs.SLICE / self.step_cost))
        for row in out[:count]:
            self._move(chain)
            row[:] = np.concatenate([chain.state.point, chain.state.at[2]])
        return count

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        dynamics, size = chain.state.dynamics, len(self.mode)
        for start, stop in pairwise(round(share * steps) for share in _WINDOWS):
            dynamics.gain[0] = 0.25 if stop < steps else 0.08
            points = run(stop - start, stop - start)[:, :size]
            if start > 0 and stop < steps and len(points) > 2:  # the old metric counts as some draws
                white = np.linalg.solve(dynamics.roots[0].T, (points - points.mean(axis=0)).T)
                blended = (white @ white.T + 5 * size * np.eye(size)) / (len(points) + 5 * size)
                dynamics.roots[0] = np.linalg.cholesky(blended).T @ dynamics.roots[0]
        dynamics.gain[0] = 0.0

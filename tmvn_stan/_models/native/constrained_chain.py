"""The native sampler of a regression on a polytope: Gibbs along three sets of directions, and then sigma.

The directions are the constraints' axes, which suit corners; the coefficients' own; and the principal axes
of the posterior, learnt in warm-up. In the coordinates u, the prior and the likelihood are both diagonal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.types import Array, Rng
from ..._kernels.chains.walls import Walls, chord, record
from ..._kernels.jit import kernel
from ..._kernels.linear import add_row
from ..._kernels.scalar.univariate import draw_between
from ..._kernels.scalar.variates import exponential, uniform
from ..._samplers import costs
from ..._samplers.base import Chain, MarkovSampler, Sampler
from .conjugate import Conjugate


class Likelihood(NamedTuple):
    """The squared error is |gains u - goals|^2 + rest."""

    gains: Array
    goals: Array
    rest: float
    rows: int
    sigma_scale: float


@kernel
def _draw_sigma(rng: Rng, data: Likelihood, squares: float, sigma: float) -> float:
    """By Neal's (2003) slice on its logarithm."""
    misfit, size = 0.5 * squares / sigma**2, 0.5 * (sigma / data.sigma_scale) ** 2
    floor, width = -exponential(rng), 20.0 / math.sqrt(data.rows)
    left = -width * uniform(rng)
    right = left + width
    for _ in range(200):
        step = left + (right - left) * uniform(rng)
        if (1 - data.rows) * step - misfit * math.expm1(-2.0 * step) - size * math.expm1(2.0 * step) > floor:
            return sigma * math.exp(step)
        left, right = (step, right) if step < 0.0 else (left, step)
    return sigma


class Moves(NamedTuple):
    """A row for each direction."""

    in_u: Array
    in_offsets: Array


class Position(NamedTuple):
    u: Array
    offsets: Array  # see _kernels.chains.walls
    sigma: float


@kernel
def _sweeps(rng: Rng, data: Likelihood, walls: Walls, moves: Moves, position: Position, out: Array) -> None:
    gains = data.gains
    goals = data.goals
    u, offsets, sigma = position
    for row in range(len(out)):
        for move in range(len(moves.in_u)):
            weight = 1.0 / sigma**2
            precision = 0.0
            pull = 0.0
            for j in range(len(u)):
                precision += moves.in_u[move, j] ** 2 * (1.0 + weight * gains[j] ** 2)
                pull += moves.in_u[move, j] * (weight * gains[j] * (goals[j] - gains[j] * u[j]) - u[j])
            back, forward = chord(moves.in_offsets, move, offsets, walls.lower, walls.upper, 0)
            if back < forward:
                length = draw_between(rng, pull / precision, 1.0 / math.sqrt(precision), back, forward)
                add_row(u, length, moves.in_u, move, len(u))
                add_row(offsets, length, moves.in_offsets, move, len(offsets))
        squares = data.rest
        for j in range(len(u)):
            squares += (gains[j] * u[j] - goals[j]) ** 2
        sigma = _draw_sigma(rng, data, squares, sigma)
        out[row, len(u)] = sigma
        record(out, row, offsets, walls.mean, walls.box_lower, walls.box_upper)


@dataclass
class _State:
    sigma: float
    moves: Array  # directions in w, a row each


class ConstrainedGibbs(Sampler):
    """A step's row is w, and then sigma."""

    default_warmup = 2000
    name = "gibbs"

    def __init__(self, model: Conjugate, guess: float, loadings: Array) -> None:
        prior, size = model.prior, model.prior.dim
        left, gains, right = linalg.svd(model.X @ prior.root)
        goals = np.pad(left.T @ model.y, (0, size))
        rest = float(np.square(goals[len(gains) :]).sum()) + (1e-13 * guess) ** 2
        self.data = Likelihood(
            np.pad(gains, (0, size - len(gains))),
            goals[:size] * (np.arange(size) < len(gains)),
            rest,
            model.count,
            model.sigma_scale,
        )
        self.to_u, self.guess = right @ prior.whitener, guess
        self.prior, self.near = MarkovSampler(prior), MarkovSampler(model.given(guess)[0])
        fixed = np.vstack([np.eye(size), np.linalg.pinv(loadings).T])
        self.fixed = np.unique(fixed[np.abs(fixed).max(axis=1) > 0], axis=0)
        self.width = size + 1
        self.step_cost = (len(self.fixed) + size) * costs.direction_move(0, size + len(prior.cuts))

    def start(self, rng: Rng) -> Chain:
        near = self.near.form
        point = near.mean + self.near.start(rng).offsets[: near.dim]
        state = _State(self.guess * math.exp(rng.normal(0, 0.3)), np.vstack([self.fixed, near.root.T]))
        return Chain(rng, self.prior.offsets(point), state=state)

    def advance(self, chain: Chain, out: Array) -> int:
        count = min(len(out), 1 + int(costs.SLICE / self.step_cost))
        state = chain.state
        form = self.prior.form
        self.prior.resynchronise(chain)
        moves = Moves(state.moves @ self.to_u.T, np.hstack([state.moves, state.moves @ form.cuts.T]))
        position = Position(self.to_u @ chain.offsets[: form.dim], chain.offsets, state.sigma)
        _sweeps(chain.rng, self.data, self.prior.walls, moves, position, out[:count])
        state.sigma = float(out[count - 1, -1])
        chain.cost += count * self.step_cost
        return count

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        size = self.width - 1
        for count in np.diff(np.linspace(0, steps, 5).astype(int)).tolist():
            points = run(count, count)[:, :size]
            if count > 2 * size and (sd := points.std(axis=0)).all():
                axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(points.T)))[1]
                chain.state.moves = np.vstack([self.fixed, axes.T * sd])

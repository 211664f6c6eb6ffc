"""Exact Hamiltonian dynamics with reflections (Pakman and Paninski 2014).

A reflection adds one row of the walls' covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.inputs import as_positive
from .._base.types import Array, Rng
from .._kernels.chains.orbits import INDEX_BITS, hit_time, rotate, soonest_hit
from .._kernels.chains.walls import Walls, draw_spread, record
from .._kernels.jit import allocating
from .._kernels.linear import add_row
from .._kernels.scalar.variates import uniform
from .._problem.form import Form
from . import costs
from .base import Chain, MarkovSampler

_PANEL = 96


@allocating
def _trajectories(
    rng: Rng,
    walls: Walls,
    df: float | None,
    cov: Array,
    velocities: Array,
    time: float,
    offsets: Array,
    out: Array,
    cap: int,
    budget: int,
) -> tuple[int, int, int]:
    """Returns the rows filled, the bounces, and the trajectories that passed `cap` bounces.

    Those are rejected, which keeps the chain exact: the reverse trajectory has as many bounces.
    """
    mean, box_lower, box_upper, lower, upper, _, _, _ = walls
    count = len(offsets)
    any_lower, any_upper = False, False
    for j in range(count):
        any_lower, any_upper = any_lower or lower[j] > -math.inf, any_upper or upper[j] < math.inf
    x, v = np.empty(count), np.empty(count)
    typical, bounces, capped = math.tan(0.5 * time), 0, 0
    for row in range(len(out)):
        spread = 1.0
        if df is not None:
            spread = draw_spread(rng, walls, offsets)
        for j in range(count):
            x[j], v[j] = offsets[j], velocities[row, j] * spread
        left = typical * (0.6 + uniform(rng))  # random, so that no orbit repeats
        for _ in range(cap):
            below = soonest_hit(x, v, lower, 1.0) if any_lower else 0
            above = soonest_hit(x, v, upper, -1.0) if any_upper else 0
            wall = max(below, above) & INDEX_BITS
            bound, side = (lower[wall], 1.0) if below >= above else (upper[wall], -1.0)
            hit = hit_time(x[wall], v[wall], bound, side) if max(below, above) > INDEX_BITS else math.inf
            if hit >= left:
                rotate(x, v, left)
                for j in range(count):
                    offsets[j] = x[j]
                break
            rotate(x, v, hit)
            left = (left - hit) / (1.0 + left * hit)
            x[wall] = bound
            add_row(v, 2.0 * side * max(-side * v[wall], 0.0) / cov[wall, wall], cov, wall, count)
            bounces += 1
        else:
            capped += 1
        record(out, row, offsets, mean, box_lower, box_upper)
        if bounces > budget:
            return row + 1, bounces, capped
    return len(out), bounces, capped


class Hmc(MarkovSampler):
    default_warmup = 80

    def __init__(self, form: Form, *, travel_time: float | None = None) -> None:
        super().__init__(form)
        self.fixed_time = None if travel_time is None else as_positive("travel_time", travel_time, math.pi)
        self.normals = form.walls[0]
        self.cov = self.normals @ self.normals.T
        count = len(self.normals)
        sides = int(np.isfinite(self.walls.lower).any()) + int(np.isfinite(self.walls.upper).any())
        self.bounce_cost = costs.bounce(count, sides)
        self.step_cost = self.bounce_cost + costs.velocity(form.dim, count) + self.mixing_cost
        self.usual_bounces = max(20_000, 20 * count)  # tuning shortens trajectories that average more

    def start(self, rng: Rng) -> Chain:
        chain = super().start(rng)
        chain.travel_time = self.fixed_time or math.pi / 2
        return chain

    def _velocities(self, rng: Rng, count: int) -> Array:
        white = rng.standard_normal((count, self.form.dim))
        velocities = np.empty((count, len(self.normals)))
        for start in range(0, len(self.normals), _PANEL):  # in panels, to skip the root's zeros
            stop = start + _PANEL
            np.matmul(white[:, :stop], self.normals[start:stop, :stop].T, out=velocities[:, start:stop])
        return velocities

    def advance(self, chain: Chain, out: Array) -> int:
        usual_cost = self.step_cost + self.bounce_cost * chain.counts["bounces"] / (
            chain.counts["steps"] or 1
        )
        count = min(len(out), 1 + int(costs.SLICE / usual_cost))
        self.resynchronise(chain)
        filled, bounces, capped = _trajectories(
            chain.rng,
            self.walls,
            self.form.kernel_df,
            self.cov,
            self._velocities(chain.rng, count),
            chain.travel_time,
            chain.offsets,
            out[:count],
            20 * self.usual_bounces,
            int(2 * costs.SLICE / self.bounce_cost),
        )
        chain.counts.update(steps=filled, bounces=bounces, capped=capped)
        chain.cost += count * self.step_cost + bounces * self.bounce_cost
        return filled

    def _crossing_time(self, points: Array) -> float:
        """About the time that a particle needs to cross the widest direction of these draws."""
        white = (points - self.form.mean) @ self.form.whitener.T
        if not self.form.is_normal:
            df = self.form.df
            white *= math.sqrt((df + self.form.dim) / (df + np.median(np.square(white).sum(axis=1))))
        white -= white.mean(axis=0)
        noise = (1 + math.sqrt(self.form.dim / len(points))) ** 2  # inflates a sample's top eigenvalue
        widest = np.linalg.eigvalsh(white @ white.T)[-1] / noise
        return 3.0 * math.sqrt(max(widest, np.square(white).sum(axis=0).max()) / len(points))

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        """Trajectories start long, which finds the widest direction, and shorten only if that is narrow."""
        short_stages = [2, 2, 4, 4, 8] if self.fixed_time is None and steps >= 50 else []
        for stage in short_stages:
            chain.counts.clear()
            run(stage, 0)
            shortening = self.usual_bounces * stage / (chain.counts["bounces"] + 1)
            chain.travel_time = min(math.pi / 2, chain.travel_time * shortening)
        rest = steps - sum(short_stages)
        points = run(rest, min(rest * 2 // 3, 200))
        if short_stages:
            chain.travel_time = min(chain.travel_time, self._crossing_time(points) or chain.travel_time)

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        steps, bounces, capped = (
            sum(c.counts[key] for c in chains) for key in ("steps", "bounces", "capped")
        )
        if capped > 0.005 * steps:
            warn(
                f"{capped:,} of {steps:,} trajectories bounced too often and were rejected, so part of the "
                "region may be unexplored. Use a shorter travel_time, or method='tilting' or 'gibbs'."
            )
        return {"bounces_per_step": bounces / steps, "travel_time": [chain.travel_time for chain in chains]}

"""Fitting the tilt of a sparse box, for the normal, and for the Student-t's mixing variable."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._base.types import Array, Rng
from .._kernels.scalar.mixture import log_mixing_density
from .._kernels.sparse.graphs import share_slots
from .._kernels.sparse.twisted import (
    Pattern,
    Twist,
    advance_particles,
    refit_sites,
    solve_twisted,
    twist_factor,
)
from .._problem.sparse import SparseProblem
from .._running.plan import as_cores, generator
from .._running.progress import Monitor
from .._running.workers import on_threads
from .._samplers import costs

_VARIANCE_DRAWS = 256
_MOST_ROUNDS = 60
# Where neighbours' bounds bind together, plain sites count one wall many times, and the proposal is too
# narrow. A power counts so many as one (Cunningham, Hennig and Lacoste-Julien 2011), and a firmness
# under 1 widens it.
_SETTINGS = ((1.0, 1.0), (1.0, 0.7), (2.5, 0.6), (6.0, 0.5), (15.0, 0.5), (40.0, 0.5))
_PILOT_RUNS, _PILOT_PARTICLES = 8, 96
_MOST_PARTICLE_VALUES = 2**24
_MOST_MIXINGS, _LEAST_DOUBT = 20, 0.002
_FIRST_LOG_MIXINGS = (0.0, -0.5, -1.5, -3.0, -6.0, 1.0)


class Twister:
    def __init__(self, problem: SparseProblem, monitor: Monitor) -> None:
        (self.W, order), given, self.monitor = problem.factor, problem.statement, monitor
        starts, columns = self.W.indptr.astype(np.intp), self.W.indices.astype(np.uint32)
        self.pattern = Pattern(starts, columns, share_slots(starts, columns))
        self.slots = int(self.pattern.slots.max()) + 1
        self.bounds = np.array([given.lower - given.mu, given.upper - given.mu, given.upper - given.lower])[
            :, order
        ]
        self.noise = generator(0).standard_normal(2**18)
        self.power, self.firmness = _SETTINGS[0]
        self.sites: Array | None = None  # tau and tau times the site's centre, from the last fit

    def _twist(self, sites: Array, mixing: float, start: Array) -> tuple[Twist, Array]:
        (tau, pull), W, shape = sites, self.W, self.W.shape
        V, own = twist_factor(self.pattern, W.data, tau)

        def solved(x: Array) -> Array:
            x = x.copy()
            solve_twisted(self.pattern, V, x)
            return x

        def product(x: Array) -> Array:
            return W.T @ (W @ x) + tau * x

        system, guess = (LinearOperator(shape, each, dtype=float) for each in (product, solved))
        mean = start + cg(system, pull - product(start), rtol=1e-4, maxiter=30, M=guess)[0]
        lower, upper, width = mixing * self.bounds
        return Twist(
            W.data, V, own, tau, pull - tau * mean, W @ mean, lower - mean, upper - mean, width
        ), mean

    def fit(self, mixing: float = 1.0) -> Twist:
        """The tilt of the box times `mixing`."""
        size = self.W.shape[0]
        # Many correlated sites that all push at once overshoot, so the steps start short.
        sites, step = (np.zeros((2, size)), 0.02) if self.sites is None else (self.sites, 0.5)
        mean, new, particles = np.zeros(size), np.empty((2, size)), np.empty((self.slots, _VARIANCE_DRAWS))
        values, longest = [math.inf, math.inf], 0.7
        for _ in range(_MOST_ROUNDS):
            twist, mean = self._twist(sites, mixing, mean)
            values.append(refit_sites(self.pattern, twist, self.noise, self.power, particles, new))
            self.monitor.tick()
            changes = np.diff(values[-3:]) if len(values) > 4 else np.ones(2)
            if not np.isfinite(new).all() or (step >= longest and np.abs(changes).max() < 0.02):
                break
            if changes[0] * changes[1] < 0 and abs(changes[1]) > 0.7 * abs(changes[0]):
                longest = max(0.7 * longest, 0.1)
            new[1] += new[0] * mean
            sites, step = sites + min(step, longest) * (new - sites), min(2.5 * step, 1.0)
        self.sites = sites
        V, own = twist_factor(self.pattern, twist.W, self.firmness * twist.tau)
        return twist._replace(V=V, own=own, tau=self.firmness * twist.tau)

    def estimate(self, twist: Twist, count: int, rng: Rng) -> float:
        """The log of an unbiased estimate of the probability, from `count` particles."""
        size, runs = len(twist.tau), -(-count * self.slots // _MOST_PARTICLE_VALUES)
        count, values = -(-count // runs), np.empty(runs)
        step = 1 + int(costs.SLICE * size / (count * costs.particle(size, len(twist.W))))
        for run in range(runs):
            state = np.zeros((self.slots, count)), np.zeros((2, count))
            for first in range(0, size, step):
                values[run] = advance_particles(
                    rng, self.pattern, twist, first, min(first + step, size), *state
                )
                self.monitor.tick()
        return float(np.logaddexp.reduce(values)) - math.log(runs)

    def _pilot(self, twist: Twist) -> Array:
        runs = [
            partial(self.estimate, twist, _PILOT_PARTICLES, generator(seed)) for seed in range(_PILOT_RUNS)
        ]
        return np.array(on_threads(runs, as_cores(None)))

    def tune(self) -> Twist:
        """Choose the setting whose pilot estimates are high and vary least. Poor ones are biased low."""
        tried = []
        for self.power, self.firmness in _SETTINGS:
            twist = self.fit()
            logs = self._pilot(twist)
            tried.append(
                (np.nan_to_num(logs.mean() - logs.std(), nan=-np.inf), self.power, self.firmness, twist)
            )
            if logs.std() < 0.03 or tried[-1][0] < max(each[0] for each in tried) - 2:
                break
        _, self.power, self.firmness, twist = max(tried, key=lambda each: each[0])
        return twist

    def _height(self, log_mixing: float) -> float:
        return float(np.logaddexp.reduce(self._pilot(self.fit(math.exp(log_mixing)))))

    def mixing_proposal(self, df: float, rtol: float) -> tuple[Array, Array, float]:
        """A grid of the log mixing variable, each cell's probability, and the share that may be misplaced."""
        from scipy.interpolate import PchipInterpolator

        self.tune()
        reach = min(1.0, 3 / math.sqrt(df))
        nodes = {reach * t: self._height(reach * t) for t in _FIRST_LOG_MIXINGS}
        far = np.linspace(-8 - 25 / df, -8, 200, endpoint=False)
        grid = reach * np.concatenate([far, np.linspace(-8, 2.5, 8000)])
        middles = (grid[1:] + grid[:-1]) / 2
        prior = np.array([log_mixing_density(t, df) for t in middles]) + np.log(np.diff(grid))
        for _ in range(_MOST_MIXINGS):
            places, heights = np.array(sorted(nodes.items())).T
            curved = PchipInterpolator(np.exp(places), heights)(np.exp(middles.clip(None, places[-1])))
            straight = np.interp(np.exp(middles), np.exp(places), heights)
            total = np.logaddexp.reduce(prior + curved)
            shares, rough = (np.exp(np.minimum(prior + each - total, 0)) for each in (curved, straight))
            doubts, span = np.abs(shares - rough), np.searchsorted(places, middles)
            if doubts.sum() < max(rtol, _LEAST_DOUBT):
                break
            worst = np.where(span == np.bincount(span, doubts).argmax(), doubts, 0)
            t = float(middles @ worst / worst.sum())
            nodes[t] = self._height(t)
        return grid, shares / shares.sum(), float(doubts.sum())

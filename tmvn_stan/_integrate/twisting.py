"""The proposal for sequential Monte Carlo on a sparse box, and the estimates that it gives.

Expectation propagation (Minka 2001) stands a Gaussian *site* in for each variable's bounds. The prior times
the sites is the proposal, or *twist*; see `_kernels/sparse/twisted.py` and docs/mathematics.md.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._base.types import Array, Rng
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


class Setting(NamedTuple):
    """Where neighbours' bounds bind together, plain sites count one wall many times and are too narrow."""

    power: float  # counts so many sites as one (Cunningham, Hennig and Lacoste-Julien 2011)
    firmness: float  # multiplies the fitted sites' precisions, so that under 1 it widens the proposal


_SETTINGS = [
    Setting(*each) for each in ((1.0, 1.0), (1.0, 0.7), (2.5, 0.6), (6.0, 0.5), (15.0, 0.5), (40.0, 0.5))
]
_VARIANCE_DRAWS = 256
_MOST_ROUNDS = 60
_PILOT_RUNS, _PILOT_PARTICLES = 8, 96
_MOST_PARTICLE_VALUES = 2**24


class Twister:
    """Each fit starts from the sites of the last, so a series of similar boxes is cheap."""

    def __init__(self, problem: SparseProblem, monitor: Monitor) -> None:
        self.W, order = problem.factor  # W'W is the precision of the variables in that order
        given = problem.statement
        bounds = np.array([given.lower - given.mu, given.upper - given.mu, given.upper - given.lower])
        self.bounds = bounds[:, order]  # lower, upper and width
        starts, columns = self.W.indptr.astype(np.intp), self.W.indices.astype(np.uint32)
        self._pattern = Pattern(starts, columns, share_slots(starts, columns))
        self._slots = int(self._pattern.slots.max()) + 1
        self._noise = generator(0).standard_normal(2**18)
        self._monitor = monitor
        self._sites: Array | None = None  # each site's precision tau, and tau times its centre

    def _twist(self, sites: Array, mixing: float, last_mean: Array) -> tuple[Twist, Array]:
        """With its mean, which solves (W'W + diag(tau)) mean = pull, by conjugate gradients from the last."""
        W = self.W
        tau, pull = sites
        V, own = twist_factor(self._pattern, W.data, tau)

        def times_precision(x: Array) -> Array:
            return W.T @ (W @ x) + tau * x

        def roughly_solved(x: Array) -> Array:
            x = x.copy()
            solve_twisted(self._pattern, V, x)
            return x

        precision = LinearOperator(W.shape, times_precision, dtype=float)
        preconditioner = LinearOperator(W.shape, roughly_solved, dtype=float)
        change, _ = cg(precision, pull - times_precision(last_mean), rtol=1e-4, maxiter=30, M=preconditioner)
        mean = last_mean + change
        lower, upper, width = mixing * self.bounds
        twist = Twist(W.data, V, own, tau, pull - tau * mean, W @ mean, lower - mean, upper - mean, width)
        return twist, mean

    def fit(self, setting: Setting, mixing: float = 1.0) -> Twist:
        """For the box times `mixing`. Each round moves the sites a step towards those that match moments."""
        size = self.W.shape[0]
        # Many correlated sites that all push at once overshoot, so from nothing the steps start short.
        sites, step = (np.zeros((2, size)), 0.02) if self._sites is None else (self._sites, 0.5)
        longest_step = 0.7
        mean = np.zeros(size)
        matched = np.empty((2, size))
        scratch = np.empty((self._slots, _VARIANCE_DRAWS))
        logs = []  # each round's approximate log-probability
        for _ in range(_MOST_ROUNDS):
            twist, mean = self._twist(sites, mixing, mean)
            logs.append(refit_sites(self._pattern, twist, self._noise, setting.power, scratch, matched))
            self._monitor.tick()
            if not np.isfinite(matched).all():
                break
            if len(logs) >= 3:
                earlier, later = np.diff(logs[-3:])
                if step >= longest_step and abs(earlier) < 0.02 and abs(later) < 0.02:
                    break
                is_swinging = earlier * later < 0 and abs(later) > 0.7 * abs(earlier)
                if is_swinging:
                    longest_step = max(0.7 * longest_step, 0.1)
            matched[1] += matched[0] * mean  # the kernel measures a site's centre from the mean
            sites = sites + min(step, longest_step) * (matched - sites)
            step = min(2.5 * step, 1.0)
        self._sites = sites
        tau = setting.firmness * twist.tau
        V, own = twist_factor(self._pattern, twist.W, tau)
        return twist._replace(V=V, own=own, tau=tau)

    def estimate(self, twist: Twist, count: int, rng: Rng) -> float:
        """The log of an unbiased estimate of the probability, from `count` particles."""
        size = len(twist.tau)
        runs = math.ceil(count * self._slots / _MOST_PARTICLE_VALUES)  # so that one run fits in memory
        per_run = math.ceil(count / runs)
        per_call = 1 + int(costs.SLICE * size / (per_run * costs.particle(size, len(twist.W))))  # variables
        logs = np.empty(runs)
        for run in range(runs):
            particles = np.zeros((self._slots, per_run))
            weights = np.zeros((2, per_run))
            for first in range(0, size, per_call):
                stop = min(first + per_call, size)
                logs[run] = advance_particles(rng, self._pattern, twist, first, stop, particles, weights)
                self._monitor.tick()
        return float(np.logaddexp.reduce(logs)) - math.log(runs)

    def pilot(self, twist: Twist) -> Array:
        """A few cheap log estimates. Their seeds are fixed, so that twists are compared on equal terms."""
        rngs = map(generator, range(_PILOT_RUNS))
        runs = [partial(self.estimate, twist, _PILOT_PARTICLES, rng) for rng in rngs]
        return np.array(on_threads(runs, as_cores(None)))

    def tune(self) -> tuple[Setting, Twist]:
        """The setting whose pilot estimates are high and vary least, as a poor one's are biased low."""
        twists = {}
        scores = {}
        for setting in _SETTINGS:
            twists[setting] = self.fit(setting)
            logs = self.pilot(twists[setting])
            scores[setting] = np.nan_to_num(logs.mean() - logs.std(), nan=-np.inf)
            is_good_enough = logs.std() < 0.03
            is_past_the_best = scores[setting] < max(scores.values()) - 2
            if is_good_enough or is_past_the_best:
                break
        best = max(scores, key=scores.__getitem__)
        return best, twists[best]

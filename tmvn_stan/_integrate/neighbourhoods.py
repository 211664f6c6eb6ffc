"""Geweke's (1991, section 5) estimate of a region's probability from a Gibbs sample."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._base.types import Array, Rng
from .._kernels.boxes.qmc import REPLICATES
from .._kernels.scalar.mixture import log_radial_density
from .._problem.form import Form
from .._running.progress import Monitor
from .._samplers import costs
from .._samplers.driver import Runner
from .._samplers.gibbs import Gibbs

_MOST_NEIGHBOURHOODS = 1000  # n*
_DENSITY_RATIO = 1.2  # c*
_ENOUGH_PROBABILITY = 10.0  # v*
_BLOCK = 256


def _neighbourhoods(form: Form, centres: Array) -> tuple[Array, float]:
    """The radii of balls around leading `centres`, which are whitened, and their summed log-probability."""
    distance = np.square(centres).sum(axis=1)
    if form.is_normal:
        growth = 2 * math.log(_DENSITY_RATIO)
    else:
        growth = (form.df + distance) * math.expm1(2 * math.log(_DENSITY_RATIO) / (form.df + form.dim))
    radii = growth / (np.sqrt(distance + growth) + np.sqrt(distance))
    normals, lower, upper = form.walls
    values = centres @ normals.T
    room = np.minimum(values - lower, upper - values) / np.linalg.norm(normals, axis=1)
    radii = np.maximum(np.minimum(radii, room.min(axis=1)), 1e-300)
    log_volume = form.dim * np.log(math.sqrt(math.pi) * radii) - special.gammaln(form.dim / 2 + 1)
    totals = np.logaddexp.accumulate(log_volume + log_radial_density(distance, form.dim, form.df))
    count = min(len(centres), 1 + int(np.searchsorted(totals, math.log(_ENOUGH_PROBABILITY))))
    return radii[:count], float(totals[count - 1])


class NeighbourhoodCounter:
    """Counts the visits of independent Gibbs chains to the neighbourhoods."""

    def __init__(self, form: Form, rng: Rng, monitor: Monitor) -> None:
        self.form, self.count = form, 0
        sampler = Gibbs(form)
        pilot, *self.runners = (Runner(sampler, sampler.start(rng), monitor) for _ in range(REPLICATES + 1))
        for runner in (pilot, *self.runners):
            runner.warm_up(sampler.default_warmup)
        centres = self._whiten(pilot.last(_MOST_NEIGHBOURHOODS, _MOST_NEIGHBOURHOODS))
        self.radii, self.log_total = _neighbourhoods(form, centres)
        self.centres = centres[: len(self.radii)]
        self.visits = np.zeros(REPLICATES)
        self.affordable = int(
            costs.COUNTING_BUDGET / (sampler.step_cost + len(self.radii) * costs.ball_test(form.dim))
        )

    def _whiten(self, points: Array) -> Array:
        return (points - self.form.mean) @ self.form.whitener.T

    def double(self) -> None:
        from scipy.spatial.distance import cdist

        for _ in range(max(1, self.count // _BLOCK)):
            for replicate, runner in enumerate(self.runners):
                distances = cdist(self._whiten(runner.last(_BLOCK, _BLOCK)), self.centres, "sqeuclidean")
                self.visits[replicate] += np.count_nonzero(distances <= self.radii**2)
            self.count += _BLOCK

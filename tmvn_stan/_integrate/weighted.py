"""Importance sampling of a Form from the sequential proposal, in independent replicates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Rng
from .._kernels.boxes.qmc import BLOCK, KEYS, REPLICATES, add_log_weights, propose_mixing, scramble
from .._kernels.boxes.saddle import TILT
from .._problem.form import Form
from .._problem.tilt import tilt_of
from .._running.progress import Monitor
from .._samplers import costs
from .sobol import sobol_blocks

_DEFAULT_BUDGET = costs.INTEGRAL_BUDGET


class Batch(NamedTuple):
    """Weighted points w = form.mean + form.root white / mixing. The arrays are reused."""

    replicate: int
    white: Array  # (variable, point)
    mixing: Array
    log_weight: Array


class WeightedPoints:
    """Scrambled Sobol points in sampling order, `tilted` or `untilted`; or `plain` GHK on random points."""

    def __init__(
        self,
        form: Form,
        rng: Rng,
        monitor: Monitor,
        *,
        power: float,
        proposal: str = "tilted",
    ) -> None:
        """`power` is the rate at which a Student-t's integrand vanishes with the mixing variable."""
        plain, tilted = proposal == "plain", proposal == "tilted"
        self.form = form if plain else tilt_of(form).form
        self.tilt = tilt_of(form).proposal.table[TILT] if tilted else np.zeros(form.dim)
        self.anchor = tilt_of(form).proposal.mixing if tilted else 1.0
        self.rng, self.monitor, self.power, self.plain = rng, monitor, power, plain
        self.count = 0  # the points of each replicate so far
        self._size = form.dim + (not form.is_normal)
        self._block = BLOCK * (4 if form.dim <= 64 else 1)
        self._keys = rng.integers(2**32, size=(REPLICATES, self._size, KEYS), dtype=np.uint32)
        self._sobol = sobol_blocks(self._size, self._block)

    @property
    def affordable(self) -> int:
        """The default budget, in points."""
        return int(_DEFAULT_BUDGET / costs.weighted_point(self.form))

    def double(self) -> Iterator[Batch]:
        """Double the points of every replicate, which keeps the Sobol nets balanced."""
        form, block = self.form, self._block
        points, scratch = np.empty((self._size, block)), np.empty(block)
        white, mixing, log_weight = points[self._size - form.dim :], np.ones(block), np.empty(block)
        normals = form.cuts @ form.root
        for _ in range(max(1, self.count // block)):
            digits = None if self.plain else next(self._sobol)
            for replicate in range(REPLICATES):
                if digits is None:
                    points[:] = (self.rng.integers(2**32, size=points.shape) + 0.5) / 2**32
                else:
                    scramble(digits, 0, self._keys[replicate], points)
                log_weight.fill(0.0)
                if not form.is_normal:
                    propose_mixing(form.df, self.anchor, self.power, points[0], mixing, log_weight)
                box = form.mean, form.root, form.lower, form.upper
                add_log_weights(*box, self.tilt, mixing, white, log_weight, scratch)
                if not form.is_box:
                    values = (normals @ white / mixing).T
                    log_weight[
                        ((values < form.cut_lower) | (values > form.cut_upper)).any(axis=1)
                    ] = -math.inf
                yield Batch(replicate, white, mixing, log_weight)
                self.monitor.tick(block)
            self.count += block

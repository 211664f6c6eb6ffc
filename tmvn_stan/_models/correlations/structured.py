"""A correlation matrix with a structure, which is never formed unless it is asked for."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..._base.types import Array, Indices
from ..._integrate.intervals import log_masses
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._kernels.scalar.univariate import draw_each
from ..._running.plan import generator
from ..parameters import Draw, Draws, one_draw
from ..parts import Correlation

Stream = np.random.SeedSequence


def independent_logs(lower: Array, upper: Array) -> Array:
    """Each row's log-likelihood, for standard normals."""
    is_observed = lower == upper
    is_bounded = ~is_observed & (np.isfinite(lower) | np.isfinite(upper))
    logs = np.where(is_observed, -0.5 * np.square(lower) - LOG_SQRT_2PI, 0.0)
    logs[is_bounded] = log_masses(lower[is_bounded], upper[is_bounded])
    return logs.sum(axis=1)


def independent_draws(lower: Array, upper: Array, seed: Stream) -> Array:
    drawn = np.empty(lower.size)
    draw_each(generator(seed), np.zeros(lower.size), np.ones(lower.size), lower.ravel(), upper.ravel(), drawn)
    return np.where(lower == upper, lower, drawn.reshape(lower.shape))


class Structured(Correlation):
    """Bounds and errors are (row, outcome), in units of the outcomes' sds. Equal bounds are observed."""

    @abstractmethod
    def block(self, draw: Draw, chosen: Indices) -> Array:
        """The correlations among some latent normals. `chosen` may have a set for each row."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many latent normals a row has."""

    def matrix(self, draw: Draw) -> Array:
        return self.block(draw, np.arange(self.size))

    def mean_block(self, draws: Draws, chosen: Indices) -> Array:
        count = draws["beta"].shape[0] * draws["beta"].shape[1]
        some = np.unique(np.linspace(0, count - 1, 200).astype(int))
        return sum((self.block(one_draw(draws, index), chosen) for index in some), np.zeros(1)) / len(some)

    @abstractmethod
    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        """Each row's log-probability of its bounds, with the density of its observed cells."""

    @abstractmethod
    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        """Draw errors between the bounds. Cells that are not present may get any value."""

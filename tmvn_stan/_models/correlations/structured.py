"""A correlation matrix with a structure, which is never formed unless it is asked for."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.cells.latent import two_sided_draws
from ..._kernels.scalar.recording import fill_normals
from ..._running.plan import generator
from ..parameters import Draw, Draws, one_draw
from ..parts import Correlation

Stream = np.random.SeedSequence


def standard_normals(shape: tuple[int, ...], seed: Stream) -> Array:
    drawn = np.empty(shape)
    fill_normals(int(seed.generate_state(1, np.uint64)[0] >> np.uint64(1)), drawn.ravel())
    return drawn


def independent_draws(lower: Array, upper: Array, seed: Stream) -> Array:
    if lower.max(initial=-np.inf) == -np.inf and upper.min(initial=np.inf) == np.inf:
        return standard_normals(lower.shape, seed)
    drawn = np.full(lower.size, -1.0)  # no earlier values, which a sweep would over-relax
    means, signs, scratch = np.zeros((3, lower.size))
    two_sided_draws(generator(seed), drawn, means, 1.0, (lower.ravel(), upper.ravel()), signs, scratch)
    return np.where(lower == upper, lower, drawn.reshape(lower.shape))


class Structured(Correlation):
    """Bounds and errors are (row, outcome), in units of the outcomes' sds. Equal bounds are observed."""

    few_cells: ClassVar[int] = 16  # up to so many, a row with a closed form is quicker by its whole matrix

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

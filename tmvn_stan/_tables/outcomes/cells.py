"""Each cell says which interval a latent normal fell in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices


@stored_as("cells")
@dataclass(frozen=True)
class Cells:
    """(N, K). Equal bounds are an observed value, and two infinite ones a missing cell."""

    lower: Array
    upper: Array
    level: Indices | None = None  # of an ordinal cell, from 0; else -1. Its bounds here are both infinite

    def without(self, is_dropped: np.ndarray) -> Cells:
        """With those cells missing."""
        if not is_dropped.any():
            return self
        level = None if self.level is None else np.where(is_dropped, -1, self.level)
        return Cells(
            np.where(is_dropped, -np.inf, self.lower), np.where(is_dropped, np.inf, self.upper), level
        )

    def rows(self, rows: Any) -> Cells:
        return Cells(self.lower[rows], self.upper[rows], None if self.level is None else self.level[rows])

    @classmethod
    def missing(cls, shape: tuple[int, ...]) -> Cells:
        return cls(np.full(shape, -np.inf), np.full(shape, np.inf))

    def recorded(self, scales: Scales) -> Array:
        """0 or 1, a level's number, or the value itself; NaN where a cell is censored or missing."""
        values = np.where(self.lower == self.upper, self.lower, np.nan)
        values = np.where(scales.levels == 2, self.lower == 0, values)
        if self.level is not None:
            values = np.where(self.is_ordinal, self.level, values)
        return np.where(self.is_missing, np.nan, values)

    @property
    def is_ordinal(self) -> np.ndarray:
        return np.zeros(self.lower.shape, bool) if self.level is None else self.level >= 0

    @property
    def is_missing(self) -> np.ndarray:
        return np.isinf(self.lower) & np.isinf(self.upper) & ~self.is_ordinal

    @cached_property
    def are_all_missing(self) -> bool:
        return bool(self.is_missing.all())

    def bounds(self, scales: Scales, cutpoints: Array) -> tuple[Array, Array]:
        if self.level is None:
            return self.lower, self.upper
        below, above = scales.neighbours(self.level)
        lower = np.where(below >= 0, cutpoints[below], self.lower)
        upper = np.where(above >= 0, cutpoints[above], self.upper)
        return lower, upper


@stored_as("scales")
@dataclass(frozen=True)
class Scales:
    """What each outcome's latent normal is measured by. Cutpoints stand side by side, each set from its 0."""

    has_sigma: np.ndarray  # else its sd is 1
    levels: Indices  # 2 if binary, more if ordinal, else 0
    first_cutpoint: Indices  # -1 unless ordinal. Outcomes with the same one share their cutpoints

    @classmethod
    def alike(cls, count: int, *, binary: bool) -> Scales:
        return cls(np.full(count, not binary), np.full(count, 2 * binary), np.full(count, -1))

    @property
    def sets(self) -> dict[int, int]:
        """The size of each set of cutpoints, by its first."""
        return {
            int(first): int(count) - 1 for first, count in zip(self.first_cutpoint, self.levels) if first >= 0
        }

    @property
    def is_free_cutpoint(self) -> np.ndarray:
        return np.array([place > 0 for size in self.sets.values() for place in range(size)], bool)

    def neighbours(self, level: Indices) -> tuple[Indices, Indices]:
        """The cutpoints below and above each cell; -1 for none."""
        above = self.first_cutpoint + level
        has_above = (level >= 0) & (level < self.levels - 1)
        return np.where(level > 0, above - 1, -1), np.where(has_above, above, -1)


def binary_cells(outcomes: np.ndarray) -> Cells:
    return Cells(np.where(outcomes == 1, 0.0, -np.inf), np.where(outcomes == 0, 0.0, np.inf))

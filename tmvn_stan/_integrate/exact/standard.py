"""A box in sds from its mean, with its correlation matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._problem.form import Form


class Standard(NamedTuple):
    correlation: Array
    lower: Array
    upper: Array
    width: Array  # free of the rounding of a difference

    @classmethod
    def of(cls, form: Form) -> Standard:
        root = form.root / form.sd[:, None]
        correlation = root @ root.T
        np.fill_diagonal(correlation, 1.0)
        ends = form.lower - form.mean, form.upper - form.mean, form.upper - form.lower
        return cls(correlation, *(each / form.sd for each in ends))

    def select(self, index: Indices) -> Standard:
        correlation = self.correlation[np.ix_(index, index)]
        return Standard(correlation, self.lower[index], self.upper[index], self.width[index])


def room_within(lower: Array, upper: Array) -> float:
    """How far the mean lies inside the nearest bound; negative if it is outside."""
    return float(min(-lower.max(), upper.min()))

"""What the samplers of a sparse field share: the sites that they show, and how they start apart."""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Indices
from .._problem.statement import Problem
from .base import Sampler

_SENTINELS = 64  # sites that are watched for mixing, whichever are kept
NO_SUMS = np.empty((3, 0))


def folded(scatter: Array, lower: Array, upper: Array) -> Array:
    """`scatter` about the point of the box nearest to 0, mirrored in the walls that it crosses.

    Clipping alone would start all chains alike, on the walls.
    """
    point = np.clip(0, lower, upper) + scatter
    point = np.where(point < lower, 2 * lower - point, point)
    point = np.where(point > upper, 2 * upper - point, point)
    return np.clip(point, lower, upper)


class FieldSampler(Sampler):
    """A step's values are the coordinates at `keep`, then a few more, and then a sum over the whole field.

    Row 0 of a chain's offsets holds the `sites`, from their means and in their `units`.
    Its state is the running sums of `record_field`.
    """

    given: Problem
    sites: Indices
    units: Array

    def show(self, keep: Indices) -> None:
        given, spread_out = self.given, np.linspace(0, len(self.sites) - 1, _SENTINELS).astype(np.intp)
        shown, places = (
            np.append(keep, np.setdiff1d(self.sites[spread_out], keep)),
            np.zeros(given.dim, np.intp),
        )
        places[self.sites] = np.arange(len(self.sites))
        self.shown, self.width = places[shown], len(shown) + 1
        # An observed cell shows any site, and its bounds then put it right.
        self.output = np.column_stack(
            [
                [self.units[self.shown], given.mu[shown], given.lower[shown], given.upper[shown]],
                [1, 0, -np.inf, np.inf],
            ]
        )
        self.moving = self.output[2] < self.output[3]

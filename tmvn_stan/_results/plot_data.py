"""What a model works out for its figures, which are drawn without it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array


class Curves(NamedTuple):
    """Expected values against one covariate."""

    axis: str
    values: Sequence[Any]
    is_discrete: bool
    panels: dict[Hashable, dict[str, Array]]  # by outcome and quantity: the 2.5%, 50% and 97.5% curves
    by: str = ""  # if given, the panels are by quantity, and the lines by its levels


class Map(NamedTuple):
    """Values at some places, in one or two coordinates."""

    axes: list[str]
    places: Array
    sites: Array  # of the data
    layers: dict[str, Array]  # a mean and an sd, or else a chance
    is_chance: bool


class Check(NamedTuple):
    """A statistic of the data, at several points, beside the same of replicated data."""

    kind: str  # density, censored, survival, calibration, bars, rootogram or dependence
    outcome: str
    points: Sequence[Any]  # numbers, or labels
    observed: Array
    replicated: Array  # (replicate, point)

    @property
    def p_value(self) -> float:
        """The share of replicates that lie as far from the others as the data do."""
        pooled = np.vstack([self.observed, self.replicated])
        sds = pooled.std(axis=0)
        scores = (pooled - pooled.mean(axis=0)) / np.maximum(sds, sds.max() / 4 + 1e-300)
        distances = np.square(scores).sum(axis=1)
        return float(np.mean(distances >= distances[0] * (1 - 1e-9)))

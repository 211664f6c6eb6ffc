"""What each structure offers."""

from __future__ import annotations

from typing import Protocol

from ..._base.types import Array

ROUNDING = 1e-12  # the most by which a correlation may miss its structure
LEAST_VARIANCE = 1e-11  # given the rest; under it the correlations hold too few digits


class Part(Protocol):
    """Some normal variables that are independent of the others."""

    @property
    def method(self) -> str: ...

    @property
    def rounding(self) -> float:
        """The relative error of its conditional variances."""

    def log_probabilities(self, scales: Array, rtols: Array) -> Array:
        """With the bounds times each scale. NaN where the quadrature cannot vouch for its error."""

    def log_near_one(self, scale: float, rtol: float) -> float:
        """From the complement, to which `rtol` is relative."""

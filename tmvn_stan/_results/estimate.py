"""A number with its standard error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.storable import stored_as


@stored_as("estimate")
@dataclass(frozen=True)
class Estimate:
    """A computed quantity.

    Attributes
    ----------
    value : float or ndarray
    error : float or ndarray
        The standard error of `value`. For quadrature, a bound on its error.
    method : str
        What computed it.

    Examples
    --------
    >>> ts.Estimate(0.0, 0.01, "qmc").exp()
    Estimate(value=1.0, error=0.01, method='qmc')
    """

    value: Any
    error: Any
    method: str

    def exp(self) -> Estimate:
        """The estimate of a probability, from that of its logarithm."""
        value = np.exp(self.value)
        if np.ndim(value) == 0:
            value = float(value)
        return Estimate(value, value * self.error, self.method)

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True)
class Gradient:
    """Log-probabilities with their standard errors, and their slopes in each argument."""

    value: Any
    error: Any
    mu: Any
    Sigma: Any
    lower: Any
    upper: Any

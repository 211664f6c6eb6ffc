"""The Student-t as a scale mixture: x = mean + root z / s, with s = sqrt(chi-square(df) / df)."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..._base.types import Array, Rng
from ..jit import kernel
from ..linear import row_dot
from .variates import gamma

LEAST_MIXING = 1e-150  # keeps 1 / s^2 finite


def log_radial_density(distance: Array, dim: int, df: float) -> Array:
    """The log density of the standard normal or t, at these squared distances from its centre."""
    if math.isinf(df):
        return -0.5 * (distance + dim * math.log(2 * math.pi))
    gamma_ratio = special.gammaln(dim / 2) - special.betaln(df / 2, dim / 2)
    return gamma_ratio - dim / 2 * math.log(df * math.pi) - (df + dim) / 2 * np.log1p(distance / df)


@kernel
def log_mixing_density(log_s: float, df: float) -> float:
    """The log density of log s."""
    if df > 1000.0:  # Stirling's series, where the direct form cancels
        peak = 0.5 * math.log(df / math.pi) - 1.0 / (6.0 * df) + 1.0 / (45.0 * df * df * df)
    else:
        peak = math.log(2.0) + 0.5 * df * (math.log(0.5 * df) - 1.0) - math.lgamma(0.5 * df)
    return peak + 0.5 * df * (2.0 * log_s - math.expm1(2.0 * log_s))


@kernel
def squared_distance(whitener: Array, offsets: Array) -> float:
    """|whitener offsets|^2, for a lower triangular whitener."""
    total = 0.0
    for i in range(len(whitener)):
        white = row_dot(whitener, i, offsets, i + 1)
        total += white * white
    return total


@kernel
def refresh_mixing(
    rng: Rng, df: float, dim: int, distance: float, values: Array, lower: Array, upper: Array
) -> float:
    """Update s in a Markov chain. Returns it.

    First s is drawn given x, which no constraint hinders. Then comes Geweke's (1991, section 4) step,
    s given z, with one attempt so that it cannot stall. `values`, the walls' offsets, move with the state.
    """
    old = math.sqrt(2.0 * gamma(rng, 0.5 * (df + dim)) / (df + distance))
    new = math.sqrt(2.0 * gamma(rng, 0.5 * df) / df)
    if not new > LEAST_MIXING:
        return old
    stretch = old / new
    for j in range(len(values)):
        if not lower[j] <= stretch * values[j] <= upper[j]:
            return old
    for j in range(len(values)):
        values[j] *= stretch
    return new

"""Geweke's (1991, section 2) mixed rejection sampler for the univariate truncated normal.

The four proposals are the paper's. The switching points are tuned for ziggurat generators, and the
exponential has the optimal rate that the paper derives. Every branch accepts over a third of the time.
"""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..jit import inlined, kernel
from .normal import log_mass
from .variates import exponential, gaussian, uniform

_ATTEMPTS = 1000  # only NaN input exhausts these, and then gives NaN


@inlined
def draw_between(rng: Rng, centre: float, sd: float, lower: float, upper: float) -> float:
    """One draw of N(centre, sd^2) on [lower, upper]."""
    per_sd = 1.0 / sd
    a, b, width = (lower - centre) * per_sd, (upper - centre) * per_sd, (upper - lower) * per_sd
    edge, step = lower, sd
    if b < -a:  # mirrored, so that a is the bound nearer to the centre
        a, b, edge, step = -b, -a, upper, -sd
    near = max(a, 0.0)

    if width < 2.0 and (width + (a - near)) * (b + near) < 2.4:  # uniform
        for _ in range(_ATTEMPTS):
            t = width * uniform(rng)
            if 2.0 * exponential(rng) >= (t + (a - near)) * (t + a + near):
                return min(max(edge + step * t, lower), upper)
    elif a < 0.4:  # normal, or half-normal
        for _ in range(_ATTEMPTS):
            z = gaussian(rng)
            if a >= 0.0:
                z = abs(z)
            if a <= z <= b:
                return min(max(centre + step * z, lower), upper)
    else:  # exponential; measured from the bound, so that nothing is lost far out
        scale = 2.0 / (a + (math.sqrt(a * a + 4.0) if a < 1e100 else a))
        for _ in range(_ATTEMPTS):
            t = scale * exponential(rng)
            if 2.0 * exponential(rng) >= (t - scale) * (t - scale) and t <= width:
                return min(max(edge + step * t, lower), upper)
    return math.nan


@kernel
def draw_each(rng: Rng, centre: Array, sd: Array, lower: Array, upper: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = draw_between(rng, centre[i], sd[i], lower[i], upper[i])


@kernel
def fill_log_masses(lower: Array, upper: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = log_mass(lower[i], upper[i], upper[i] - lower[i])

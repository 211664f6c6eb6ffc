"""Over-relaxed draws of the latent values of a run of cells, from the shares of their mass beyond them."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..jit import looping, vectorised
from ..scalar import lanes
from ..scalar.univariate import draw_between
from ..scalar.variates import stream_key

_BLUR = 0.25  # how far an over-relaxed share may land from its mirror image
_LEAST_MASS = 1e-80
_LEAST_SHARE = 1e-6  # of an interval's mass in the tail that holds it


@vectorised
def mirrored(share: float, noise: float) -> float:
    """Over-relaxation of a uniform variable: a symmetric move to near its mirror image. -1 starts afresh."""
    moved = 1.0 - abs(1.0 - abs(1.0 - share + _BLUR * (2.0 * noise - 1.0)))
    return min(max(moved if share >= 0.0 else noise, 1e-16), 1.0 - 1e-13)


@looping
def one_sided_shares(latent: Array, means: Array, per_sd: float, side: Array, masses: Array) -> None:
    """Replace each latent value by the share of its cell's mass that lies beyond it; -1 if out of reach."""
    for i in range(len(side)):
        share = lanes.cdf(side[i] * (means[i] - latent[i]) * per_sd) / masses[i]
        latent[i] = share if masses[i] > _LEAST_MASS else -1.0


@looping
def one_sided_draws(
    rng: Rng,
    latent: Array,
    means: Array,
    sd: float,
    bounds: tuple[Array, Array],
    masses: Array,
    scratch: Array,
) -> None:
    """Turn the shares into new latent values. `bounds` holds each cell's bound, and its sign."""
    bound, side = bounds
    lanes.fill_uniform(stream_key(rng), scratch[: len(side)])
    for i in range(len(side)):
        latent[i] = mirrored(latent[i], scratch[i]) * masses[i]
    lanes.invert_cdf(latent[: len(side)], scratch)
    for i in range(len(side)):
        latent[i] = bound[i] + side[i] * max(side[i] * (means[i] - bound[i]) - sd * latent[i], 0.0)
    for i in range(len(side)):
        if masses[i] <= _LEAST_MASS:
            low, high = (bound[i], math.inf) if side[i] > 0.0 else (-math.inf, bound[i])
            latent[i] = draw_between(rng, means[i], sd, low, high)


@vectorised
def _lower_tail(mean: float, per_sd: float, lower: float, upper: float) -> tuple[float, float, float]:
    """The sign that mirrors an interval to the left, the mass below it, and its own; 0 if too fine."""
    a = (lower - mean) * per_sd
    b = (upper - mean) * per_sd
    below = lanes.cdf(min(a, -b))
    top = lanes.cdf(min(b, -a))
    mass = top - below if top - below > _LEAST_SHARE * top + _LEAST_MASS else 0.0
    return -1.0 if b > -a else 1.0, below, mass


@looping
def two_sided_shares(latent: Array, means: Array, per_sd: float, lower: Array, upper: Array) -> None:
    for i in range(len(lower)):
        sign, below, mass = _lower_tail(means[i], per_sd, lower[i], upper[i])
        share = (lanes.cdf(sign * (latent[i] - means[i]) * per_sd) - below) / mass
        latent[i] = max(0.5 + sign * (share - 0.5), 0.0) if mass > 0.0 else -1.0


@looping
def two_sided_draws(
    rng: Rng,
    latent: Array,
    means: Array,
    sd: float,
    bounds: tuple[Array, Array],
    signs: Array,
    scratch: Array,
) -> None:
    lower, upper = bounds
    lanes.fill_uniform(stream_key(rng), scratch[: len(lower)])
    for i in range(len(lower)):
        sign, below, mass = _lower_tail(means[i], 1.0 / sd, lower[i], upper[i])
        share = mirrored(latent[i], scratch[i])
        latent[i] = below + (0.5 + sign * (share - 0.5)) * mass
        signs[i] = sign if mass > 0.0 else 0.0
    lanes.invert_cdf(latent[: len(lower)], scratch)
    for i in range(len(lower)):
        if signs[i] == 0.0:
            latent[i] = draw_between(rng, means[i], sd, lower[i], upper[i])
        else:
            latent[i] = min(max(means[i] + signs[i] * sd * latent[i], lower[i]), upper[i])

"""The likelihood of one outcome's cells given their normal means, and draws of their latent values.

The cells are sorted by kind. `rows` gives each one's row, in rising order within a kind.
A bound at infinity is stored as FAR, so that no product is NaN.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..jit import looping, vectorised
from ..scalar import lanes
from ..scalar.univariate import draw_between
from ..scalar.variates import stream_key

FAR = 1e100
_DENSITY = 1 / math.sqrt(2 * math.pi)
_RUN = 128  # so many factors multiply without underflow, which saves their logarithms
_BLUR = 0.25  # how far an over-relaxed share may land from its mirror image
_LEAST_MASS = 1e-80
_LEAST_SHARE = 1e-6  # of an interval's mass in the tail that holds it


@looping
def gather(values: Array, rows: np.ndarray, out: Array) -> None:
    if len(rows) == len(values):
        for i in range(len(rows)):
            out[i] = values[i]
    else:
        for i in range(len(rows)):
            out[i] = values[rows[i]]


@looping
def scatter(values: Array, rows: np.ndarray, out: Array) -> None:
    if len(rows) == len(out):
        for i in range(len(rows)):
            out[i] = values[i]
    else:
        for i in range(len(rows)):
            out[rows[i]] = values[i]


@looping
def one_sided_terms(
    means: Array, per_sd: float, bound: Array, side: Array, slopes: Array, masses: Array, factors: Array
) -> tuple[float, float]:
    """The log-likelihood and its slope in log(per_sd). Fills in the slopes in the means, and the masses."""
    count = len(bound)
    # Loops over many arrays would not be vectorised, for fear that they overlap. So the steps share memory.
    scores = slopes
    scaled_tails = factors
    heights = masses
    for i in range(count):
        scores[i] = side[i] * (means[i] - bound[i]) * per_sd
    for i in range(count):
        scaled_tails[i] = lanes.scaled_tail(abs(scores[i]))
    for i in range(count):
        heights[i] = lanes.exp(-0.5 * scores[i] * scores[i])
    total = 0.0
    stretch = 0.0
    for i in range(count):
        score = scores[i]
        tail = scaled_tails[i] * heights[i]
        factor = (
            scaled_tails[i] if score < 0.0 else 1.0 - tail
        )  # the mass, but for exp(-score^2 / 2) in a tail
        hazard = (_DENSITY if score < 0.0 else _DENSITY * heights[i]) / factor
        factors[i] = factor
        masses[i] = tail if score < 0.0 else factor
        slopes[i] = hazard * side[i] * per_sd
        total -= 0.5 * min(score, 0.0) * score
        stretch += hazard * score
    for start in range(0, count, _RUN):
        run = factors[start : min(start + _RUN, count)]
        product = 1.0
        for i in range(len(run)):
            product *= run[i]
        if product > 1e-290:
            total += math.log(product)
        else:
            for i in range(len(run)):
                total += math.log(run[i])
    return total, stretch


@looping
def two_sided_factors(
    means: Array, per_sd: float, bounds: tuple[Array, Array], ratios: Array, factors: Array, near_tails: Array
) -> None:
    """Each mass, but for exp(-near^2 / 2) in a tail; and the far bound's density over the near's."""
    lower, upper = bounds
    count = len(lower)
    far_tails = factors
    for i in range(count):
        far_tails[i] = lanes.scaled_tail(max(means[i] - lower[i], upper[i] - means[i]) * per_sd)
    for i in range(count):
        near_tails[i] = lanes.scaled_tail(abs(min(means[i] - lower[i], upper[i] - means[i])) * per_sd)
    for i in range(count):
        ratios[i] = lanes.exp(
            -0.5 * (upper[i] - lower[i]) * abs(upper[i] + lower[i] - 2.0 * means[i]) * per_sd**2
        )
    for i in range(count):
        near = min(means[i] - lower[i], upper[i] - means[i]) * per_sd
        height = lanes.exp(-0.5 * max(near, 0.0) * near)
        beyond = ratios[i] * far_tails[i]
        factors[i] = max(
            near_tails[i] - beyond if near < 0.0 else 1.0 - height * (near_tails[i] + beyond), 1e-300
        )


@looping
def two_sided_total(
    means: Array, per_sd: float, bounds: tuple[Array, Array], weights: Array, factors: Array
) -> float:
    """The log-likelihood, with any weights."""
    lower, upper = bounds
    total = 0.0
    if len(weights):
        for i in range(len(lower)):
            near = min(means[i] - lower[i], upper[i] - means[i]) * per_sd
            total += weights[i] * (lanes.log(factors[i]) - 0.5 * min(near, 0.0) * near)
        return total
    for i in range(len(lower)):
        near = min(means[i] - lower[i], upper[i] - means[i]) * per_sd
        total += lanes.log(factors[i]) - 0.5 * min(near, 0.0) * near
    return total


@looping
def two_sided_slopes(
    means: Array,
    per_sd: float,
    bounds: tuple[Array, Array],
    weights: Array,
    slopes: Array,
    at_lower: Array,
    at_upper: Array,
) -> float:
    """In the means and in each bound, over what `two_sided_factors` left. Returns that in log(per_sd)."""
    lower, upper = bounds
    count = len(lower)
    ratios = slopes
    factors = at_lower
    hazards = at_upper  # at the near bound
    for i in range(count):
        near = min(means[i] - lower[i], upper[i] - means[i]) * per_sd
        hazards[i] = lanes.exp(-0.5 * max(near, 0.0) * near) * (_DENSITY * per_sd) / factors[i]
    for i in range(len(weights)):
        hazards[i] *= weights[i]
    for i in range(count):
        at_lower[i] = -hazards[i] * (ratios[i] if upper[i] + lower[i] <= 2.0 * means[i] else 1.0)
    for i in range(count):
        at_upper[i] = hazards[i] * (1.0 if upper[i] + lower[i] <= 2.0 * means[i] else ratios[i])
    stretch = 0.0
    for i in range(count):
        slopes[i] = -at_lower[i] - at_upper[i]
        stretch += at_upper[i] * (upper[i] - means[i]) + at_lower[i] * (lower[i] - means[i])
    return stretch


@looping
def observed_terms(means: Array, per_sd: float, values: Array, slopes: Array) -> tuple[float, float]:
    squares = 0.0
    for i in range(len(values)):
        white = (values[i] - means[i]) * per_sd
        slopes[i] = white * per_sd
        squares += white * white
    return len(values) * math.log(per_sd) - 0.5 * squares, len(values) - squares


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

"""The likelihood of a run of cells that each bound or give a latent normal, given their means."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..jit import looping
from ..scalar import lanes, singles
from .arrays import Run

_DENSITY = 1 / math.sqrt(2 * math.pi)
_RUN = 128  # so many factors multiply without underflow, which saves their logarithms


@looping
def one_sided_factors(run: Run, per_sd: float, masses: Array) -> float:
    """Fills in the slopes and the masses, and returns the slope in the log sd. All are unweighted.

    In place of each log it leaves a factor: the mass, but for exp(-score^2 / 2) in a tail.
    """
    bound, side, _, means, slopes, factors = run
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
    in_log_sd = 0.0
    for i in range(count):
        score = scores[i]
        tail = scaled_tails[i] * heights[i]
        factor = scaled_tails[i] if score < 0.0 else 1.0 - tail
        hazard = (_DENSITY if score < 0.0 else _DENSITY * heights[i]) / factor
        factors[i] = factor
        masses[i] = tail if score < 0.0 else factor
        slopes[i] = hazard * side[i] * per_sd
        in_log_sd -= hazard * score
    return in_log_sd


@looping
def one_sided_total(run: Run, per_sd: float) -> float:
    """The log-likelihood, from the factors, which it leaves."""
    bound, side, _, means, _, factors = run
    squares = 0.0
    for i in range(len(bound)):
        squares += min(side[i] * (means[i] - bound[i]), 0.0) ** 2
    total = -0.5 * squares * per_sd**2
    for start in range(0, len(bound), _RUN):
        some = factors[start : start + _RUN]
        product = 1.0
        for i in range(len(some)):
            product *= some[i]
        if product > 1e-290:
            total += math.log(product)
        else:
            for i in range(len(some)):
                total += math.log(some[i])
    return total


@looping
def one_sided_logs(run: Run, per_sd: float) -> None:
    """In place of the factors."""
    bound, side, _, means, _, logs = run
    for i in range(len(bound)):
        score = side[i] * (means[i] - bound[i]) * per_sd
        logs[i] = lanes.log(logs[i]) - 0.5 * min(score, 0.0) * score


@looping
def one_sided_in_singles(run: Run, per_sd: float, scratch: np.ndarray) -> tuple[float, float]:
    """Fills in the slopes and the logs. Returns the log-likelihood, and its slope in the log sd."""
    bound, side, _, means, slopes, logs = run
    scores = scratch[0, : len(side)]
    for i in range(len(side)):
        logs[i] = side[i] * (means[i] - bound[i]) * per_sd
    for i in range(len(side)):
        scores[i] = min(max(logs[i], -singles.FARTHEST), singles.FARTHEST)
    hazards = scratch[1]
    log_factors = scratch[2]
    singles.one_sided(scores, hazards, log_factors)
    total = 0.0
    in_log_sd = 0.0
    for i in range(len(side)):
        in_log_sd -= hazards[i] * logs[i]
        logs[i] = log_factors[i] - 0.5 * min(logs[i], 0.0) * logs[i]
        total += logs[i]
    for i in range(len(side)):
        slopes[i] = hazards[i] * side[i] * per_sd
    return total, in_log_sd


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
def two_sided_logs(
    means: Array, per_sd: float, bounds: tuple[Array, Array], factors: Array, logs: Array
) -> float:
    """Returns their sum."""
    lower, upper = bounds
    total = 0.0
    for i in range(len(lower)):
        near = min(means[i] - lower[i], upper[i] - means[i]) * per_sd
        logs[i] = lanes.log(factors[i]) - 0.5 * min(near, 0.0) * near
        total += logs[i]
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
def observed_slopes(run: Run, per_sd: float) -> float:
    """Returns the sum of the squared standard errors. All are unweighted."""
    values, _, _, means, slopes, _ = run
    squares = 0.0
    for i in range(len(values)):
        white = (values[i] - means[i]) * per_sd
        slopes[i] = white * per_sd
        squares += white * white
    return squares


@looping
def observed_logs(run: Run) -> None:
    """From the slopes, and so with any weights that they have."""
    values, _, _, means, slopes, logs = run
    for i in range(len(values)):
        logs[i] = -0.5 * slopes[i] * (values[i] - means[i])

"""The likelihood of a run of counts, given their linear predictors, in forms that hold for huge counts."""

from __future__ import annotations

import math

from ..._base.types import Array
from ..jit import kernel, looping, vectorised
from ..scalar import lanes
from .arrays import Run

_SERIES_FROM = 10.0  # where Stirling's series is good to 1e-12


@looping
def set_poisson_terms(run: Run) -> None:
    """Each log is less that at a rate of the count itself."""
    counts, log_counts, _, predictors, slopes, logs = run
    for i in range(len(counts)):
        slopes[i] = counts[i] - lanes.exp(min(predictors[i], 300.0))
    for i in range(len(counts)):
        logs[i] = counts[i] * (predictors[i] - log_counts[i]) + slopes[i]


@looping
def set_logistic_terms(run: Run, shift: float, added: float, softplus: Array) -> None:
    """For cases and other trials, at log odds of the predictor less `shift`, with `added` more others.

    A negative binomial is that, with log(phi) and phi. `softplus` gets log(1 + odds).
    """
    cases, others, _, predictors, slopes, logs = run
    lesser_odds = slopes
    for i in range(len(cases)):
        lesser_odds[i] = lanes.exp(-abs(predictors[i] - shift))
    for i in range(len(cases)):
        logs[i] = lanes.log1p(lesser_odds[i])
    for i in range(len(cases)):
        lesser_chance = lesser_odds[i] / (1.0 + lesser_odds[i])
        moved = (cases[i] + others[i] + added) * lesser_chance
        slopes[i] = moved - (others[i] + added) if predictors[i] > shift else cases[i] - moved
    for i in range(len(cases)):
        softplus[i] = logs[i] + max(predictors[i] - shift, 0.0)
    for i in range(len(cases)):
        logs[i] = -cases[i] * (logs[i] + max(shift - predictors[i], 0.0)) - (others[i] + added) * softplus[i]


@vectorised
def _stirling_series(x: float) -> tuple[float, float]:
    """log Gamma(x) less Stirling's formula, and its derivative, for a large x."""
    inverse = 1.0 / x
    square = inverse * inverse
    value = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    return value, -square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square * (1 / 240))))


@kernel
def _stirling_remainder(x: float) -> tuple[float, float]:
    """As `_stirling_series`, for any positive x, by the gamma function's recurrence."""
    steps = math.ceil(_SERIES_FROM - x) if x < _SERIES_FROM else 0
    far = x + steps
    value, slope = _stirling_series(far)
    product = 1.0
    for step in range(steps):
        product *= x + step
        slope -= 1.0 / (x + step)
    value += (far - 0.5) * math.log(far) - (x - 0.5) * math.log(x) - steps - math.log(product)
    return value, slope + math.log(far / x) + 0.5 / x - 0.5 / far


@looping
def log_ways(counts: Array, multiplicities: Array, phi: float) -> tuple[float, float]:
    """The sum of log Gamma(count + phi) - log Gamma(phi), up to a constant, and its slope in log(phi).

    It is written about Stirling's formula, since the two terms cancel as phi grows. The counts rise from 1.
    """
    total = 0.0
    in_phi = 0.0
    own = _stirling_remainder(phi)
    log_phi = math.log(phi)
    for i in range(len(counts)):
        count = counts[i]
        ratio = min(count, phi) / max(count, phi)
        near = lanes.log1p(ratio)
        far = near - lanes.log(ratio)
        over_phi = near if count < phi else far  # log((count + phi) / phi)
        over_count = far if count < phi else near
        value, slope = _stirling_series(max(count + phi, _SERIES_FROM))
        total += multiplicities[i] * (
            (count - 0.5) * over_count + phi * over_phi + 0.5 * log_phi + (value - own[0])
        )
        in_phi += multiplicities[i] * (over_phi + 0.5 * count / (phi * (count + phi)) + (slope - own[1]))
    stand_in = _stirling_series(_SERIES_FROM)
    for i in range(len(counts)):
        if counts[i] + phi >= _SERIES_FROM:
            break
        value, slope = _stirling_remainder(counts[i] + phi)
        total += multiplicities[i] * (value - stand_in[0])
        in_phi += multiplicities[i] * (slope - stand_in[1])
    return total, phi * in_phi

"""One outcome's coefficients, sd and gaps between cutpoints, and their prior, which every sweep shares."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._base.types import Array
from .jit import kernel


class Block(NamedTuple):
    beta: Array
    sigma: float
    gaps: Array


class BlockPrior(NamedTuple):
    """Normals on the coefficients, and half-normals on sigma and on each gap."""

    loc: Array
    precision: Array
    sigma_scale: float  # 0 if sigma is fixed
    gap_scale: float
    beta_unit: float  # which multiplies the coefficients' scales


class LogPrior(NamedTuple):
    """With its slopes in the logs of sigma, of `beta_unit` and of `gap_scale`."""

    value: float
    in_sigma: float
    in_beta_unit: float
    in_gap_scale: float


@kernel
def _log_half_normal(value: float, scale: float) -> tuple[float, float]:
    """The log density of the value's log, and its slope in that."""
    ratio = value / scale
    return math.log(ratio) - 0.5 * ratio * ratio, 1.0 - ratio * ratio


@kernel
def log_block_prior(prior: BlockPrior, block: Block, in_beta: Array, in_gaps: Array) -> LogPrior:
    """Of the coefficients and the others' logs, up to a constant. It adds to the two arrays of slopes."""
    count = len(block.beta)
    per_variance = 1.0 / prior.beta_unit**2
    squares = 0.0
    for j in range(count):
        pull = (block.beta[j] - prior.loc[j]) * prior.precision[j] * per_variance
        in_beta[j] -= pull
        squares += pull * (block.beta[j] - prior.loc[j])
    total = -count * math.log(prior.beta_unit) - 0.5 * squares
    in_sigma = 0.0
    if prior.sigma_scale > 0.0:
        value, in_sigma = _log_half_normal(block.sigma, prior.sigma_scale)
        total += value
    in_gap_scale = 0.0
    for j in range(len(block.gaps)):
        value, slope = _log_half_normal(block.gaps[j], prior.gap_scale)
        total += value
        in_gaps[j] += slope
        in_gap_scale -= slope
    return LogPrior(total, in_sigma, squares - count, in_gap_scale)


@kernel
def signed_sigma(coordinate: float, knee: float) -> float:
    """An sd's coordinate is its log, unless it has a knee, below which it is linear and may change sign.

    That suits a negative binomial's 1 / sqrt(phi), whose log has a long tail and a cliff on Poisson counts.
    """
    return knee * math.sinh(coordinate) if knee else math.exp(coordinate)


@kernel
def sigma_coordinate(sigma: float, knee: float) -> float:
    return math.asinh(sigma / knee) if knee else math.log(sigma)


@kernel
def through_knee(coordinate: float, in_log_sigma: float) -> tuple[float, float]:
    """What a log density of log sigma gains as one of the coordinate, and its whole slope in that."""
    ratio = math.tanh(coordinate)
    return -math.log(abs(ratio)), (in_log_sigma - 1.0) / ratio + ratio

"""The parameters that belong to one column of beta, as a sampler moves them and as a likelihood takes them.

A *point* holds b, then any loadings w, then log(sd) if that is free, then the logs of any gaps. All but the
sd are in units of sd, the error's own given the factors. If the whole error's is 1, sd = 1 / sqrt(1 + w'w).
A *natural* vector is in the outcome's units, with fixed places for beta, the loadings, sd and the gaps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices
from .block import Block, BlockPrior, log_block_prior
from .jit import kernel

BETA, SIGMA, GAPS = range(3)
# A relative prior's scale is in units of sd, and this much wider where the whole error's sd is 1.
RELATIVE_WIDTH = 2.0


class Columns(NamedTuple):
    first: Indices  # covariate of each column
    counts: Indices  # of its covariates
    gaps: Indices  # how many it has between cutpoints
    factors: int
    centre: Array  # (column, covariate): beta where b is 0
    loc: Array  # with `precision`, of beta's prior
    precision: Array
    unit: Array  # a free sd where its coordinate is 0
    sigma_scale: Array  # 0 where sigma is fixed at 1
    gap_scale: float
    is_relative: np.ndarray  # for BETA, SIGMA and GAPS
    # Whether b is in units of sd, and not of `unit`. With groups, beta roams too many sds from its centre.
    follows_sd: bool


class Places(NamedTuple):
    """Where each run starts."""

    loadings: int
    sd: int
    gaps: int
    end: int


@kernel
def point_places(k: int, columns: Columns) -> Places:
    sd = columns.counts[k] + columns.factors
    gaps = sd + (columns.sigma_scale[k] > 0.0)
    return Places(columns.counts[k], sd, gaps, gaps + columns.gaps[k])


@kernel
def natural_places(k: int, columns: Columns) -> Places:
    loadings = columns.centre.shape[1]
    sd = loadings + columns.factors
    return Places(loadings, sd, sd + 1, sd + 1 + columns.gaps[k])


@kernel
def _whole_variance(at: Places, point: Array) -> float:
    """In units of sd."""
    total = 1.0
    for j in range(at.loadings, at.sd):
        total += point[j] * point[j]
    return total


@kernel
def unit_of_b(k: int, columns: Columns, sd: float) -> float:
    return sd if columns.follows_sd else columns.unit[k]


@kernel
def set_natural(k: int, columns: Columns, point: Array, natural: Array) -> bool:
    """False if the point is too far out to compute with."""
    at = point_places(k, columns)
    to = natural_places(k, columns)
    sd = 1.0 / math.sqrt(_whole_variance(at, point))
    if columns.sigma_scale[k] > 0.0:
        sd = columns.unit[k] * math.exp(point[at.sd])
    for j in range(at.loadings):
        natural[j] = columns.centre[k, j] + unit_of_b(k, columns, sd) * point[j]
    for j in range(columns.factors):
        natural[to.loadings + j] = sd * point[at.loadings + j]
    natural[to.sd] = sd
    is_near = 1e-140 < sd < 1e140
    for j in range(columns.gaps[k]):
        natural[to.gaps + j] = sd * math.exp(point[at.gaps + j])
        is_near &= abs(point[at.gaps + j]) < 30.0
    return is_near


@kernel
def prior_unit(k: int, columns: Columns, which: int, sd: float) -> float:
    """What multiplies the scale of the prior on BETA or GAPS."""
    is_scaled = columns.is_relative[which] and columns.sigma_scale[k] == 0.0
    return RELATIVE_WIDTH * sd if is_scaled else 1.0


@kernel
def log_prior(k: int, columns: Columns, point: Array, natural: Array, slopes: Array) -> float:
    """Of all but w, with the Jacobian. Adds to `slopes` in the natural values, or from sd on their logs."""
    at = point_places(k, columns)
    to = natural_places(k, columns)
    sd = natural[to.sd]
    is_discrete = columns.sigma_scale[k] == 0.0
    prior = BlockPrior(
        columns.loc[k],
        columns.precision[k],
        columns.sigma_scale[k],
        columns.gap_scale * prior_unit(k, columns, GAPS, sd),
        prior_unit(k, columns, BETA, sd),
    )
    # Unless its prior is relative, sigma^2 is sd^2 plus the squared loadings.
    variance = 1.0 if columns.is_relative[SIGMA] else _whole_variance(at, point)
    block = Block(natural[: at.loadings], sd * math.sqrt(variance), natural[to.gaps : to.end])
    found = log_block_prior(prior, block, slopes, slopes[to.gaps :])
    slopes[to.sd] += found.in_sigma / variance + at.loadings * columns.follows_sd
    if is_discrete:
        slopes[to.sd] += found.in_beta_unit * columns.is_relative[BETA]
        slopes[to.sd] += found.in_gap_scale * columns.is_relative[GAPS]
    elif not columns.is_relative[SIGMA]:
        for j in range(to.loadings, to.sd):
            slopes[j] += found.in_sigma * natural[j] / block.sigma**2
    return found.value + at.loadings * math.log(unit_of_b(k, columns, sd))


@kernel
def pull_back(k: int, columns: Columns, point: Array, natural: Array, slopes: Array, gradient: Array) -> None:
    """The chain rule, from `slopes` as `log_prior` has them to `gradient` in the point."""
    at = point_places(k, columns)
    to = natural_places(k, columns)
    sd = natural[to.sd]
    in_log_sd = slopes[to.sd]
    for j in range(at.loadings):
        gradient[j] = unit_of_b(k, columns, sd) * slopes[j]
        in_log_sd += gradient[j] * point[j] * columns.follows_sd
    for j in range(columns.factors):
        gradient[at.loadings + j] = sd * slopes[to.loadings + j]
        in_log_sd += slopes[to.loadings + j] * natural[to.loadings + j]
    for j in range(columns.gaps[k]):
        gradient[at.gaps + j] = slopes[to.gaps + j]
        in_log_sd += gradient[at.gaps + j]
    if columns.sigma_scale[k] > 0.0:
        gradient[at.sd] = in_log_sd
        return
    for j in range(at.loadings, at.sd):
        gradient[j] -= in_log_sd * point[j] * sd**2

"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari et al. 2024).

ArviZ's takes one observation at a time, for many times as long as the fit.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._base.types import Array

CONSTANT = 1e-10  # a range of log-likelihoods that no parameter moves
_CHUNK = 256  # observations
_LEAST_TAIL = 5
_PRIOR_DRAWS, _PRIOR_K = 10, 0.5


def _fitted_pareto(excesses: Array) -> tuple[Array, Array]:
    """The shape k and the scale for each row, which is sorted, by Zhang and Stephens (2009)."""
    size = excesses.shape[1]
    points = 30 + math.isqrt(size)
    quartile = excesses[:, int(size / 4 + 0.5) - 1]
    steps = 1 - np.sqrt(points / (np.arange(points)[:, None] + 0.5))
    rates = 1 / excesses[:, -1] + steps / (3 * quartile)  # the grid of -k / scale
    shapes = np.array([np.log1p(-rate[:, None] * excesses).mean(axis=1) for rate in rates])
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    rate = (rates * special.softmax(profile, axis=0)).sum(axis=0)
    k = np.log1p(-rate[:, None] * excesses).mean(axis=1)
    return (size * k + _PRIOR_DRAWS * _PRIOR_K) / (size + _PRIOR_DRAWS), -k / rate


def _smoothed(logs: Array) -> tuple[Array, Array]:
    """`leave_one_out`, for (observation, draw)."""
    draws = logs.shape[1]
    size = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    least = logs.min(axis=1, keepdims=True)
    if size < _LEAST_TAIL:
        return math.log(draws) - special.logsumexp(-logs, axis=1), np.full(len(logs), np.inf)
    log_ratios = np.partition(least - logs, -size - 1, axis=1)
    body, log_tail = np.exp(log_ratios[:, :-size]), np.sort(log_ratios[:, -size:], axis=1)
    cutoff = body[:, -1:]
    k, scale = _fitted_pareto(np.exp(log_tail) - cutoff)
    log_shares = np.log1p(-(np.arange(size) + 0.5) / size)
    quantiles = -scale[:, None] * log_shares * special.exprel(-k[:, None] * log_shares)
    is_fitted = np.isfinite(k) & (scale > 0)
    smooth = np.where(is_fitted[:, None], np.log(cutoff + quantiles).clip(max=0), log_tail)
    # Outside the tail, each weight is the reciprocal of its likelihood.
    total = np.logaddexp(math.log(draws - size), special.logsumexp(smooth - log_tail, axis=1))
    elpd = least[:, 0] + total - np.log(body.sum(axis=1) + np.exp(smooth).sum(axis=1))
    is_constant = log_ratios.min(axis=1) > -CONSTANT
    return elpd, np.select([is_constant, is_fitted], [0.0, k], np.inf)


def leave_one_out(log_likelihoods: Array) -> tuple[Array, Array]:
    """Each observation's elpd and Pareto k, from (draw, observation). With no fit to its tail, k = inf."""
    with np.errstate(all="ignore"):
        chunks = [
            _smoothed(np.ascontiguousarray(log_likelihoods[:, start : start + _CHUNK].T))
            for start in range(0, log_likelihoods.shape[1], _CHUNK)
        ]
    elpd, k = np.concatenate(chunks, axis=1)
    return elpd, k

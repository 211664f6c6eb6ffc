"""The likelihood of rows whose standardised errors are AR(1), and draws of the errors given their cells."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..boxes.markov import Chain, draw_backwards, filtered
from ..jit import allocating, kernel
from ..scalar.variates import gaussian

_ERROR = 0.003  # of a row's log-likelihood, at most


@kernel
def _bridge(rng: Rng, weights: Array, is_known: np.ndarray, carried: Array, errors: Array) -> None:
    """Each unknown error in turn, given the last error and the next known one."""
    count = len(errors)
    ahead = 0.0
    reach = 0.0
    for t in range(count - 1, -1, -1):
        if is_known[t]:
            ahead = errors[t]
            reach = 1.0
        else:
            errors[t] = ahead
        carried[t] = reach
        reach *= weights[t]
    last = 0.0
    for t in range(count):
        if not is_known[t]:
            prior = weights[t] * last
            variance = 1.0 - weights[t] ** 2
            rest = 1.0 - carried[t] ** 2
            spread = carried[t] ** 2 * variance + rest
            centre = prior + carried[t] * variance / spread * (errors[t] - carried[t] * prior)
            errors[t] = centre + math.sqrt(variance * rest / spread) * gaussian(rng)
        last = errors[t]


@allocating
def autoregressive_rows(rng: Rng, weights: Array, lower: Array, upper: Array, errors: Array) -> Array:
    """The log-likelihoods; NaN where quadrature fails. Fills `errors`, unless that is empty.

    `weights` holds each occasion's correlation with the last, after a 0.
    """
    rows, count = lower.shape
    out = np.zeros(rows)
    packed = np.empty((5, count))
    is_known = np.empty(count, np.bool_)
    for n in range(rows):
        size = 0
        weight = 0.0
        for t in range(count):
            weight *= weights[t]
            is_known[t] = lower[n, t] > -math.inf or upper[n, t] < math.inf
            if is_known[t]:
                packed[0, size] = weight
                packed[1, size] = math.sqrt(1.0 - weight**2)
                packed[2, size] = lower[n, t]
                packed[3, size] = upper[n, t]
                size += 1
                weight = 1.0
        if size:
            chain = Chain(packed[0, :size], packed[1, :size], packed[2, :size], packed[3, :size])
            out[n], grid = filtered(chain, math.log(size / _ERROR) + 4.0 * (len(errors) > 0))
            if len(errors) and not math.isnan(out[n]):
                draw_backwards(rng, chain, grid, packed[4])
        if len(errors):
            size = 0
            for t in range(count):
                errors[n, t] = packed[4, size]
                size += is_known[t]
            _bridge(rng, weights, is_known, packed[0], errors[n])
    return out

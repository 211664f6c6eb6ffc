"""The likelihood of rows whose standardised errors are AR(1), and draws of the errors given their cells."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..boxes.markov import Chain, draw_backwards, filtered
from ..jit import allocating, inlined, kernel
from ..scalar.normal import LOG_SQRT_2PI, log_mass
from ..scalar.univariate import draw_between
from ..scalar.variates import gaussian

_ERROR = 0.003  # of a row's log-likelihood, at most
SCRATCH_ROWS = 6


@kernel
def _bridge(rng: Rng, weights: Array, is_known: Array, carried: Array, errors: Array) -> None:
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


@inlined
def _log_density(miss: float, sd: float) -> float:
    return -0.5 * (miss / sd) ** 2 - math.log(sd) - LOG_SQRT_2PI


@kernel
def _lone_cell(rng: Rng, chain: Chain, t: int, drawn: Array) -> float:
    """The log-likelihood of a bounded cell between observed ones and of the next, given the last."""
    prior = chain.weight[t] * chain.lower[t - 1] if t else 0.0
    centre, sd, total = prior, chain.sd[t], 0.0
    if t + 1 < len(chain.sd):
        weight, next_sd = chain.weight[t + 1], chain.sd[t + 1]
        miss = chain.lower[t + 1] - weight * prior
        spread = math.sqrt((weight * sd) ** 2 + next_sd**2)
        total = _log_density(miss, spread)
        centre += weight * (sd / spread) ** 2 * miss
        sd *= next_sd / spread
    lower, upper = chain.lower[t], chain.upper[t]
    if len(drawn):
        drawn[t] = draw_between(rng, centre, sd, lower, upper)
    return total + log_mass((lower - centre) / sd, (upper - centre) / sd, (upper - lower) / sd)


@allocating
def _bounded_run(rng: Rng, chain: Chain, start: int, stop: int, drawn: Array) -> float:
    """The same for several bounded cells in a row, by quadrature."""
    own = slice(max(start - 1, 0), min(stop + 1, len(chain.sd)))
    run = Chain(chain.weight[own], chain.sd[own], chain.lower[own], chain.upper[own])
    run.weight[0], run.sd[0] = 0.0, 1.0  # the run starts afresh, and the cell before it is done with
    total, grid = filtered(run, math.log(len(chain.sd) / _ERROR) + 4.0 * (len(drawn) > 0))
    if len(drawn) and not math.isnan(total):
        draw_backwards(rng, run, grid, drawn[own])
    return total - (_log_density(run.lower[0], 1.0) if start else 0.0)


@kernel
def _along_chain(rng: Rng, chain: Chain, drawn: Array) -> float:
    """Observed cells cut the chain into independent runs. Fills `drawn`, unless that is empty."""
    size = len(chain.sd)
    total, product = 0.0, 1.0  # of sds, which saves most of their logarithms
    start = 0  # of the bounded cells since the last observed one
    for t in range(size + 1):
        if t < size and chain.lower[t] < chain.upper[t]:
            continue
        if t - start > 1:
            total += _bounded_run(rng, chain, start, t, drawn)
        elif t - start == 1:
            total += _lone_cell(rng, chain, start, drawn)
        elif t < size:
            miss = chain.lower[t] - (chain.weight[t] * chain.lower[t - 1] if t else 0.0)
            total -= 0.5 * (miss / chain.sd[t]) ** 2 + LOG_SQRT_2PI
            product *= chain.sd[t]
            if product < 1e-200:
                total, product = total - math.log(product), 1.0
        if t < min(size, len(drawn)):
            drawn[t] = chain.lower[t]
        start = t + 1
    return total - math.log(product)


@kernel
def autoregressive_rows(
    rng: Rng, weights: Array, lower: Array, upper: Array, scratch: Array, out: Array, errors: Array
) -> None:
    """Fills in the log-likelihoods, with NaN where quadrature fails; and `errors`, unless that is empty.

    `weights` holds each cell's correlation with the last, after a 0: for each row, or in one row for all.
    `scratch` is (SCRATCH_ROWS, cell).
    """
    rows, count = lower.shape
    packed, is_known = scratch[:4], scratch[4]
    drawn = scratch[5, : count if len(errors) else 0]
    for n in range(rows):
        own = n if len(weights) > 1 else 0
        size = 0
        weight = 0.0
        for t in range(count):
            weight *= weights[own, t]
            is_known[t] = lower[n, t] > -math.inf or upper[n, t] < math.inf
            if is_known[t]:
                packed[0, size] = weight
                packed[1, size] = math.sqrt(1.0 - weight**2)
                packed[2, size] = lower[n, t]
                packed[3, size] = upper[n, t]
                size += 1
                weight = 1.0
        out[n] = 0.0
        if size:
            chain = Chain(packed[0, :size], packed[1, :size], packed[2, :size], packed[3, :size])
            out[n] = _along_chain(rng, chain, drawn)
        if len(errors):
            size = 0
            for t in range(count):
                errors[n, t] = drawn[size]
                size += int(is_known[t])
            _bridge(rng, weights[own], is_known, packed[0], errors[n])

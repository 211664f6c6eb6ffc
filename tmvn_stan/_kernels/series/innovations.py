"""A block of independent truncated normals: from shares of their mass to values, or back, with slopes.

The block is one flat array, since a loop over many separate ones would not be vectorised.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Flag, Rng
from ..cells.latent import mirrored
from ..jit import inlined, kernel, looping, vectorised
from ..scalar import lanes, normal
from ..scalar.univariate import draw_between
from ..scalar.variates import stream_key

WIDTH = 64
# Where each field starts. A and B are the bounds, and Z has SHARE of their mass below it and REST above.
A, B, Z, SHARE, REST, Z_BY_A, Z_BY_B, LOG_BY_A, LOG_BY_B, LOG_MASS = range(0, 10 * WIDTH, WIDTH)
_TAIL_A, _TAIL_B, _MASS, _DEPTH, SIZE = range(10 * WIDTH, 15 * WIDTH, WIDTH)
_HEIGHT_A, _HEIGHT_B = LOG_BY_A, LOG_BY_B  # which they become

_DENSITY = 1 / math.sqrt(2 * math.pi)
_LEAST_MASS, _LEAST_SHARE = 1e-80, 1e-5  # the second of the mass in the tail that holds it
_ENDLESS = 1e50


@vectorised
def _between(low: float, low_tail: float, high: float, high_tail: float) -> float:
    """The mass between two values, from the smaller tail at each."""
    middle = 1.0 - low_tail - high_tail
    return low_tail - high_tail if low > 0.0 else (high_tail - low_tail if high < 0.0 else middle)


@looping
def _set_tails(block: Array, count: int, has_two_sided: bool) -> None:
    if has_two_sided:
        for i in range(count):
            block[_HEIGHT_A + i] = lanes.exp(-0.5 * block[A + i] ** 2)
            block[_TAIL_A + i] = lanes.scaled_tail(abs(block[A + i])) * block[_HEIGHT_A + i]
        for i in range(count):
            block[_HEIGHT_B + i] = lanes.exp(-0.5 * block[B + i] ** 2)
            block[_TAIL_B + i] = lanes.scaled_tail(abs(block[B + i])) * block[_HEIGHT_B + i]
        return
    for i in range(count):
        is_lower = abs(block[A + i]) < abs(block[B + i])
        bound = min(abs(block[A + i]), abs(block[B + i]))
        height = lanes.exp(-0.5 * bound * bound)
        tail = lanes.scaled_tail(bound) * height
        block[_HEIGHT_A + i] = height if is_lower else 0.0
        block[_HEIGHT_B + i] = 0.0 if is_lower else height
        block[_TAIL_A + i] = tail if is_lower else 0.0
        block[_TAIL_B + i] = 0.0 if is_lower else tail


@looping
def _set_masses(block: Array, count: int) -> None:
    for i in range(count):
        block[_MASS + i] = _between(block[A + i], block[_TAIL_A + i], block[B + i], block[_TAIL_B + i])
        block[LOG_MASS + i] = lanes.log(block[_MASS + i])


@looping
def _set_shares(block: Array, count: int) -> None:
    for i in range(count):
        z = block[Z + i]
        tail = lanes.scaled_tail(abs(z)) * lanes.exp(-0.5 * z * z)
        per_mass = 1.0 / block[_MASS + i]
        block[SHARE + i] = max(_between(block[A + i], block[_TAIL_A + i], z, tail), 0.0) * per_mass
        block[REST + i] = max(_between(z, tail, block[B + i], block[_TAIL_B + i]), 0.0) * per_mass


@looping
def _set_values(block: Array, count: int) -> None:
    for i in range(count):
        below = block[_TAIL_A + i] if block[A + i] < 0.0 else 1.0 - block[_TAIL_A + i]
        above = block[_TAIL_B + i] if block[B + i] > 0.0 else 1.0 - block[_TAIL_B + i]
        below += block[SHARE + i] * block[_MASS + i]
        above += block[REST + i] * block[_MASS + i]
        block[_DEPTH + i] = lanes.log(max(min(below, above), 1e-110))
        block[Z + i] = below - above  # for its sign
    for i in range(count):
        block[_DEPTH + i] = math.sqrt(math.sqrt(-2.0 * block[_DEPTH + i]))
    for i in range(count):
        z = math.copysign(lanes.quantile(block[_DEPTH + i]), block[Z + i])
        block[Z + i] = min(max(z, block[A + i]), block[B + i])


@looping
def _set_slopes(block: Array, count: int) -> None:
    for i in range(count):
        per_height = lanes.exp(0.5 * min(block[Z + i] ** 2, 1000.0))
        block[Z_BY_A + i] = block[REST + i] * block[_HEIGHT_A + i] * per_height
        block[Z_BY_B + i] = block[SHARE + i] * block[_HEIGHT_B + i] * per_height
        per_mass = _DENSITY / block[_MASS + i]
        block[LOG_BY_A + i] = -block[_HEIGHT_A + i] * per_mass
        block[LOG_BY_B + i] = block[_HEIGHT_B + i] * per_mass


@inlined
def _needs_care(block: Array, i: int) -> bool:
    return not block[_MASS + i] > _LEAST_MASS + _LEAST_SHARE * block[_TAIL_A + i]


@kernel
def _set_carefully(block: Array, i: int, z: float, finds_shares: Flag) -> None:
    """For an interval that is thin, or far out."""
    a = block[A + i] if block[A + i] > -_ENDLESS else -math.inf
    b = block[B + i] if block[B + i] < _ENDLESS else math.inf
    if finds_shares:
        log_mass = normal.log_mass(a, b, b - a)
        block[SHARE + i] = min(math.exp(normal.log_mass(a, z, z - a) - log_mass), 1.0) if z > a else 0.0
        block[REST + i] = 1.0 - block[SHARE + i]
    else:
        z, log_mass = normal.quantile_and_log_mass(min(max(block[SHARE + i], 1e-15), 1 - 1e-15), a, b, b - a)
    block[Z + i] = z
    block[LOG_MASS + i] = log_mass
    block[Z_BY_A + i] = block[REST + i] * math.exp(0.5 * (z - a) * (z + a))
    block[Z_BY_B + i] = block[SHARE + i] * math.exp(0.5 * (z - b) * (z + b))
    block[LOG_BY_A + i] = -_DENSITY * math.exp(-0.5 * a * a - log_mass)
    block[LOG_BY_B + i] = _DENSITY * math.exp(-0.5 * b * b - log_mass)


@kernel
def transform(block: Array, is_observed: np.ndarray, finds_shares: Flag, has_two_sided: bool) -> float:
    """From A, B and either Z or the shares, to the other fields. Returns the sum of the log masses.

    An observed cell has its density in place of a mass.
    """
    count = len(is_observed)
    observed = 0
    for i in range(count):
        observed += is_observed[i]
    if observed < count:
        _set_tails(block, count, has_two_sided)
        _set_masses(block, count)
        if finds_shares:
            _set_shares(block, count)
        else:
            _set_values(block, count)
        _set_slopes(block, count)
    total = 0.0
    for i in range(count):
        if is_observed[i]:
            block[Z + i] = block[A + i]
            block[LOG_MASS + i] = -0.5 * block[A + i] ** 2
            block[Z_BY_A + i] = 1.0
            block[Z_BY_B + i] = 0.0
            block[LOG_BY_A + i] = -block[A + i]
            block[LOG_BY_B + i] = 0.0
        elif _needs_care(block, i):
            _set_carefully(block, i, block[Z + i], finds_shares)
        total += block[LOG_MASS + i]
    return total


@looping
def _mirror_shares(block: Array, count: int) -> None:
    for i in range(count):
        block[SHARE + i] = mirrored(min(block[SHARE + i], 1.0), block[_DEPTH + i])
        block[REST + i] = 1.0 - block[SHARE + i]


@kernel
def relax(rng: Rng, block: Array, is_observed: np.ndarray, has_two_sided: bool) -> None:
    """An over-relaxed draw of each Z that is not observed."""
    count = len(is_observed)
    _set_tails(block, count, has_two_sided)
    _set_masses(block, count)
    _set_shares(block, count)
    lanes.fill_uniform(stream_key(rng), block[_DEPTH : _DEPTH + count])
    _mirror_shares(block, count)
    _set_values(block, count)
    for i in range(count):
        if _needs_care(block, i) and not is_observed[i]:
            block[Z + i] = draw_between(rng, 0.0, 1.0, block[A + i], block[B + i])


@kernel
def draw(rng: Rng, block: Array, count: int, has_two_sided: bool) -> None:
    """Each Z afresh."""
    _set_tails(block, count, has_two_sided)
    _set_masses(block, count)
    lanes.fill_uniform(stream_key(rng), block[SHARE : SHARE + count])
    for i in range(count):
        block[REST + i] = 1.0 - block[SHARE + i]
    _set_values(block, count)
    for i in range(count):
        if _needs_care(block, i):
            block[Z + i] = draw_between(rng, 0.0, 1.0, block[A + i], block[B + i])

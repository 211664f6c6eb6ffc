"""The tilted separation-of-variables integrand (Genz 1992; Botev 2017), on blocks of points.

Arrays of points are (variable, point), so that the conditional means vectorise across the points.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.types import Array
from ..jit import inlined, kernel, vectorised
from ..scalar import lanes
from ..scalar.mixture import LEAST_MIXING, log_mixing_density
from ..scalar.normal import THIN, quantile_and_log_mass

BLOCK = 64
REPLICATES = 16
KEYS = 4
# Makes the reported error the sd of the Student-t that (estimate - truth) / standard error follows.
ERROR_FACTOR = math.sqrt((REPLICATES - 1) / (REPLICATES - 3))


@inlined
def _reverse_bits(x: Any) -> Any:
    one, two, four, eight = (
        np.uint32(0x55555555),
        np.uint32(0x33333333),
        np.uint32(0x0F0F0F0F),
        np.uint32(0xFF00FF),
    )
    x = np.uint32((x >> np.uint32(1)) & one | (x & one) << np.uint32(1))
    x = np.uint32((x >> np.uint32(2)) & two | (x & two) << np.uint32(2))
    x = np.uint32((x >> np.uint32(4)) & four | (x & four) << np.uint32(4))
    x = np.uint32((x >> np.uint32(8)) & eight | (x & eight) << np.uint32(8))
    return np.uint32(x >> np.uint32(16) | x << np.uint32(16))


@kernel
def scramble(digits: Any, block: int, keys: Any, uniforms: Array) -> None:
    """Owen's nested scrambling of one block of Sobol points, by a keyed hash as in Burley (2020).

    With the bits reversed, sums and products let each digit depend on the more significant ones only.
    """
    for k in range(len(uniforms)):
        first, even, odd, last = keys[k, 0], keys[k, 1] & ~np.uint32(1), keys[k, 2] | np.uint32(1), keys[k, 3]
        for i in range(uniforms.shape[1]):
            x = np.uint32(_reverse_bits(digits[block, k, i]) + first)
            x = np.uint32(x ^ x * np.uint32(even))
            x = np.uint32(x * np.uint32(odd))
            x = np.uint32(x ^ x * np.uint32(0x9E3779B6))
            uniforms[k, i] = (_reverse_bits(np.uint32(x + last)) + 0.5) * 2.0**-32


@vectorised
def set_centres(root: Array, k: int, tilt: float, white: Array, out: Array) -> None:
    """out = root[k, :k] @ white[:k] / root[k, k] + tilt"""
    for i in range(len(out)):
        out[i] = 0.0
    for quad in range(k // 4):
        j = 4 * quad
        r0, r1, r2, r3 = root[k, j], root[k, j + 1], root[k, j + 2], root[k, j + 3]
        for i in range(len(out)):
            out[i] += r0 * white[j, i] + r1 * white[j + 1, i] + r2 * white[j + 2, i] + r3 * white[j + 3, i]
    for j in range(k - k % 4, k):
        for i in range(len(out)):
            out[i] += root[k, j] * white[j, i]
    unit = 1.0 / root[k, k]
    for i in range(len(out)):
        out[i] = out[i] * unit + tilt


@kernel
def propose_mixing(
    df: float, anchor: float, power: float, uniforms: Array, mixing: Array, log_weight: Array
) -> None:
    """The Student-t's mixing variable, around `anchor`, where the integrand vanishes like mixing^power.

    Its logarithm has exponential tails, heavier than the integrand's, and a closed-form quantile function.
    """
    right = 0.6 / math.sqrt(2.0 * df + 0.5)
    left = max(right, 1.1 / power)
    middle = math.log(anchor) + 0.3 * (left - right)
    for i in range(len(uniforms)):
        u = uniforms[i]
        log_s = middle + left * math.log(u) - right * math.log(1.0 - u)
        mixing[i] = max(math.exp(log_s), LEAST_MIXING)
        log_weight[i] = log_mixing_density(log_s, df) + math.log(left / u + right / (1.0 - u))


@vectorised
def _suits_lanes(a: float, b: float, width: float, mixing: Array, centres: Array) -> bool:
    unsuited = 0
    for i in range(len(centres)):
        s = mixing[i]
        unsuited += (
            (s * b - centres[i] < -lanes.REACH) | (s * a - centres[i] > lanes.REACH) | (s * width < THIN)
        )
    return unsuited == 0


@vectorised
def _draw_in_lanes(
    a: float,
    b: float,
    two_sided: bool,
    weight_only: bool | np.bool_,
    eta: float,
    mixing: Array,
    centres: Array,
    points: Array,
    log_weight: Array,
) -> None:
    """`quantile_and_log_mass` for every point at once, in short loops whose iterations can overlap."""
    for i in range(len(centres)):
        low, high = mixing[i] * a - centres[i], mixing[i] * b - centres[i]
        mirrored = high > -low
        below = lanes.cdf(-high if mirrored else low) if two_sided else 0.0
        mass = lanes.cdf(-low if mirrored else high) - below
        p = below + (1.0 - points[i] if mirrored else points[i]) * mass
        tail = min(p, 1.0 - p)
        points[i], centres[i] = -tail if (p < 0.5) != mirrored else tail, mass  # signed as the quantile
    for i in range(len(centres)):
        log_weight[i] += lanes.log(centres[i])
    if weight_only:
        return
    for i in range(len(centres)):
        centres[i] = lanes.log(abs(points[i]))
    for i in range(len(centres)):
        centres[i] = math.sqrt(math.sqrt(-2.0 * centres[i]))
    for i in range(len(centres)):
        z = math.copysign(lanes.quantile(centres[i]), points[i])
        points[i] = z + eta
        log_weight[i] -= eta * (z + 0.5 * eta)


@inlined
def draw_at_centres(
    a: float,
    b: float,
    width: float,
    eta: float,
    weight_only: bool | np.bool_,
    mixing: Array,
    centres: Array,
    points: Array,
    log_weight: Array,
) -> None:
    """Uniform `points` become standard normals cut to (a, b) less `centres`, which is overwritten."""
    if not _suits_lanes(a, b, width, mixing, centres):
        for i in range(len(centres)):
            s = mixing[i]
            z, mass = quantile_and_log_mass(points[i], s * a - centres[i], s * b - centres[i], s * width)
            points[i] = z + eta
            log_weight[i] += mass - eta * (z + 0.5 * eta)
    elif width < math.inf:  # two calls, so that each is compiled for its own case
        _draw_in_lanes(a, b, True, weight_only, eta, mixing, centres, points, log_weight)
    else:
        _draw_in_lanes(a, b, False, weight_only, eta, mixing, centres, points, log_weight)


@kernel
def draw_variable(
    k: int,
    low: float,
    high: float,
    width: float,
    root: Array,
    eta: float,
    weight_only: bool | np.bool_,
    mixing: Array,
    points: Array,
    log_weight: Array,
    centres: Array,
) -> None:
    """Variable k of `add_log_weights`, with bounds measured from its mean. `weight_only` needs no tilt."""
    unit = 1.0 / root[k, k]
    a, b, width = low * unit, high * unit, width * unit
    set_centres(root, k, eta, points, centres)
    draw_at_centres(a, b, width, eta, weight_only, mixing, centres, points[k], log_weight)


@kernel
def add_log_weights(
    mean: Array,
    root: Array,
    lower: Array,
    upper: Array,
    tilt: Array,
    mixing: Array,
    points: Array,
    log_weight: Array,
    centres: Array,
) -> None:
    """Turn uniform `points` into whitened variables, and add their log weights. `centres` is scratch."""
    for k in range(len(mean)):
        low, high, width = lower[k] - mean[k], upper[k] - mean[k], upper[k] - lower[k]
        draw_variable(
            k, low, high, width, root, tilt[k], np.bool_(False), mixing, points, log_weight, centres
        )


@kernel
def log_sum_exp(total: float, values: Array) -> float:
    """log(exp(total) + sum(exp(values)))"""
    top = total
    for value in values:
        top = max(top, value)
    if top == -math.inf:
        return top
    scaled = math.exp(total - top)
    for value in values:
        scaled += math.exp(value - top)
    return top + math.log(scaled)


@kernel
def pool_replicates(log_sums: Array, points: int) -> tuple[float, float]:
    """The log of the mean of independent estimates, each a sum over `points`, and its standard error."""
    log_mean = log_sum_exp(-math.inf, log_sums) - math.log(len(log_sums))
    if log_mean == -math.inf:
        return log_mean, math.inf
    squares = 0.0
    for log_sum in log_sums:
        squares += math.expm1(log_sum - log_mean) ** 2
    error = ERROR_FACTOR * math.sqrt(squares / (len(log_sums) * (len(log_sums) - 1)))
    return log_mean - math.log(points), max(error, 1e-14 * (1.0 + abs(log_mean)))

"""Many rectangles under standard bivariate normals, by Plackett's (1954) identity, a rectangle to a lane.

The probability is that under independence, plus an integral over the correlation for each corner. In
t = tan(arcsin(correlation) / 2) its integrand needs no function but exp.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..jit import kernel, looping
from ..scalar import lanes
from ..scalar.normal import gauss_legendre

# The rows of a block. The caller sets the first five: each variable's bounds, and their correlation.
LOWER, UPPER, CORRELATION, LOGS, _END, _TOTAL, _SIZE, _CORNER, FIELDS = 0, 2, 4, 5, 6, 7, 8, 9, 10
_FAR = 38.0  # a bound that is as good as infinite
_GRAIN, _MOST_NODES = 2, 48
_RULES = np.zeros((2, _MOST_NODES // _GRAIN + 1, _MOST_NODES))
for _rule in range(1, _RULES.shape[1]):
    _RULES[:, _rule, : _GRAIN * _rule] = gauss_legendre(_GRAIN * _rule)
_MOST_CORRELATION = 0.995
# Above these, a log-probability is good to about 1e-10. The share is of the terms, which may cancel.
_LEAST_PROBABILITY, _LEAST_SHARE = 1e-7, 1e-4


@looping
def _mirror(lower: Array, upper: Array, correlation: Array) -> None:
    """Into the lower tail, where the CDF keeps its precision."""
    for i in range(len(lower)):
        low, high = lower[i], upper[i]
        correlation[i] *= -1.0 if high > -low else 1.0
        lower[i] = max(min(low, -high), -_FAR)
        upper[i] = min(max(min(high, -low), -_FAR), _FAR)


@looping
def _multiply_by_masses(lower: Array, upper: Array, total: Array, size: Array) -> None:
    for i in range(len(lower)):
        top = lanes.cdf(upper[i])
        total[i] *= top - lanes.cdf(lower[i])
        size[i] *= top


@looping
def _add_node(x: Array, y: Array, end: Array, node: float, weight: float, out: Array) -> None:
    for i in range(len(x)):
        t = node * end[i]
        plus, minus = 1.0 + t * t, (1.0 - t * t) ** 2
        inverse = 1.0 / (plus * minus)
        square = (x[i] * x[i] + y[i] * y[i]) * plus - 4.0 * t * x[i] * y[i]
        out[i] += weight * end[i] * minus * inverse * lanes.exp(-0.5 * square * plus * plus * inverse)


@looping
def _take_logs(total: Array, size: Array, correlation: Array, out: Array) -> None:
    for i in range(len(total)):
        is_large = total[i] > max(_LEAST_PROBABILITY, _LEAST_SHARE * size[i])
        is_sure = is_large & (abs(correlation[i]) <= _MOST_CORRELATION)
        out[i] = min(lanes.log(total[i]), 0.0) if is_sure else math.nan


@kernel
def _rule_for(end: Array) -> int:
    """The error falls with the nodes at a rate that the singularity at t = 1 sets."""
    widest = 1e-3
    for i in range(len(end)):
        widest = max(widest, abs(end[i]))
    rate = math.acosh(2.0 / min(widest, 0.99) - 1.0)
    return min(math.ceil((2.0 + 22.0 / rate) / _GRAIN), _RULES.shape[1] - 1)


@kernel
def _has_bound(bounds: Array) -> bool:
    found = False
    for i in range(len(bounds)):
        found |= bounds[i] > -_FAR
    return found


@kernel
def set_pair_logs(block: Array, count: int) -> None:
    """Fill the first `count` of block[LOGS]; with NaN where precision would be lost."""
    correlation, end = block[CORRELATION, :count], block[_END, :count]
    total, size, corner = block[_TOTAL, :count], block[_SIZE, :count], block[_CORNER, :count]
    total.fill(1.0)
    size.fill(1.0)
    for k in range(2):
        _mirror(block[LOWER + k, :count], block[UPPER + k, :count], correlation)
        _multiply_by_masses(block[LOWER + k, :count], block[UPPER + k, :count], total, size)
    for i in range(count):
        end[i] = correlation[i] / (1.0 + math.sqrt(1.0 - correlation[i] ** 2))
    rule = _rule_for(end)
    for first in (LOWER, UPPER):
        for second in (LOWER, UPPER):
            x, y = block[first, :count], block[second + 1, :count]
            if not (_has_bound(x) and _has_bound(y)):
                continue
            corner.fill(0.0)
            for node in range(_GRAIN * rule):
                _add_node(x, y, end, _RULES[0, rule, node], _RULES[1, rule, node] / math.pi, corner)
            for i in range(count):
                total[i] += corner[i] if first == second else -corner[i]
                size[i] += abs(corner[i])
    _take_logs(total, size, correlation, block[LOGS, :count])

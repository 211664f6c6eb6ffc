"""Each site's regression on its parents, for a Matérn kernel. Many sites' systems are solved at once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..jit import inlined, kernel, looping, vectorised
from ..scalar import lanes

LANES = 32
NUGGET = 1e-6  # white noise, as a share of the field's variance. Sites that nearly coincide need it


class Neighbours(NamedTuple):
    """Some sites that follow `known` others. A site has as many parents as come before it, up to a limit."""

    known: int
    parents: np.ndarray  # (site, slot), rising
    distances: (
        Array  # (block, pair, lane): between its parents and then itself, row by row below the diagonal
    )
    smoothness: float


@inlined
def parent_count(site: int, neighbours: Neighbours) -> int:
    return min(neighbours.known + site, neighbours.parents.shape[1])


@vectorised
def _set_correlations(distances: Array, per_distance: float, smoothness: float, out: Array) -> None:
    linear = 1.0 * (smoothness > 1.0)
    quadratic = (smoothness > 2.0) / 3.0
    for lane in range(len(out)):
        t = min(per_distance * distances[lane], 150.0)
        out[lane] = lanes.exp(-t) * (1.0 + t * (linear + t * quadratic))


@vectorised
def _subtract_products(work: Array, first: int, second: int, count: int, out: Array) -> None:
    """Of `count` pairs of rows, from `first` and `second` on."""
    for c in range(0, count - 1, 2):
        for lane in range(len(out)):
            out[lane] -= (
                work[first + c, lane] * work[second + c, lane]
                + work[first + c + 1, lane] * work[second + c + 1, lane]
            )
    if count % 2:
        for lane in range(len(out)):
            out[lane] -= work[first + count - 1, lane] * work[second + count - 1, lane]


@inlined
def _row_start(row: int) -> int:
    return row * (row + 1) // 2


@looping
def _factorise(distances: Array, size: int, per_distance: float, smoothness: float, work: Array) -> None:
    """Cholesky's factor, row by row, with its diagonal inverted."""
    entry = work[len(work) - 1]
    for a in range(size):
        own = _row_start(a)
        for b in range(a):
            other = _row_start(b)
            _set_correlations(distances[own - a + b], per_distance, smoothness, entry)
            _subtract_products(work, own, other, b, entry)
            for lane in range(len(entry)):
                work[own + b, lane] = entry[lane] * work[other + b, lane]
        entry.fill(1.0 + NUGGET)
        _subtract_products(work, own, own, a, entry)
        for lane in range(len(entry)):
            work[own + a, lane] = 1.0 / math.sqrt(max(entry[lane], 0.5 * NUGGET))


@looping
def _invert_last_row(size: int, work: Array) -> None:
    """The last row of the factor's inverse, in the rows after the factor."""
    out = _row_start(size)
    work[out : out + size].fill(0.0)
    work[out + size - 1].fill(1.0)
    for a in range(size - 1, -1, -1):
        own = _row_start(a)
        for lane in range(work.shape[1]):
            work[out + a, lane] *= work[own + a, lane]
        for b in range(a):
            for lane in range(work.shape[1]):
                work[out + b, lane] -= work[out + a, lane] * work[own + b, lane]


def new_work(neighbours: Neighbours) -> Array:
    """The scratch of `set_whitener`."""
    size = neighbours.parents.shape[1] + 1
    return np.zeros((size * (size + 3) // 2 + 1, LANES))


@kernel
def set_whitener(neighbours: Neighbours, reach: float, work: Array, rows: Array) -> None:
    """Each row turns a site's parents and itself into a standard normal, for that range and an sd of 1."""
    size = neighbours.parents.shape[1] + 1
    per_distance = math.sqrt(2.0 * neighbours.smoothness) / reach
    for block in range(len(neighbours.distances)):
        _factorise(neighbours.distances[block], size, per_distance, neighbours.smoothness, work)
        _invert_last_row(size, work)
        for lane in range(min(LANES, len(neighbours.parents) - block * LANES)):
            for a in range(size):
                rows[block * LANES + lane, a] = work[_row_start(size) + a, lane]


@kernel
def extend_field(neighbours: Neighbours, reach: float, work: Array, rows: Array, values: Array) -> None:
    """`values` holds the field at the known sites, and then noise with its sd, which becomes the field."""
    set_whitener(neighbours, reach, work, rows)
    last = neighbours.parents.shape[1]
    for site in range(len(neighbours.parents)):
        total = values[neighbours.known + site]
        for a in range(parent_count(site, neighbours)):
            total -= rows[site, a] * values[neighbours.parents[site, a]]
        values[neighbours.known + site] = total / rows[site, last]

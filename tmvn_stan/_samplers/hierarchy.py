"""The levels of a sparse field: sites grouped by their strongest couplings, and sorted by colour."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.types import Array, Indices
from .._kernels.sparse.field import CHUNK, Levels
from .._kernels.sparse.graphs import colour, pair_up

_MOST_LEVELS = 16
_FLAT = 1e-11  # a shift that costs this little beside a site's is free, as an intrinsic field's level is
_WEAK = 0.02  # a partial correlation that no joint move is needed for

_RIGID = 0.2  # a pair that shifts this much more freely than its members needs a site of its own


class Hierarchy(NamedTuple):
    levels: Levels
    order: Indices  # the field's sites, as the finest level has them
    units: Array  # their conditional sds, in that order
    sizes: list[int]
    entries: list[int]


def _couplings(precision: sparse.csr_array) -> sparse.csr_array:
    """The partial correlations."""
    units, rows = (
        precision.diagonal() ** -0.5,
        np.repeat(np.arange(precision.shape[0], dtype=np.int32), np.diff(precision.indptr)),
    )
    out = precision.copy()
    out.data *= -units[rows]
    out.data *= units[out.indices]
    out.data[rows == out.indices] = 0
    out.eliminate_zeros()
    return out


def _coarsened(
    precision: sparse.csr_array, couplings: sparse.csr_array
) -> tuple[Indices, Array, sparse.csr_array]:
    """Pairs of pairs. Returns each site's group and sign, and the precision of the groups' shifts."""
    group, sign = np.arange(precision.shape[0]), np.ones(precision.shape[0])
    is_rigid = np.empty(0, bool)
    for turn in range(2):
        if turn:
            couplings = _couplings(precision)
            rows = np.repeat(np.arange(len(is_rigid)), np.diff(couplings.indptr))
            couplings.data[is_rigid[rows] | is_rigid[couplings.indices]] = 0
        joined, side = pair_up(couplings.indptr, couplings.indices, couplings.data, _WEAK)
        if turn:  # a pair that finds no other stays a group
            joined[joined < 0] = joined.max(initial=-1) + 1 + np.arange((joined < 0).sum())
        members = np.flatnonzero(joined >= 0).astype(np.int32)
        if len(members) == 0:
            return np.full(len(group), -1), sign, sparse.csr_array((0, 0))
        shape = len(joined), joined.max() + 1
        lift = sparse.csr_array((side[members], (members, joined[members].astype(np.int32))), shape)
        apart = precision.diagonal() @ abs(lift)
        precision = sparse.csr_array(lift.T) @ precision @ lift
        is_rigid = precision.diagonal() < _RIGID * apart
        group, sign = np.where(group < 0, -1, joined[group]), sign * side[group]
    return group, sign, precision


def _padded_rows(
    couplings: sparse.csr_array, order: Indices, places: np.ndarray
) -> tuple[Indices, np.ndarray, Array]:
    """The rows in `order`, each filled up with zeros to a multiple of four entries."""
    rows = couplings[order]
    counts = np.diff(rows.indptr)
    spare = np.repeat(rows.indptr[1:], -counts % 4)
    return (
        counts + -counts % 4,
        np.insert(places[rows.indices], spare, places[0]),
        np.insert(rows.data, spare, 0.0),
    )


def build_hierarchy(precision: sparse.csr_array) -> Hierarchy:
    rows, parents, shares, chunks = [], [], [], []
    sizes: list[int] = []
    group, sign, finest = np.empty(0, np.intp), np.empty(0), None
    for level in range(_MOST_LEVELS):
        couplings, first, size = _couplings(precision), sum(sizes), precision.shape[0]
        colours = colour(couplings.indptr, couplings.indices)
        order, units = np.argsort(colours, kind="stable"), precision.diagonal() ** -0.5
        places = np.empty(size, np.uint32)
        places[order] = first + np.arange(size)
        finest = finest or (order, units[order])
        if level:
            parents.append(np.where(group < 0, -1, places[group].astype(np.intp)))
            shares.append(sign * units[group])
        rows.append(_padded_rows(couplings, order, places))
        ends = first + np.append(0, np.cumsum(np.bincount(colours)))
        chunks.append(np.concatenate([np.arange(a, b, CHUNK) for a, b in pairwise(ends)]))
        sizes.append(size)
        least = _FLAT * precision.diagonal().min()
        group, sign, precision = _coarsened(precision, couplings)
        group, sign = group[order], (sign / units)[order]
        if precision.shape[0] == 0 or not (precision.diagonal() > least).all():
            break
    counts, columns, weights = map(np.concatenate, zip(*rows))
    parent = np.concatenate([*parents, np.full(sizes[-1], -1)])
    levels = Levels(
        np.append(0, np.cumsum(counts)).astype(np.uint32),
        columns,
        weights,
        (parent % (sum(sizes) + 1)).astype(np.uint32),
        np.concatenate([*shares, np.ones(sizes[-1])]),
        np.concatenate([*chunks, [sum(sizes)]]),
        np.append(0, np.cumsum([len(each) for each in chunks])),
    )
    assert finest is not None
    return Hierarchy(levels, *finest, sizes, [len(row[1]) for row in rows])

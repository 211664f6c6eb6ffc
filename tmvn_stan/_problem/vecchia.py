"""Vecchia's (1988) sparse approximation to a Gaussian process, in the maximin order of Guinness (2018)."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # which loads spatial on first use
from scipy import sparse

from .._base.inputs import as_array, as_count
from .._base.limits import MAX_NEIGHBOURS, MAX_VECCHIA_ENTRIES, check_limit
from .._base.types import Array, Indices
from .sparse_factor import Factor, FactoredPrecision

_CHUNK_VALUES = 2**21
_JITTERS = (0.0, 1e-8, 1e-5)  # of each variance; the last covers a kernel in single precision
_LEAST_VARIANCE = 1e-9


def maximin_order(points: Array, tree: scipy.spatial.KDTree) -> Indices:
    """From the middle, each point is the farthest from those before it. Repeated locations come last."""
    first = int(tree.query(points.mean(axis=0))[1])
    gaps, order = np.linalg.norm(points - points[first], axis=1), [first]
    heap = list(zip((-gaps).tolist(), range(len(points))))
    heapq.heapify(heap)
    for _ in range(len(points) ** 2):
        key, i = heap[0]
        if key == 0:
            break
        if -key > gaps[i]:  # gaps only shrink, so a stale key is mended when it comes up
            heapq.heapreplace(heap, (-float(gaps[i]), i))
            continue
        near = np.array(tree.query_ball_point(points[i], -key, return_sorted=False))
        gaps[near] = np.minimum(gaps[near], np.sqrt(np.square(points[near] - points[i]).sum(axis=1)))
        order.append(i)
    return np.concatenate([order, np.setdiff1d(np.arange(len(points)), order)]).astype(np.intp)


def earlier_neighbours(points: Array, count: int, skipped: int = 0) -> Indices:
    """For each point after the first `count` and the first `skipped`, the `count` nearest before it."""
    found = np.empty((len(points), count), np.intp)
    first = start = max(count, skipped)
    for _ in range(len(points)):
        if start >= len(points):
            break
        # Those before a block come from a tree, and those within it from their distances.
        stop = min(len(points), start + max(256, int(2 * start**0.5)))
        block = points[start:stop]
        gaps, near = scipy.spatial.KDTree(points[:start], balanced_tree=False).query(
            block, range(1, count + 1)
        )
        within = np.sqrt(np.square(block[:, None] - block).sum(axis=-1))
        within[np.triu_indices(len(block))] = np.inf
        best = np.argpartition(np.hstack([gaps, within]), count - 1, axis=1)[:, :count]
        from_tree = np.take_along_axis(near, np.minimum(best, count - 1), axis=1)
        found[start:stop], start = np.where(best < count, from_tree, start + best - count), stop
    return found[first:]


def _covariances(kernel: Callable[[Array], Any], groups: Array) -> Array:
    size, out = groups.shape[1], np.empty((len(groups), groups.shape[1], groups.shape[1]))
    for i, group in enumerate(groups):
        matrix = np.asarray(kernel(group))
        if matrix.shape != (size, size):
            raise ValueError(
                f"kernel returned shape {matrix.shape} for {size} points; "
                "it must return their covariance matrix."
            )
        out[i] = matrix
    variances = np.einsum("nii->ni", out)
    if not (np.isfinite(out).all() and (variances > 0).all()):
        raise ValueError("kernel must return finite covariances, with positive variances.")
    if (np.abs(out - out.swapaxes(1, 2)) > 1e-4 * variances.max(axis=1)[:, None, None]).any():
        raise ValueError("kernel returned a matrix that is not symmetric.")
    return out


def _roots(covs: Array, jitter: float) -> Array:
    variances = np.einsum("nii->ni", covs)
    variances *= 1 + jitter
    roots = np.linalg.cholesky(covs)
    if (np.einsum("nii->ni", roots) ** 2 < _LEAST_VARIANCE * variances).any():
        raise np.linalg.LinAlgError
    return np.asarray(roots, float)


def _whitener(
    points: Array, kernel: Callable[[Array], Any], near: Indices, jitter: float
) -> sparse.csr_array:
    """Row i turns point i, given its neighbours, into a standard normal."""
    count = near.shape[1]
    first = np.tril(np.linalg.inv(_roots(_covariances(kernel, points[None, :count]), jitter)[0]))
    groups = np.column_stack([near, np.arange(count, len(points))])
    rows, step = np.zeros(groups.shape), max(1, _CHUNK_VALUES // (count + 1) ** 2)
    for start in range(0, len(groups), step):
        roots = _roots(_covariances(kernel, points[groups[start : start + step]]), jitter)
        part = rows[start : start + step]
        part[:, -1] = 1
        for j in range(count, -1, -1):  # the last row of each root's inverse
            part[:, j] /= roots[:, j, j]
            part[:, :j] -= part[:, j, None] * roots[:, j, :j]
    head = sparse.csr_array(first)
    starts = np.append(head.indptr, head.nnz + (count + 1) * np.arange(1, len(groups) + 1)).astype(np.int32)
    columns = np.append(head.indices, groups).astype(np.int32)
    return sparse.csr_array((np.append(head.data, rows), columns, starts), shape=(len(points),) * 2)


def vecchia(points: Any, kernel: Callable[[Array], Any], neighbours: int = 30) -> sparse.csr_array:
    """A sparse precision matrix that approximates a Gaussian process at scattered points.

    It is an approximation: each point depends only on its nearest `neighbours` among those before it, in
    maximin order. Pass it as ``precision=``; it carries its factor, which spares a factorisation.

    Parameters
    ----------
    points
        An (n, d) array or table, or n numbers. Nearness is Euclidean, so scale the axes alike.
        Project longitude and latitude, or pass points on the unit sphere. A time series is best given
        by its own banded precision, which is exact.
    kernel
        ``kernel(points)`` returns the covariance matrix of an (m, d) array, as scikit-learn's kernels do.
        If repeated locations or a very smooth kernel make it singular, the variances are raised by 1e-8
        of themselves, or failing that by 1e-5.
    neighbours
        More are slower and closer; with n - 1 it is exact.

    Examples
    --------
    >>> from scipy.spatial.distance import cdist
    >>> points = np.random.default_rng(1).random((500, 2))
    >>> precision = ts.vecchia(points, lambda some: np.exp(-10 * cdist(some, some)), neighbours=10)
    >>> ts.TruncatedMVN(0, precision=precision, lower=0).sample(keep=[0, 1], seed=1).draws.shape
    (4, 1000, 2)
    """
    places = as_array("points", points)
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or places.size == 0:
        raise ValueError(f"points has shape {places.shape}; give a row of coordinates for each point.")
    if not callable(kernel):
        raise ValueError(f"kernel must be a function of an array of points; got {type(kernel).__name__}.")
    count = min(as_count("neighbours", neighbours), len(places))
    check_limit("neighbours", count, MAX_NEIGHBOURS)
    check_limit("points times neighbours", len(places) * count, MAX_VECCHIA_ENTRIES, "Use fewer neighbours.")
    tree = scipy.spatial.KDTree(places)
    order = maximin_order(places, tree)
    near = earlier_neighbours(places[order], count)
    for jitter in _JITTERS:
        try:
            W = _whitener(places[order], kernel, near, jitter)
            break
        except np.linalg.LinAlgError:
            continue
    else:
        raise ValueError("kernel returned a matrix that is not positive definite, so it is no covariance.")
    placed = W[:, np.argsort(order)]
    precision = FactoredPrecision(placed.T @ placed)
    precision.factor = Factor.local(W, order, tree.indices)
    return precision

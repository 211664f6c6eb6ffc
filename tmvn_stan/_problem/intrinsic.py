"""A singular precision, such as a random walk's, in a region that makes its law proper.

The density is flat along the null space. Where equalities pin that, a definite precision gives the same law
on the region. Where bounds confine it, one that differs by a ridge too faint to see does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._base.errors import EmptyRegionError
from .._base.limits import check_limit
from .._base.types import Array
from .covariance import split_precision, triangular_root
from .statement import Problem

MOST_CONFINED = 100  # null directions that only bounds hold
_RIDGE = 1e-8  # the most by which it changes the log density
_SDS = 10.0
_UNMOVED = 1e-7  # a row's share in the null space, under which it is rounding


def improper(direction: Array | None = None) -> ValueError:
    way = "" if direction is None else f", as when coordinate {int(np.abs(direction).argmax())} moves freely"
    return ValueError(
        f"precision is singular and the law is improper: its density is flat for ever{way}. Observe a cell "
        "or bound one on both sides in each connected part, fix the sum with D, or add to the diagonal."
    )


def _pinned(problem: Problem, root: Array, null: Array, reach: Array) -> tuple[Array, Array, Array]:
    """The mean, the root and what is left of the null space, once equalities have taken their share.

    Adding a pinning row's square to the precision changes nothing where the row holds, if the mean meets it.
    """
    equal = np.flatnonzero(problem.lower == problem.upper)
    rows = problem.rows[equal]
    shares = rows @ null / reach[equal, None]
    if not (np.abs(shares) > _UNMOVED).any():
        return problem.mu, root, null
    rotation, triangle, pivots = linalg.qr(shares.T, pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _UNMOVED).sum())
    chosen = pivots[:rank]
    rows = rows[chosen]
    taken = null @ rotation[:, :rank]
    moves = taken @ np.linalg.inv(rows @ taken)  # each changes its own row by 1, and no other
    mean = problem.mu + moves @ (problem.lower[equal[chosen]] - rows @ problem.mu)
    spread = np.linalg.norm(root, axis=1).max() or 1.0
    root = np.hstack([root - moves @ (rows @ root), moves * spread / np.abs(moves).max(axis=0, initial=0)])
    return mean, root, null @ rotation[:, rank:]


def _ranges(problem: Problem, mean: Array, root: Array, null: Array, reach: Array) -> tuple[Array, Array]:
    """How far each null coordinate can go, with the rest within some sds of where the bounds push it."""
    from scipy.optimize import linprog

    count = null.shape[1]
    rows = problem.rows
    loadings = rows @ null
    loadings[np.abs(loadings) <= _UNMOVED * reach[:, None]] = 0.0
    normals = np.vstack([loadings, -loadings])
    limits = np.concatenate([problem.upper - rows @ mean, rows @ mean - problem.lower])
    sds = np.tile(np.linalg.norm(rows @ root, axis=1), 2)
    lengths = np.linalg.norm(normals, axis=1)
    kept = np.isfinite(limits) & (lengths > 0)
    if not kept.any():
        raise improper(null[:, 0])
    normals = normals[kept] / lengths[kept, None]
    limits = limits[kept] / lengths[kept]
    sds = sds[kept] / lengths[kept]
    unit = float(np.median(np.abs(limits) + sds)) or 1.0
    free = [(None, None)] * count
    costs = np.eye(count + 1)
    push = linprog(
        costs[-1], np.column_stack([normals, -sds / unit]), limits / unit, bounds=[*free, (0, None)]
    )
    if not push.success:
        raise EmptyRegionError("The region is empty: no point satisfies the bounds. Widen or drop one.")
    limits = (limits + (2 * push.x[-1] + _SDS) * sds) / unit
    ends = np.empty((2, count))
    for side, sign in enumerate((1, -1)):
        for k in range(count):
            found = linprog(sign * costs[k, :count], normals, limits, bounds=free)
            if not found.success:
                raise improper(null[:, k])
            ends[side, k] = unit * found.x[k]
    return ends[0], ends[1]


def proper_problem(problem: Problem, precision: Array, eps: float) -> Problem:
    """`problem` has no root yet. Raises ValueError if its law is improper."""
    root, null = split_precision(precision, eps)
    # What each row's share in the null space is measured against.
    sizes = np.maximum(np.linalg.norm(null, axis=1), 1e-6 * np.linalg.norm(root, axis=1))
    reach = np.maximum(np.abs(problem.rows) @ sizes, 1e-300)
    mean, root, null = _pinned(problem, root, null, reach)
    if null.shape[1]:
        check_limit("The number of null directions that no equality pins", null.shape[1], MOST_CONFINED)
        low, high = _ranges(problem, mean, root, null, reach)
        mean = mean + null @ (low + high) / 2
        root = np.hstack([root, null * (high - low) * (null.shape[1] / _RIDGE / 8) ** 0.5])
    return replace(problem, mu=mean, root=triangular_root(root))

"""Common constraints, as keyword arguments for the distributions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.inputs import as_count, as_position, as_positive
from .._base.limits import MAX_DIMENSION, check_limit
from .._base.types import Array


def _identity(dim: int) -> Array:
    check_limit("dim", as_count("dim", dim, least=2), MAX_DIMENSION)
    return np.eye(int(dim))


def _non_negative(D: Array) -> dict[str, Any]:
    return {"D": D, "lower": np.zeros(len(D)), "upper": np.full(len(D), np.inf)}


def ordered(dim: int, *, decreasing: bool = False) -> dict[str, Any]:
    """``D``, ``lower`` and ``upper`` for ``x[0] <= x[1] <= ...``, to pass as ``**ordered(3)``.

    Examples
    --------
    >>> ts.TruncatedMVN(0, np.eye(2), **ts.ordered(2)).mean().round(3).tolist()
    [-0.564, 0.564]
    """
    steps = np.diff(_identity(dim), axis=0)
    return _non_negative(0 - steps if decreasing else steps)


def largest(dim: int, index: int) -> dict[str, Any]:
    """``D``, ``lower`` and ``upper`` for ``x[index]`` being the largest coordinate.

    Examples
    --------
    >>> round(ts.TruncatedMVN(0, np.eye(4), **ts.largest(4, 0)).probability().value, 6)
    0.25
    """
    identity = _identity(dim)
    index = as_position("index", index, None, len(identity))
    return _non_negative(np.delete(identity[index] - identity, index, axis=0))


def simplex(dim: int, total: float = 1.0) -> dict[str, Any]:
    """``D``, ``lower`` and ``upper`` for non-negative coordinates that sum to `total`.

    Examples
    --------
    >>> ts.TruncatedMVN(0, np.eye(3), **ts.simplex(3)).mean().round(3).tolist()
    [0.333, 0.333, 0.333]
    """
    identity = _identity(dim)
    constraints = _non_negative(np.vstack([identity, np.ones(len(identity))]))
    constraints["lower"][-1] = constraints["upper"][-1] = as_positive("total", total)
    return constraints

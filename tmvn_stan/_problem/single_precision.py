"""Telling whether a precision matrix was singular before it was rounded to single precision."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.types import Array

SINGLE_EPS = float(np.finfo(np.float32).eps)


def is_rounded(entries: Array) -> bool:
    """Whether they show the rounding of single precision. Small whole numbers and halves are exact."""
    with np.errstate(over="ignore"):
        is_single = (entries.astype(np.float32) == entries).all()
    mantissas = np.frexp(entries)[0]
    return bool(is_single and (mantissas.astype(np.float16) != mantissas).any())


def rounded_row_sums(precision: Array | sparse.csr_array) -> Array:
    """The sums of the rows, in each connected part where all are 0 but for rounding; elsewhere 0."""
    sums = precision.sum(axis=1)
    is_held = np.abs(sums) > SINGLE_EPS * abs(precision).sum(axis=1)
    if is_held.all():
        return np.zeros(len(sums))
    _, part = csgraph.connected_components(sparse.csr_array(precision), directed=False)
    return np.where(np.bincount(part, is_held)[part] == 0, sums, 0.0)


def rounding_along(precision: Array | sparse.csr_array, direction: Array) -> float:
    """How far rounding each entry may have moved the quadratic form in that direction."""
    squares = np.square(direction)
    return 2 * SINGLE_EPS * float(np.sqrt(squares @ ((precision * precision) @ squares)))

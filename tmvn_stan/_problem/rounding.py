"""Telling a matrix's rounding errors from its real faults.

`eps` is the relative rounding of the entries. A matrix *in its own units* is scaled to a unit diagonal.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from scipy import linalg

from .._base.types import Array

DOUBLE_EPS = float(np.finfo(float).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)


def eps_of(given: Any, matrix: Array) -> float:
    """Single precision shows off the diagonal even after a cast to double and a jitter."""
    kind = getattr(given, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "f" and kind.itemsize < 8:
        return float(np.finfo(kind).eps)
    sample = np.concatenate([np.diag(matrix, 1), matrix[0, 1:]])
    with np.errstate(over="ignore"):
        fits_single = (sample.astype(np.float32) == sample).all()
        are_round_numbers = (sample.astype(np.float16) == sample).all()  # which fit whatever the precision
    return SINGLE_EPS if fits_single and not are_round_numbers else DOUBLE_EPS


def tolerance(eps: float) -> float:
    """The share of a matrix's scale that can be rounding, once solves and differences have magnified it."""
    return min(max(1e-6, 500 * eps), 0.01)


def _correlation_tolerance(eps: float) -> float:
    """An error in a correlation that is rounding, or too slight for any result to show."""
    return max(1e-3, 10 * tolerance(eps))


def scales(matrix: Array) -> Array:
    """Of the coordinates. One whose diagonal is 0 takes the largest."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    return np.where(scale > 0, scale, scale.max() or 1.0)


def in_own_units(matrix: Array) -> Array:
    scale = scales(matrix)
    return matrix / scale / scale[:, None]


def eigenvalue_noise(values: Array) -> float:
    """How far from 0 the eigensolver may put an eigenvalue of 0. The `values` ascend."""
    return 4 * len(values) * DOUBLE_EPS * values[-1]


def _faint_rows(matrix: Array, eps: float) -> np.ndarray:
    """Rows that may hold nothing but rounding, as a posterior's do where the process was observed."""
    return np.abs(matrix).max(axis=1) <= tolerance(eps) * np.diag(matrix).max()


def asymmetric_entries(matrix: Array, eps: float) -> np.ndarray:
    """Those that differ from their mirror images by more than rounding."""
    scale = scales(matrix)
    gaps = np.abs(matrix - matrix.T)
    is_faint = _faint_rows(matrix, eps)
    is_small_overall = gaps <= tolerance(eps) * scale.max() ** 2
    is_small_in_own_units = gaps / scale / scale[:, None] <= _correlation_tolerance(eps)
    return ~(is_small_overall & (is_small_in_own_units | is_faint | is_faint[:, None]))


def is_indefinite_by_rounding(matrix: Array, values: Array, eps: float) -> bool:
    """Whether its negative eigenvalues can come from subtracting larger matrices, as a posterior does."""
    deficit, largest = -values[0], values[-1]
    if not deficit <= tolerance(eps) * largest:
        return False
    # A real fault among coordinates in small units is just as small on the whole matrix's scale. So the
    # rows that rise above the rounding must also be nearly right in their own units.
    is_drowned = _faint_rows(matrix, eps) & (np.abs(matrix).max(axis=1) <= 1e3 * deficit)
    clear = matrix[np.ix_(~is_drowned, ~is_drowned)]
    own_values = linalg.eigvalsh(in_own_units(clear))
    are_clear_rows_sound = own_values[0] >= -_correlation_tolerance(eps) * own_values[-1] ** 0.5
    # And the drowned rows may be wrong by no more than the entries' rounding, or what the clear rows show.
    noise = max(1e3 * eps, 30 * eps * largest, -100 * linalg.eigvalsh(clear)[0])
    return bool(are_clear_rows_sound and deficit <= noise)


def is_rounded(entries: Array) -> bool:
    """Whether they show the rounding of single precision. Small whole numbers and halves are exact."""
    with np.errstate(over="ignore"):
        is_single = (entries.astype(np.float32) == entries).all()
    mantissas = np.frexp(entries)[0]
    return bool(is_single and (mantissas.astype(np.float16) != mantissas).any())


def rounded_row_sums(precision: Array | scipy.sparse.csr_array) -> Array:
    """The sums of the rows, in each connected part where all are 0 but for rounding; elsewhere 0."""
    sums = precision.sum(axis=1)
    is_held = np.abs(sums) > SINGLE_EPS * abs(precision).sum(axis=1)
    if is_held.all():
        return np.zeros(len(sums))
    _, part = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_array(precision), directed=False)
    return np.where(np.bincount(part, is_held)[part] == 0, sums, 0.0)


def rounding_along(precision: Array | scipy.sparse.csr_array, direction: Array) -> float:
    """How far rounding each entry may have moved the quadratic form in that direction."""
    squares = np.square(direction)
    return 2 * SINGLE_EPS * float(np.sqrt(squares @ ((precision * precision) @ squares)))


def is_singular_but_for_rounding(precision: Array, covariance_root: Array) -> bool:
    """Whether its flattest direction, found by inverse iteration, is within rounding of no curvature."""
    diagonal = np.diag(precision)
    flattest = np.random.default_rng(0).normal(size=len(diagonal)) / np.sqrt(diagonal)
    for _ in range(3):
        flattest = covariance_root @ (covariance_root.T @ (diagonal * flattest))
        flattest /= np.sqrt(diagonal @ flattest**2)
    return bool(flattest @ precision @ flattest < rounding_along(precision, flattest))

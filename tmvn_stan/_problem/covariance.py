"""Checking and factoring a covariance, given as itself, its Cholesky factor or its inverse."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from .._base.inputs import place
from .._base.types import Array
from .single_precision import is_rounded, rounded_row_sums, rounding_along

_EPS = float(np.finfo(float).eps)
_SLIGHT = 1e-3  # an error in correlations that no result would show


class SingularPrecision(ValueError):
    """It has no covariance, though a region may still make its law proper."""

    def __init__(self, matrix: Array | None = None, eps: float = _EPS) -> None:
        super().__init__("precision is singular, so no covariance matches it. It must be positive definite.")
        self.matrix = matrix
        self.eps = eps


def triangular_root(root: Array) -> Array:
    """The Cholesky factor of `root @ root.T`, without forming that product."""
    upper = linalg.qr(root.T, mode="r", check_finite=False)[0][: len(root)]
    return np.ascontiguousarray(upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0))


def lower_inverse(factor: Array) -> Array:
    return np.ascontiguousarray(linalg.lapack.dtrtri(factor.T, lower=0)[0].T)


def precision_of(given: Any, matrix: Array) -> float:
    """The relative rounding of a matrix's entries. Single precision shows even after a cast and a jitter."""
    kind = getattr(given, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "f" and kind.itemsize < 8:
        return float(np.finfo(kind).eps)
    band = np.concatenate([np.diag(matrix, 1), matrix[0, 1:]])
    with np.errstate(over="ignore"):
        single = (band.astype(np.float32) == band).all() and (band.astype(np.float16) != band).any()
    return float(np.finfo(np.float32).eps) if single else _EPS


def _tolerance(eps: float) -> float:
    """The share of a matrix's scale that can be rounding, once solves and differences have magnified it."""
    return min(max(1e-6, 500 * eps), 0.01)


def _faint_rows(matrix: Array, eps: float) -> np.ndarray:
    """Rows that may hold nothing but rounding, as a posterior's do where the process was observed."""
    return np.abs(matrix).max(axis=1) <= _tolerance(eps) * np.diag(matrix).max()


def _scales(matrix: Array) -> Array:
    scale = np.sqrt(np.abs(np.diag(matrix)))
    return np.where(scale > 0, scale, scale.max() or 1.0)


def _symmetric(name: str, matrix: Array, eps: float) -> Array:
    if np.array_equal(matrix, matrix.T):
        return matrix
    scale, skew = _scales(matrix), np.abs(matrix - matrix.T)
    relative, faint = skew / scale / scale[:, None], _faint_rows(matrix, eps)
    slight = (relative <= max(_SLIGHT, 10 * _tolerance(eps))) | faint | faint[:, None]
    skewed = ~(slight & (skew <= _tolerance(eps) * scale.max() ** 2))
    if skewed.any():
        where, (i, j) = place(name, skewed)
        raise ValueError(
            f"{name} is not symmetric: {where} is {matrix[i, j]} but {name}[{j}, {i}] is {matrix[j, i]}. "
            "Pass a Cholesky factor as L=."
        )
    return matrix / 2 + matrix.T / 2


def _leading_root(values: Array, vectors: Array) -> Array:
    """Eigenvalues no larger than the most negative one are rounding too."""
    kept = values > max(4 * len(values) * _EPS * values[-1], -values[0])
    return vectors[:, kept] * np.sqrt(values[kept])


def _root_in_own_units(matrix: Array, eps: float) -> Array | None:
    """The Cholesky factor, or a root with as many columns as the rank; None if the matrix is indefinite."""
    scale = _scales(matrix)
    unit = matrix / scale / scale[:, None]
    factor, failed = linalg.lapack.dpotrf(unit, lower=1, clean=1)
    if failed or np.diag(factor).min() <= 1e-4:
        values, vectors = linalg.eigh(unit, check_finite=False)
        if values[0] < -_tolerance(eps) * values[-1]:
            return None
        root = _leading_root(values, vectors)
        factor = root if root.shape[1] < len(root) else triangular_root(root) if failed else factor
    return np.ascontiguousarray(np.sqrt(np.diag(matrix).clip(0))[:, None] * factor)


def _is_rounding(matrix: Array, values: Array, eps: float) -> bool:
    """Whether the negative eigenvalues can come from subtracting larger matrices, as a posterior does.

    Then they are small on the whole matrix's scale. But so is a real fault among coordinates in small
    units, so the rows that rise above the rounding must also be nearly right in their own units.
    """
    if not -values[0] <= _tolerance(eps) * values[-1]:
        return False
    drowned = _faint_rows(matrix, eps) & (np.abs(matrix).max(axis=1) <= -1e3 * values[0])
    clear = matrix[np.ix_(~drowned, ~drowned)]
    scale = _scales(clear)
    own = linalg.eigvalsh(clear / scale / scale[:, None])
    noise = max(1e3 * eps, 30 * eps * values[-1], -100 * linalg.eigvalsh(clear)[0])
    return bool(own[0] >= -max(_SLIGHT, 10 * _tolerance(eps)) * own[-1] ** 0.5 and -values[0] <= noise)


def _indefinite(name: str, matrix: Array, least: float) -> ValueError:
    k = int(np.argmin(np.diag(matrix)))
    fault = (
        f"{name}[{k}, {k}] is {matrix[k, k]}" if matrix[k, k] < 0 else f"its least eigenvalue is {least:.3g}"
    )
    jitter = 1.2 * max(-least, len(matrix) * _EPS * np.abs(matrix).max())
    return ValueError(
        f"{name} is not positive semi-definite: {fault}. Check its entries, and give them unrounded. "
        f"A jitter of {jitter:.2g} on the diagonal would mend it."
    )


def root_of_covariance(Sigma: Array, eps: float = _EPS) -> Array:
    Sigma = _symmetric("Sigma", Sigma, eps)
    root = _root_in_own_units(Sigma, eps)
    if root is not None:
        return root
    values, vectors = linalg.eigh(Sigma, check_finite=False)
    if not _is_rounding(Sigma, values, eps):
        raise _indefinite("Sigma", Sigma, values[0])
    root = _leading_root(values, vectors)
    root[np.diag(Sigma) <= -values[0]] = 0
    return np.ascontiguousarray(root)


def _is_held_by_rounding(precision: Array, root: Array) -> bool:
    """Whether its flattest direction, found by inverse iteration, is within rounding of no curvature."""
    diagonal = np.diag(precision)
    wave = np.random.default_rng(0).normal(size=len(diagonal)) / np.sqrt(diagonal)
    for _ in range(3):
        wave = root @ (root.T @ (diagonal * wave))
        wave /= np.sqrt(diagonal @ wave**2)
    return bool(wave @ precision @ wave < rounding_along(precision, wave))


def root_of_precision(precision: Array, eps: float = _EPS) -> Array:
    is_single = eps > _EPS and is_rounded(precision)
    precision = _symmetric("precision", precision, eps)
    if is_single and rounded_row_sums(precision).any():
        raise SingularPrecision(precision - np.diag(rounded_row_sums(precision)), eps)
    # In reverse order, the inverse of the precision's factor is the covariance's.
    factor = _root_in_own_units(precision[::-1, ::-1], eps)
    if factor is None:
        raise _indefinite("precision", precision, linalg.eigvalsh(precision)[0])
    if factor.shape[1] < len(factor):
        raise SingularPrecision(precision, eps)
    root = np.ascontiguousarray(lower_inverse(factor).T[::-1, ::-1])
    if is_single and _is_held_by_rounding(precision, root):
        raise SingularPrecision(precision, eps)
    return root


def split_precision(precision: Array, eps: float) -> tuple[Array, Array]:
    """Of a singular one: the root of a generalised inverse, and a basis of the null space."""
    scale = _scales(precision)
    values, vectors = linalg.eigh(precision / scale / scale[:, None], check_finite=False)
    vectors = vectors / scale[:, None]
    is_null = values <= max(4 * len(values) * _EPS * values[-1], -2 * values[0], eps * values[-1])
    is_null[0] = True
    return vectors[:, ~is_null] / np.sqrt(values[~is_null]), vectors[:, is_null]


def check_factor(L: Array) -> None:
    above = np.triu(L, 1) != 0
    if above.any():
        where, index = place("L", above)
        raise ValueError(
            f"L must be lower triangular, but {where} is {L[index]}. Transpose an upper factor, "
            "or pass a covariance as Sigma=."
        )
    if (np.diag(L) <= 0).any():
        k = int(np.argmax(np.diag(L) <= 0))
        raise ValueError(f"L[{k}, {k}] is {L[k, k]} but must be positive. Pass a singular matrix as Sigma=.")

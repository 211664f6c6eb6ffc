"""Checking and factoring a covariance, given as itself, its Cholesky factor or its inverse.

A *root* of Sigma is any R with R R' = Sigma. It is the Cholesky factor if Sigma has full rank, and else has
as many columns as the rank. `rounding.py` decides which flaws are forgiven, by the entries' rounding `eps`.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._base.inputs import place
from .._base.types import Array
from . import rounding
from .rounding import DOUBLE_EPS

_LEAST_PIVOT = 1e-4  # of a correlation matrix's factor; a smaller one may be a rounded 0


class SingularPrecision(ValueError):
    """It has no covariance, though a region may still make its law proper."""

    def __init__(self, matrix: Array | None = None, eps: float = DOUBLE_EPS) -> None:
        super().__init__("precision is singular, so no covariance matches it. It must be positive definite.")
        self.matrix = matrix
        self.eps = eps


def triangular_root(root: Array) -> Array:
    """The Cholesky factor of `root @ root.T`, without forming that product."""
    upper = linalg.qr(root.T, mode="r", check_finite=False)[0][: len(root)]
    return np.ascontiguousarray(upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0))


def lower_inverse(factor: Array) -> Array:
    return np.ascontiguousarray(linalg.lapack.dtrtri(factor.T, lower=0)[0].T)


def _symmetric(name: str, matrix: Array, eps: float) -> Array:
    if np.array_equal(matrix, matrix.T):
        return matrix
    is_asymmetric = rounding.asymmetric_entries(matrix, eps)
    if is_asymmetric.any():
        where, (i, j) = place(name, is_asymmetric)
        raise ValueError(
            f"{name} is not symmetric: {where} is {matrix[i, j]} but {name}[{j}, {i}] is {matrix[j, i]}. "
            "Pass a Cholesky factor as L=."
        )
    return matrix / 2 + matrix.T / 2


def _root_by_eigenvectors(values: Array, vectors: Array) -> Array:
    """A negative eigenvalue is rounding, and so is a positive one that is no larger."""
    kept = values > max(rounding.eigenvalue_noise(values), -values[0])
    return vectors[:, kept] * np.sqrt(values[kept])


def _root_of_correlation(correlation: Array, eps: float) -> Array | None:
    """None if it is indefinite."""
    factor, has_failed = linalg.lapack.dpotrf(correlation, lower=1, clean=1)
    if not has_failed and np.diag(factor).min() > _LEAST_PIVOT:
        return factor
    values, vectors = linalg.eigh(correlation, check_finite=False)
    if values[0] < -rounding.tolerance(eps) * values[-1]:
        return None
    root = _root_by_eigenvectors(values, vectors)
    if root.shape[1] < len(root):
        return root
    return triangular_root(root) if has_failed else factor


def _root_in_own_units(matrix: Array, eps: float) -> Array | None:
    """By way of its correlations, so that no coordinate is lost for being small. None if it is indefinite."""
    root = _root_of_correlation(rounding.in_own_units(matrix), eps)
    sds = np.sqrt(np.diag(matrix).clip(0))
    return None if root is None else np.ascontiguousarray(sds[:, None] * root)


def _indefinite(name: str, matrix: Array, least: float) -> ValueError:
    k = int(np.argmin(np.diag(matrix)))
    fault = (
        f"{name}[{k}, {k}] is {matrix[k, k]}" if matrix[k, k] < 0 else f"its least eigenvalue is {least:.3g}"
    )
    jitter = 1.2 * max(-least, len(matrix) * DOUBLE_EPS * np.abs(matrix).max())
    return ValueError(
        f"{name} is not positive semi-definite: {fault}. Check its entries, and give them unrounded. "
        f"A jitter of {jitter:.2g} on the diagonal would mend it."
    )


def root_of_covariance(Sigma: Array, eps: float = DOUBLE_EPS) -> Array:
    Sigma = _symmetric("Sigma", Sigma, eps)
    root = _root_in_own_units(Sigma, eps)
    if root is not None:
        return root
    # Variances that are nothing but rounding have senseless correlations, so judge it in the given units.
    values, vectors = linalg.eigh(Sigma, check_finite=False)
    if not rounding.is_indefinite_by_rounding(Sigma, values, eps):
        raise _indefinite("Sigma", Sigma, values[0])
    root = _root_by_eigenvectors(values, vectors)
    root[np.diag(Sigma) <= -values[0]] = 0  # those coordinates are constants
    return np.ascontiguousarray(root)


def root_of_precision(precision: Array, eps: float = DOUBLE_EPS) -> Array:
    """The root of its inverse. One that was singular before it was rounded counts as singular."""
    is_single = eps > DOUBLE_EPS and rounding.is_rounded(precision)
    precision = _symmetric("precision", precision, eps)
    if is_single and (excess := rounding.rounded_row_sums(precision)).any():
        raise SingularPrecision(precision - np.diag(excess), eps)
    # In reverse order, the inverse of the precision's factor is the covariance's.
    factor = _root_in_own_units(precision[::-1, ::-1], eps)
    if factor is None:
        raise _indefinite("precision", precision, linalg.eigvalsh(precision)[0])
    if factor.shape[1] < len(factor):
        raise SingularPrecision(precision, eps)
    root = np.ascontiguousarray(lower_inverse(factor).T[::-1, ::-1])
    if is_single and rounding.is_singular_but_for_rounding(precision, root):
        raise SingularPrecision(precision, eps)
    return root


def split_precision(precision: Array, eps: float) -> tuple[Array, Array]:
    """Of a singular one: the root of a generalised inverse, and a basis of the null space."""
    values, vectors = linalg.eigh(rounding.in_own_units(precision), check_finite=False)
    vectors = vectors / rounding.scales(precision)[:, None]
    is_null = values <= max(rounding.eigenvalue_noise(values), -2 * values[0], eps * values[-1])
    is_null[0] = True  # since it is known to be singular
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

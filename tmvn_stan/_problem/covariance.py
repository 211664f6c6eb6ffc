"""Checking and factoring a covariance, given as itself, its Cholesky factor or its inverse."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._base.inputs import place
from .._base.types import Array

_EPS = float(np.finfo(float).eps)


def triangular_root(root: Array) -> Array:
    """The Cholesky factor of `root @ root.T`, without forming that product."""
    upper = linalg.qr(root.T, mode="r", check_finite=False)[0][: len(root)]
    return np.ascontiguousarray(upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0))


def lower_inverse(factor: Array) -> Array:
    return np.ascontiguousarray(linalg.lapack.dtrtri(factor.T, lower=0)[0].T)


def _unit_diagonal(name: str, matrix: Array) -> tuple[Array, Array]:
    """A symmetric matrix scaled to a unit diagonal, and the scales; so no check depends on units."""
    diagonal = np.diag(matrix)
    if (diagonal < 0).any():
        k = int(np.argmax(diagonal < 0))
        raise ValueError(
            f"{name}[{k}, {k}] is {diagonal[k]}, so {name} is not positive semi-definite. "
            "Its diagonal cannot be negative."
        )
    scale = np.sqrt(diagonal)
    divisor = np.where(scale > 0, scale, scale.max() or 1.0)
    unit = matrix / divisor / divisor[:, None]
    skewed = np.abs(unit - unit.T) > 1e-6
    if skewed.any():
        where, (i, j) = place(name, skewed)
        raise ValueError(
            f"{name} is not symmetric: {where} is {matrix[i, j]} but {name}[{j}, {i}] is {matrix[j, i]}. "
            "Pass a Cholesky factor as L=."
        )
    return (unit + unit.T) / 2, scale


def _unit_root(name: str, unit: Array) -> Array:
    """The Cholesky factor or, if `unit` is singular, a root with as many columns as its rank."""
    factor, failed = linalg.lapack.dpotrf(unit, lower=1, clean=1)
    if not failed and np.diag(factor).min() > 1e-4:
        return factor
    values, vectors = linalg.eigh(unit, check_finite=False)
    if values[0] < -1e-10 * values[-1]:
        raise ValueError(
            f"{name} is not positive semi-definite: scaled to a unit diagonal, its least eigenvalue is "
            f"{values[0]:.3g}. Check its entries, and give them unrounded."
        )
    kept = values > 4 * len(unit) * _EPS * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept])
    if not kept.all():
        return root
    return triangular_root(root) if failed else factor


def root_of_covariance(Sigma: Array) -> Array:
    unit, scale = _unit_diagonal("Sigma", Sigma)
    return np.ascontiguousarray(scale[:, None] * _unit_root("Sigma", unit))


def root_of_precision(precision: Array) -> Array:
    unit, scale = _unit_diagonal("precision", precision)
    # In reverse order, the inverse of the precision's factor is the covariance's.
    factor = _unit_root("precision", unit[::-1, ::-1])
    if factor.shape[1] < len(factor):
        raise ValueError("precision is singular, so no covariance matches it. It must be positive definite.")
    return np.ascontiguousarray(lower_inverse(factor).T[::-1, ::-1] / scale[:, None])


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

"""A box under a sparse precision matrix, which stays sparse."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.errors import NotApplicableError
from .._base.limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION, MAX_SPARSE_ENTRIES, check_limit
from .._base.types import Array, Indices
from .covariance import root_of_precision
from .sparse_factor import Factor, factorise, prove_definite
from .statement import Problem, make_problem


class Field(NamedTuple):
    """The cells that are not observed, measured from `mu`: x' precision x - 2 pull' x + rest is the
    squared distance of the whole vector, whose `dim` counts the observed cells too."""

    sites: Indices
    precision: sparse.csr_array
    pull: Array
    rest: float
    lower: Array
    upper: Array
    df: float
    dim: int


@dataclass(frozen=True, eq=False)
class SparseProblem:
    statement: Problem  # with no root
    precision: sparse.csr_array
    known_factor: Factor | None

    @cached_property
    def factor(self) -> Factor:
        return self.known_factor or factorise(self.precision)

    @property
    def observed(self) -> np.ndarray:
        return self.statement.lower == self.statement.upper

    @property
    def fits_densely(self) -> bool:
        return self.statement.dim <= MAX_DIMENSION

    def field(self) -> Field:
        given, observed = self.statement, self.observed
        sites, known = np.flatnonzero(~observed), np.where(observed, given.lower - given.mu, 0.0)
        pull = -(self.precision @ known)
        free = self.precision[sites][:, sites] if observed.any() else self.precision
        low, high = (given.lower - given.mu)[sites], (given.upper - given.mu)[sites]
        return Field(sites, free, pull[sites], float(-known @ pull), low, high, given.df, given.dim)

    def dense(self) -> Problem:
        if not self.fits_densely:
            raise NotApplicableError(
                f"This call needs dense algebra, and the dimension is {self.statement.dim:,}, "
                "past its limit of "
                f"{MAX_DIMENSION:,}. A sparse precision of any size has sample(method='gibbs'), mean(), "
                "std() "
                "and log_probability()."
            )
        return replace(self.statement, root=root_of_precision(self.precision.toarray()))


def _checked(given: Any) -> sparse.csr_array:
    if given.dtype.kind not in "fiub":
        raise ValueError(f"precision must be real numbers (found {given.dtype}).")
    matrix = sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        at = int(np.argmin(np.isfinite(matrix.data)))
        row = np.searchsorted(matrix.indptr, at, "right") - 1
        raise ValueError(
            f"precision[{row}, {matrix.indices[at]}] is {matrix.data[at]}. Give a finite number."
        )
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        k = int(np.argmin(diagonal))
        raise ValueError(f"precision[{k}, {k}] is {diagonal[k]:g}, so it is not positive definite.")
    skew = sparse.coo_array(matrix - matrix.T)
    if skew.nnz:
        sizes = np.abs(skew.data) / np.sqrt(diagonal[skew.row] * diagonal[skew.col])
        i, j = skew.row[sizes.argmax()], skew.col[sizes.argmax()]
        if sizes.max() > (1e-5 if given.dtype == np.float32 else 1e-8):
            raise ValueError(
                f"precision is not symmetric: precision[{i}, {j}] is {matrix[i, j]:.9g} but precision[{j}, "
                f"{i}] "
                f"is {matrix[j, i]:.9g}. Give both triangles."
            )
        matrix = (matrix + matrix.T) / 2
    matrix.eliminate_zeros()
    # SuperLU and the kernels take 32-bit indices.
    return sparse.csr_array(
        (matrix.data, *(a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)))
    )


def make_sparse_problem(mu: Any, precision: Any, lower: Any, upper: Any, df: Any) -> SparseProblem:
    dim = precision.shape[0]
    if precision.shape != (dim, dim):
        raise ValueError(f"precision has shape {precision.shape}; give a square matrix.")
    check_limit("The dimension", dim, MAX_SPARSE_DIMENSION)
    check_limit("The number of entries in precision", precision.nnz, MAX_SPARSE_ENTRIES)
    statement = make_problem(mu, precision=precision, lower=lower, upper=upper, df=df, factored=False)
    matrix, factor = _checked(precision), getattr(precision, "factor", None)
    trusted = isinstance(factor, Factor) and len(factor.order) == dim and factor.is_of(matrix)
    return SparseProblem(statement, matrix, factor if trusted else prove_definite(matrix))

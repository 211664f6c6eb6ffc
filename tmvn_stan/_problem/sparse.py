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
from .covariance import SingularPrecision, root_of_precision
from .intrinsic import proper_problem
from .rounding import is_rounded, rounded_row_sums
from .sparse_factor import Factor, check_flattest_wave, factorise, level_parts, prove_definite, prove_held
from .statement import Problem

_FAINT = 1e-9  # a ridge that lifts a semi-definite matrix clear of rounding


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
    is_intrinsic: bool = False  # whether the precision is singular
    has_fixed_sum: bool = False  # at that of the mean; then there are no bounds

    @cached_property
    def factor(self) -> Factor:
        if self.is_intrinsic:
            raise SingularPrecision()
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
        given, matrix = self.statement, self.precision.toarray()
        if self.has_fixed_sum:
            total = np.array([given.mu.sum()])
            given = replace(given, D=np.ones((1, given.dim)), lower=total, upper=total, row_labels=None)
        if self.is_intrinsic:
            return proper_problem(given, matrix, 0.0)
        return replace(given, root=root_of_precision(matrix))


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
    if diagonal.min() == 0 and not abs(matrix[diagonal == 0]).sum():
        raise SingularPrecision()
    if diagonal.min() <= 0:
        k = int(np.argmin(diagonal))
        raise ValueError(f"precision[{k}, {k}] is {diagonal[k]:g}, so it is not positive definite.")
    is_single = is_rounded(matrix.data)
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
    if is_single:
        matrix = sparse.csr_array(matrix - sparse.diags_array(rounded_row_sums(matrix)))
    # SuperLU and the kernels take 32-bit indices.
    return sparse.csr_array(
        (matrix.data, *(a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)))
    )


def _intrinsic(statement: Problem, matrix: sparse.csr_array) -> SparseProblem:
    """It is proper if the precision is definite once the cells with two bounds are held still."""
    prove_definite(sparse.csr_array(matrix + sparse.diags_array(_FAINT * matrix.diagonal())))
    loose = np.flatnonzero(np.isinf(statement.upper - statement.lower))
    if len(loose):
        prove_held(matrix[loose][:, loose])
    return SparseProblem(statement, matrix, None, is_intrinsic=True)


def _with_fixed_sum(statement: Problem, matrix: sparse.csr_array) -> SparseProblem | None:
    assert statement.D is not None
    weights = statement.D[0]
    if not (weights[0] and (weights == weights[0]).all() and statement.lower[0] == statement.upper[0]):
        return None
    if level_parts(matrix) != (1, 1):
        return None
    prove_held(matrix[1:, 1:])
    mean = statement.mu - statement.mu.mean() + statement.lower[0] / weights.sum()
    free = np.full(statement.dim, np.inf)
    box = replace(statement, mu=mean, D=None, lower=-free, upper=free, row_labels=statement.labels)
    return SparseProblem(box, matrix, None, is_intrinsic=True, has_fixed_sum=True)


def make_sparse_problem(statement: Problem, precision: Any) -> SparseProblem | None:
    """None unless it is a box, or an intrinsic field with a fixed sum.

    Raises SingularPrecision if it cannot show that the law is proper.
    """
    dim = precision.shape[0]
    if statement.D is not None:
        return _with_fixed_sum(statement, _checked(precision)) if len(statement.D) == 1 else None
    matrix, factor = _checked(precision), getattr(precision, "factor", None)
    if isinstance(factor, Factor) and len(factor.order) == dim and factor.is_of(matrix):
        return SparseProblem(statement, matrix, factor)
    try:
        factor = prove_definite(matrix)
        if factor is not None and is_rounded(matrix.data):
            check_flattest_wave(matrix, factor)
        return SparseProblem(statement, matrix, factor)
    except SingularPrecision:
        return _intrinsic(statement, matrix)


def check_sparse_size(precision: Any) -> None:
    dim = precision.shape[0]
    if precision.shape != (dim, dim):
        raise ValueError(f"precision has shape {precision.shape}; give a square matrix.")
    check_limit("The dimension", dim, MAX_SPARSE_DIMENSION)
    check_limit("The number of entries in precision", precision.nnz, MAX_SPARSE_ENTRIES)

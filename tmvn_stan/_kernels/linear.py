"""Dense linear algebra for matrices too small, or too often met, for a call to LAPACK."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .jit import allocating, kernel, looping, vectorised


@vectorised
def row_dot(matrix: Array, row: int, vector: Array, count: int) -> float:
    """matrix[row, :count] @ vector[:count]"""
    total = 0.0
    for j in range(count):
        total += matrix[row, j] * vector[j]
    return total


@vectorised
def rows_dot(matrix: Array, first: int, second: int, count: int) -> float:
    """matrix[first, :count] @ matrix[second, :count]"""
    total = 0.0
    for j in range(count):
        total += matrix[first, j] * matrix[second, j]
    return total


@vectorised
def add_row(vector: Array, factor: float, matrix: Array, row: int, count: int) -> None:
    """vector[:count] += factor * matrix[row, :count]"""
    for j in range(count):
        vector[j] += factor * matrix[row, j]


@vectorised
def copy_to_row(matrix: Array, row: int, vector: Array) -> None:
    for j in range(matrix.shape[1]):
        matrix[row, j] = vector[j]


@kernel
def solve_shifted(matrix: Array, shift: Array, vector: Array, factor: Array) -> None:
    """Overwrite `vector` with inv(matrix + diag(shift)) vector, by Cholesky into `factor`."""
    size = len(vector)
    for i in range(size):
        for j in range(i):
            factor[i, j] = (matrix[i, j] - rows_dot(factor, i, j, j)) * factor[j, j]
        diagonal = matrix[i, i] + shift[i]
        # The reciprocal is stored. The floor keeps a matrix that rounding made indefinite usable.
        factor[i, i] = 1.0 / math.sqrt(max(diagonal - rows_dot(factor, i, i, i), 1e-14 * diagonal))
        vector[i] = (vector[i] - row_dot(factor, i, vector, i)) * factor[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] *= factor[i, i]
        add_row(vector, -vector[i], factor, i, i)


@allocating
def unit_precision(unit_factor: Array) -> Array:
    """The lower triangle of inv(C C'), for C lower triangular with a unit diagonal."""
    size = len(unit_factor)
    columns = np.zeros((size, size))  # those of inv(C), in reverse, so that each one's zeros come last
    work = np.zeros(size)
    for i in range(size):
        work[i] = 1.0
        for k in range(i + 1, size):
            work[k] = -row_dot(unit_factor, k, work, k)
        for k in range(i, size):
            columns[i, size - 1 - k] = work[k]
        work[i] = 0.0
    precision = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            precision[i, j] = rows_dot(columns, i, j, size - i)
    return precision


@kernel
def cholesky(matrix: Array, size: int) -> bool:
    """Factor the leading lower triangle in place. False if it is not positive definite."""
    for i in range(size):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - rows_dot(matrix, i, j, j)) / matrix[j, j]
        pivot = matrix[i, i] - rows_dot(matrix, i, i, i)
        if not pivot > 0.0:
            return False
        matrix[i, i] = math.sqrt(pivot)
    return True


@kernel
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    for i in range(size):
        vector[i] = (vector[i] - row_dot(factor, i, vector, i)) / factor[i, i]


@kernel
def solve_transposed(factor: Array, vector: Array, size: int) -> None:
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        add_row(vector, -vector[i], factor, i, i)


@looping
def dot(first: Array, second: Array) -> float:
    """Over the first's length."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@looping
def add_scaled(out: Array, factor: float, values: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@looping
def multiply(values: Array, factors: Array) -> None:
    """In place, over the factors' length."""
    for i in range(len(factors)):
        values[i] *= factors[i]


@looping
def add_products(out: Array, factor: float, first: Array, second: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * first[i] * second[i]


@looping
def sum_of(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@looping
def add_rows(weights: Array, matrix: Array, count: int, out: Array) -> None:
    """out += weights[:count] @ matrix[:count], for long rows."""
    for quad in range(count // 4):
        j = 4 * quad
        w0, w1, w2, w3 = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        for i in range(len(out)):
            out[i] += (
                w0 * matrix[j, i] + w1 * matrix[j + 1, i] + w2 * matrix[j + 2, i] + w3 * matrix[j + 3, i]
            )
    for j in range(count - count % 4, count):
        add_row(out, weights[j], matrix, j, len(out))


@looping
def project_rows(matrix: Array, count: int, vector: Array, out: Array) -> None:
    """out[:count] = matrix[:count] @ vector, for long rows."""
    for quad in range(count // 4):
        j, t0, t1, t2, t3 = 4 * quad, 0.0, 0.0, 0.0, 0.0
        for i in range(len(vector)):
            t0, t1 = t0 + matrix[j, i] * vector[i], t1 + matrix[j + 1, i] * vector[i]
            t2, t3 = t2 + matrix[j + 2, i] * vector[i], t3 + matrix[j + 3, i] * vector[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = t0, t1, t2, t3
    for j in range(count - count % 4, count):
        out[j] = row_dot(matrix, j, vector, len(vector))

"""The checked, immutable statement of a problem, in the caller's coordinates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.inputs import as_array, as_bound, as_positive, as_vector, check_bounds, place
from .._base.labels import aligned, axis_labels, check_unique, first_labels, row_labels
from .._base.limits import MAX_CONSTRAINTS, MAX_DIMENSION, check_limit
from .._base.types import Array, Labels
from . import covariance
from .rounding import eps_of

_NORMAL_FROM_DF = 1e15  # past this, doubles cannot tell the mixing variable's square from 1


@dataclass(frozen=True, eq=False)
class Problem:
    """x ~ t(df, mu, root root') subject to lower <= D x <= upper; normal if df is infinite."""

    mu: Array
    root: Array  # the Cholesky factor if square; fewer columns than rows if singular
    lower: Array
    upper: Array
    D: Array | None = None
    df: float = math.inf
    labels: Labels = None
    row_labels: Labels = None

    @property
    def dim(self) -> int:
        return len(self.mu)

    @property
    def rows(self) -> Array:
        return np.eye(self.dim) if self.D is None else self.D

    def contains(self, x: Array) -> Any:
        """Whether each point meets the constraints; through D, to rounding."""
        if self.D is None:
            return ((x >= self.lower) & (x <= self.upper)).all(axis=-1)
        values = x @ self.D.T
        slack = 1e-12 * ((np.abs(x) + np.abs(self.mu)) @ np.abs(self.D).T)
        return ((values >= self.lower - slack) & (values <= self.upper + slack)).all(axis=-1)


def as_df(df: Any) -> float:
    df = as_positive("df", df, below=None)
    return math.inf if df > _NORMAL_FROM_DF else df


def _length(value: Any, axis: int) -> int:
    """An axis's length, without converting a large array; 1 for a scalar or anything malformed."""
    try:
        return int((np.shape(value) or (1,))[axis])
    except ValueError:
        return 1


def _root(name: str, spread: Any, dim: int, labels: Labels) -> Array:
    check_limit("The dimension", dim, MAX_DIMENSION)
    if _is_frame(spread) and axis_labels(spread, 0) is None and spread.shape[0] == spread.shape[1]:
        import pandas as pd

        columns = list(axis_labels(spread, 1) or ())  # a square matrix's rows follow its columns
        spread = pd.DataFrame(as_array(name, spread), columns, columns)
    own = axis_labels(spread, 0)
    if name != "L" and row_labels(spread) is not None:
        spread = aligned(name, spread, 0, labels)
        if _is_frame(spread):
            spread = aligned(name, spread, 1, labels)
        elif own != labels and spread.shape[1] == dim:
            spread = spread[:, [(own or ()).index(label) for label in labels or ()]]
    matrix = as_array(name, spread)
    if matrix.shape in ((), (1,)):
        matrix = matrix * np.eye(dim)
    if matrix.shape != (dim, dim) or dim == 0:
        raise ValueError(
            f"{name} has shape {matrix.shape}; give a scalar or a square matrix with at least one row. "
            f"For independent coordinates, use numpy.diag."
        )
    if name == "Sigma":
        return covariance.root_of_covariance(matrix, eps_of(spread, matrix))
    if name == "precision":
        return covariance.root_of_precision(matrix, eps_of(spread, matrix))
    covariance.check_factor(matrix)
    if own in (None, labels):
        return matrix
    return covariance.triangular_root(as_array(name, aligned(name, spread, 0, labels)))


def _is_frame(value: Any) -> bool:
    return axis_labels(value, 1) is not None


def _spread_labels(spread: Any) -> Labels:
    return first_labels(row_labels(spread), axis_labels(spread, 1))


def _constraint_matrix(D: Any, dim: int, labels: Labels) -> Array:
    check_limit("The number of rows of D", _length(D, 0), MAX_CONSTRAINTS)
    matrix = np.atleast_2d(as_array("D", aligned("D", D, -1, labels)))
    if matrix.ndim != 2 or matrix.shape[1] != dim:
        raise ValueError(f"D has shape {matrix.shape}; give a row for each constraint, with {dim} columns.")
    return matrix


def make_problem(
    mu: Any,
    Sigma: Any = None,
    *,
    L: Any = None,
    precision: Any = None,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    df: Any = math.inf,
    factored: bool = True,
) -> Problem:
    """Check a user's arguments, once. Unless `factored` the matrix is left unread, and the root is empty."""
    given = {k: v for k, v in {"Sigma": Sigma, "L": L, "precision": precision}.items() if v is not None}
    if len(given) != 1:
        raise ValueError(f"Give exactly one of Sigma, L and precision; got {' and '.join(given) or 'none'}.")
    ((name, spread),) = given.items()
    df = as_df(df)

    sized = (lower, upper) if D is None else (D,)
    labels = first_labels(axis_labels(mu, 0), _spread_labels(spread), *(axis_labels(v, -1) for v in sized))
    check_unique(labels)
    dim = _length(spread, 0)
    if dim == 1 and np.ndim(as_array(name, spread)) < 2:
        dim = max(_length(value, -1) for value in (mu, *sized))
    root = _root(name, spread, dim, labels) if factored else np.empty((dim, 0))
    mean = as_vector("mu", as_array("mu", mu), dim, name)
    if labels is not None and len(labels) != dim:
        raise ValueError(f"There are {len(labels)} labels for {dim} coordinates. Label each one.")

    if D is None:
        matrix, bound_labels, count, match = None, labels, dim, name
    else:
        matrix = _constraint_matrix(D, dim, labels)
        bound_labels = first_labels(row_labels(D), axis_labels(lower, 0), axis_labels(upper, 0))
        count, match = len(matrix), "the rows of D"
    low, high = (
        as_vector(side, as_bound(side, aligned(side, bound, 0, bound_labels)), count, match)
        for side, bound in (("lower", lower), ("upper", upper))
    )
    check_bounds(low, high)
    return Problem(mean, root, low, high, matrix, df, labels, bound_labels)


def bounds_from_signs(mu: Any, L: Any, b: Any, s: Any) -> tuple[Any, Any]:
    """Goodrich's `b` and `s` as lower and upper bounds."""
    labels = first_labels(axis_labels(mu, 0), _spread_labels(L), axis_labels(b, 0), axis_labels(s, 0))
    dim = max(_length(L, 0), _length(mu, 0))
    if dim == 1:
        dim = max(_length(b, 0), _length(s, 0))
    signs = as_vector("s", as_array("s", aligned("s", s, 0, labels)), dim, "mu and L")
    bound = as_array("b", aligned("b", b, 0, labels), infinite=True, missing=True)
    bound = as_vector("b", bound, dim, "mu and L")
    if not np.isin(signs, (-1, 0, 1)).all():
        where, index = place("s", ~np.isin(signs, (-1, 0, 1)))
        raise ValueError(
            f"{where} is {signs[index]:g}; use -1 for an upper bound, 1 for a lower, 0 for none."
        )
    if (np.isnan(bound) & (signs != 0)).any():
        where, _ = place("b", np.isnan(bound) & (signs != 0))
        raise ValueError(f"{where} is NaN. Give a bound, or set its s to 0.")
    lower, upper = np.where(signs == 1, bound, -np.inf), np.where(signs == -1, bound, np.inf)
    if labels is None or len(labels) != dim:
        return lower, upper
    import pandas as pd

    return pd.Series(lower, index=list(labels)), pd.Series(upper, index=list(labels))

"""From a distribution's arguments to its problem: dense or sparse, with a covariance or intrinsic."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._problem.covariance import SingularPrecision
from .._problem.intrinsic import improper, proper_problem
from .._problem.sparse import SparseProblem, check_sparse_size, make_sparse_problem
from .._problem.statement import Problem, make_problem

LEAST_SPARSE_DIMENSION = 300
_MOST_DENSE_TEST = 2500  # of whether bounds on one side make an intrinsic law proper


class Reading(NamedTuple):
    problem: Problem  # with no root, if it is sparse
    field: SparseProblem | None
    is_intrinsic: bool


def _may_stay_sparse(precision: Any, D: Any) -> bool:
    if not issparse(precision) or precision.shape[0] < LEAST_SPARSE_DIMENSION:
        return False
    if D is None:
        return True
    try:
        return np.shape(D) in ((precision.shape[0],), (1, precision.shape[0]))
    except ValueError:  # ragged, which the dense path names
        return False


def read_problem(mu: Any, Sigma: Any, arguments: dict[str, Any]) -> Reading:
    precision = arguments["precision"]
    if _may_stay_sparse(precision, arguments["D"]):
        check_sparse_size(precision)
        statement = make_problem(mu, Sigma, **arguments, factored=False)
        try:
            field = make_sparse_problem(statement, precision)
        except SingularPrecision:
            is_bounded = np.isfinite(statement.lower).any() or np.isfinite(statement.upper).any()
            if statement.dim > _MOST_DENSE_TEST or not is_bounded:
                raise improper() from None
            field = None  # the dense test is the finer
        if field is not None:
            return Reading(statement, field, field.is_intrinsic)
    try:
        return Reading(make_problem(mu, Sigma, **arguments), None, False)
    except SingularPrecision as singular:
        assert singular.matrix is not None
        statement = make_problem(mu, Sigma, **arguments, factored=False)
        return Reading(proper_problem(statement, singular.matrix, singular.eps), None, True)

"""The outcomes and covariates of a model, checked and labelled."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.inputs import as_array
from ..._base.labels import aligned, as_pandas, axis_labels, check_unique, is_a
from ..._base.limits import MAX_MODEL_CELLS, MAX_OUTCOMES, check_limit
from ..._base.types import Array, Labels


@dataclass(frozen=True)
class Design:
    """`X` is (N, K, P) if the outcomes share their coefficients, and else (N, 1, P)."""

    X: Array
    shared: bool
    outcomes: Sequence[Hashable]
    covariates: Sequence[Hashable]
    index: Labels


def as_outcomes(name: str, y: Any, **allowed: bool) -> Array:
    values = as_array(name, y, **allowed)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(
            f"{name} has shape {values.shape}; give a row for each case and a column for each outcome."
        )
    check_limit("The number of outcomes", values[0].size, MAX_OUTCOMES)
    check_limit(f"The number of cells of {name}", values.size, MAX_MODEL_CELLS)
    return values.reshape(len(values), -1)


def _warn_of_categories(X: Any) -> None:
    table = as_pandas(X)
    table = table.to_frame() if is_a(table, "pandas", "Series") else table
    for name, column in table.items() if is_a(table, "pandas", "DataFrame") else ():
        if column.dtype == "category" and column.nunique() > 2:
            as_array("X", column)
            warn(
                f"The column {name!r} of X is categorical, but its {column.nunique()} levels are taken as "
                "numbers with one slope. Use pandas.get_dummies or fit_regression, or cast it to float."
            )


def make_design(X: Any, y: Any, shape: tuple[int, ...]) -> Design:
    """For outcomes `y` of shape (N, K), whose labels it takes."""
    count, outcomes = shape
    index = axis_labels(y, 0)
    names = axis_labels(y, 1)
    if not names and outcomes == 1 and getattr(y, "name", None) not in (None, ""):
        names = (y.name,)
    axes = len(getattr(X, "shape", ()))
    covariates = ("intercept",) if X is None else axis_labels(X, -1) if axes > 1 else None
    X = aligned("X", X, 1, axis_labels(y, 1)) if axes == 3 else X
    _warn_of_categories(X)
    matrix = np.ones((count, 1)) if X is None else as_array("X", aligned("X", X, 0, index))
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.shape[:-1] not in ((count,), (count, outcomes)) or matrix.size == 0:
        raise ValueError(
            f"X has shape {matrix.shape}; give ({count}, P) for coefficients by outcome, "
            f"or ({count}, {outcomes}, P) for shared ones."
        )
    check_unique(names)
    check_unique(covariates)
    size = matrix.shape[-1]
    return Design(
        matrix.reshape(count, -1, size),
        matrix.ndim == 3,
        names or range(outcomes),
        covariates or range(size),
        index,
    )


def spans_a_constant(X: Array) -> bool:
    """As an intercept does, or a factor with a column for every level."""
    if X.shape[1] == 0:
        return False
    if X[0].any() and (X[0] == X).all(axis=0)[X[0] != 0].any():
        return True
    sizes = np.linalg.norm(X, axis=0).clip(1e-300)
    weights = np.linalg.lstsq(X.T @ X / np.outer(sizes, sizes), X.sum(axis=0) / sizes, rcond=None)[0]
    return bool(np.abs(X @ (weights / sizes) - 1).max() < 1e-5)

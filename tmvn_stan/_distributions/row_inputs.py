"""Checking and broadcasting the arguments of the row-wise calls."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.inputs import as_array, as_bound, broadcast, check_bounds, place
from .._base.labels import aligned, axis_labels, first_labels, row_labels
from .._base.limits import MAX_ROW_DIMENSION, check_limit, check_output
from .._base.types import Array, Labels
from .._integrate.boxes import Boxes
from .._problem.reduction import reduce_problem
from .._problem.statement import make_problem

_OWN_PROBLEMS = "Use a TruncatedMVN or TruncatedMVT for each row."


class Rows(NamedTuple):
    """The boxes are in the variables `frame @ x`: the rows of D, and then some that have no bounds."""

    boxes: Boxes
    shape: tuple[int, ...]  # the leading axes
    frame: Array | None
    constraints: int


def _stacked_covariances(name: str, given: Any, labels: Labels) -> Array:
    given = aligned(name, given, -2, labels)
    stack = as_array(name, given if name == "L" else aligned(name, given, -1, labels))
    if stack.shape[-1] != stack.shape[-2]:
        raise ValueError(f"{name} has shape {stack.shape}; its last two axes must hold square matrices.")
    if name == "L" and labels is None and np.triu(stack, 1).any():
        raise ValueError(f"L must be lower triangular, but {place('L', np.triu(stack, 1) != 0)[0]} is not 0.")
    stack = stack @ stack.swapaxes(-1, -2) if name == "L" else stack
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", stack))).clip(1e-150)
    unit = stack / scale[..., None] / scale[..., None, :]
    skewed = np.abs(unit - unit.swapaxes(-1, -2)) > 1e-4
    if skewed.any():
        raise ValueError(f"{name} is not symmetric at {place(name, skewed)[0]}. Pass Cholesky factors as L=.")
    stack = stack / 2 + stack.swapaxes(-1, -2) / 2
    try:
        np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(unit)[..., 0]
        where = place(name, least == least.min())[0]
        raise ValueError(
            f"Row-wise calls need a positive definite Sigma, but {where} is not. {_OWN_PROBLEMS}"
        ) from None
    return np.asarray(np.linalg.inv(stack), float) if name == "precision" else stack


def read_rows(mu: Any, spreads: dict[str, Any], lower: Any, upper: Any, D: Any, df: Any) -> Rows:
    labels = first_labels(axis_labels(mu, -1), *(axis_labels(b, -1) for b in (lower, upper) if D is None))
    index = first_labels(*map(row_labels, (mu, lower, upper)))

    def tidy(name: str, value: Any, columns: Any) -> Any:
        value = aligned(name, value, -1, columns)
        return aligned(name, value, 0, index) if row_labels(value) is not None else value

    stacks = {name: value for name, value in spreads.items() if _axes(value) > 2}
    covs = None
    for name, value in stacks.items():
        check_limit("The dimension of a row", np.shape(value)[-1], MAX_ROW_DIMENSION)
        labels = first_labels(labels, axis_labels(value, -2))
        covs = _stacked_covariances(name, aligned(name, value, 0, index), labels)
        spreads = spreads | {name: np.eye(covs.shape[-1])}
    # A scalar Sigma takes its size from mu or the bounds.
    sized = [
        as_array("mu", mu),
        *(as_bound(n, b) for n, b in (("lower", lower), ("upper", upper)) if D is None),
    ]
    zeros: Any = np.zeros(max((each.shape or (1,))[-1] for each in sized))
    if labels is not None:
        import pandas as pd

        zeros = pd.Series(0.0, list(labels))
    check_limit("The dimension of a row", len(zeros), MAX_ROW_DIMENSION)
    problem = make_problem(zeros, **spreads, D=D, df=math.inf if df is None else df)
    check_limit("The dimension of a row", problem.dim, MAX_ROW_DIMENSION)
    reduction, count, dim = reduce_problem(problem), len(problem.lower), problem.dim
    if reduction.rank < dim or len(reduction.rows) < count:
        raise ValueError(
            "Row-wise calls need a positive definite Sigma and linearly independent rows of D. "
            f"{_OWN_PROBLEMS}"
        )
    arrays = {"mu": as_array("mu", tidy("mu", mu, problem.labels))}
    arrays |= {
        n: as_bound(n, tidy(n, b, problem.row_labels)) for n, b in (("lower", lower), ("upper", upper))
    }
    for name, width in zip(arrays, (dim, count, count)):
        if arrays[name].shape[-1:] not in ((), (1,), (width,)):
            raise ValueError(f"{name} has shape {arrays[name].shape}; give (..., {width}) or a scalar.")
    leading = {name: np.atleast_2d(array).shape[:-1] for name, array in arrays.items()}
    leading |= {name: covs.shape[:-2] for name in stacks if covs is not None}
    shape = broadcast({f"the rows of {name}": np.broadcast_to(0.0, own) for name, own in leading.items()})
    check_output(math.prod(shape) * dim * (1 if covs is None else dim))
    mean, low, high = (np.broadcast_to(a, (*shape, w)) for a, w in zip(arrays.values(), (dim, count, count)))
    check_bounds(low, high)
    mean, low, high = (each.reshape(math.prod(shape), each.shape[-1]) for each in (mean, low, high))

    frame = (
        None
        if problem.D is None or reduction.basis is None
        else np.vstack([problem.D, np.linalg.inv(reduction.basis)[count:]])
    )
    if covs is None:
        covs = (reduction.form.root @ reduction.form.root.T)[None]
    else:
        covs = np.broadcast_to(covs if frame is None else frame @ covs @ frame.T, (*shape, dim, dim))
    if frame is not None:
        mean, free = mean @ frame.T, ((0, 0), (0, dim - count))
        low, high = np.pad(low, free, constant_values=-np.inf), np.pad(high, free, constant_values=np.inf)
    return Rows(
        Boxes(np.array(covs.reshape(-1, dim, dim), order="C"), mean, low, high, problem.df),
        shape,
        frame,
        count,
    )


def _axes(value: Any) -> int:
    try:
        return len(np.shape(value))
    except ValueError:  # ragged, which make_problem names
        return 0

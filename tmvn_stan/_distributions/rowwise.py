"""Many problems in one call. They share Sigma and D, and differ row by row in mu and the bounds."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.inputs import as_array, as_bound, as_count, as_positive, as_shape, broadcast, check_bounds
from .._base.labels import aligned, axis_labels, first_labels, row_labels
from .._base.limits import MAX_ROW_DIMENSION, check_limit, check_output
from .._base.types import Array, Seed
from .._integrate.boxes import Boxes
from .._integrate.complement import error_wanted
from .._integrate.probability import COLLAPSED_ERROR
from .._problem.reduction import Reduction, reduce_problem
from .._problem.statement import make_problem
from .._results.estimate import Estimate
from .._running.plan import as_cores, check_executor
from .row_batches import Workers


def _workers(cores: int | None, executor: Executor | None, progress: bool | None) -> Workers:
    check_executor(executor)
    return Workers(as_cores(cores), executor, progress)


def _prepare(
    mu: Any, spreads: dict[str, Any], lower: Any, upper: Any, D: Any, df: Any
) -> tuple[Boxes, Reduction, Array]:
    """The rows as boxes in the variables of a shared reduction, and their locations."""
    labels = first_labels(axis_labels(mu, -1), *(axis_labels(b, -1) for b in (lower, upper) if D is None))
    index = first_labels(*map(row_labels, (mu, lower, upper)))

    def tidy(name: str, value: Any, columns: Any) -> Any:
        value = aligned(name, value, -1, columns)
        return aligned(name, value, 0, index) if row_labels(value) is not None else value

    # A scalar Sigma takes its size from mu or the bounds.
    widths = [(as_array("mu", mu).shape or (1,))[-1]]
    widths += [
        (as_bound(n, b).shape or (1,))[-1] for n, b in (("lower", lower), ("upper", upper)) if D is None
    ]
    zeros: Any = np.zeros(max(widths))
    if labels is not None:
        import pandas as pd

        zeros = pd.Series(0.0, list(labels))
    check_limit("The dimension of a row", len(zeros), MAX_ROW_DIMENSION)
    problem = make_problem(zeros, **spreads, D=D, df=math.inf if df is None else df)
    check_limit("The dimension of a row", problem.dim, MAX_ROW_DIMENSION)
    reduction, count = reduce_problem(problem), len(problem.lower)
    if reduction.rank < problem.dim or len(reduction.rows) < count:
        raise ValueError(
            "Row-wise calls need a positive definite Sigma and linearly independent rows of D. "
            "Use a TruncatedMVN or TruncatedMVT for each row."
        )
    arrays = {"mu": as_array("mu", tidy("mu", mu, problem.labels))}
    arrays |= {
        n: as_bound(n, tidy(n, b, problem.row_labels)) for n, b in (("lower", lower), ("upper", upper))
    }
    for name, width in zip(arrays, (problem.dim, count, count)):
        shape = arrays[name].shape
        if len(shape) > 2 or shape[-1:] not in ((), (1,), (width,)):
            raise ValueError(f"{name} has shape {shape}; give (N, {width}), ({width},) or a scalar.")
    (rows,) = broadcast(
        {f"the rows of {n}": np.broadcast_to(0.0, np.atleast_2d(a).shape[:1]) for n, a in arrays.items()}
    )
    check_output(rows * problem.dim)
    location, low, high = (
        np.broadcast_to(a, (rows, w)) for a, w in zip(arrays.values(), (problem.dim, count, count))
    )
    check_bounds(low, high)
    mean = location
    if problem.D is not None:
        free = ((0, 0), (0, problem.dim - count))
        mean = np.pad(location @ problem.D.T, free)
        low, high = np.pad(low, free, constant_values=-np.inf), np.pad(high, free, constant_values=np.inf)
    root = reduction.form.root
    return Boxes(root @ root.T, mean, low, high, problem.df), reduction, location


def rvs_rows(
    mu: Any,
    Sigma: Any = None,
    *,
    L: Any = None,
    precision: Any = None,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    df: float | None = None,
    size: int | tuple[int, ...] | None = None,
    seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Array:
    """An exact draw for each of N problems, as ``(*size, N, dim)``.

    `mu`, `lower` and `upper` have a row a problem, and broadcast. A cell with ``lower == upper`` is
    observed: it is returned as it is, and the others are drawn given it. `df` makes it a Student-t.
    `cores` and `executor` do not change the draws.
    """
    shape, workers = as_shape("size", size), _workers(cores, executor, progress)
    boxes, reduction, location = _prepare(
        mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, df
    )
    copies = math.prod(shape)
    check_output(copies * location.size)
    if copies == 0:
        return np.empty((*shape, *location.shape))
    draws = workers.draw(boxes, copies, seed).swapaxes(0, 1)
    if reduction.basis is not None:
        draws = location + (draws - boxes.mean) @ reduction.basis.T
    return draws.reshape(*shape, *location.shape)


def log_probability_rows(
    mu: Any,
    Sigma: Any = None,
    *,
    L: Any = None,
    precision: Any = None,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    df: float | None = None,
    density: bool = False,
    rtol: float = 1e-3,
    max_points: int = 2**20,
    seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The log-probability of each of N problems; the estimate's `value` and `error` have size N.

    The problems are as for `rvs_rows`. `rtol` and `max_points` hold for each row; above a probability
    of 0.9, `rtol` is relative to the complement. With ``density=True``
    an observed cell contributes its density, which gives the log-likelihood of censored data.
    Otherwise such a row has probability 0.
    """
    rtol, max_points = as_positive("rtol", rtol), as_count("max_points", max_points)
    workers = _workers(cores, executor, progress)
    boxes, _, _ = _prepare(mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, df)
    value, error = workers.integrate(boxes, rtol, max_points, seed).T.copy()
    observed = (boxes.lower == boxes.upper).any(axis=1)
    if observed.any() and not density:
        value[observed], error[observed] = -np.inf, 0.0
        warn(
            f"{observed.sum():,} rows have a cell with lower == upper, and so probability 0. "
            "See density=True."
        )
    collapsed = ~(error <= np.maximum(COLLAPSED_ERROR, 1e-12 * np.abs(value)))
    if collapsed.any():
        raise RuntimeError(
            f"The weights collapsed in {collapsed.sum():,} rows, row {collapsed.argmax()} first, so their "
            "estimates mean nothing. Raise max_points."
        )
    missed = ~(error <= np.where(observed, max(rtol, 1e-9), error_wanted(value, max(rtol, 1e-9))))
    if missed.any():
        warn(
            f"{missed.sum():,} rows, row {missed.argmax()} first, have an error above rtol={rtol:g}. "
            "Raise max_points."
        )
    return Estimate(value, error, "rows")

"""Many problems in one call. They share D and df, and may differ row by row in all else."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.inputs import as_count, as_positive, as_shape
from .._base.limits import check_output
from .._base.types import Array, Seed
from .._integrate.boxes import Boxes
from .._integrate.complement import error_wanted
from .._integrate.estimators import COLLAPSED_ERROR
from .._results.estimate import Estimate, Gradient
from .._running.plan import as_cores, check_executor
from .row_batches import Workers
from .row_inputs import read_rows


def _workers(cores: int | None, executor: Executor | None, progress: bool | None) -> Workers:
    check_executor(executor)
    return Workers(as_cores(cores), executor, progress)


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

    `mu`, `Sigma` and the bounds may have any leading axes in place of N, which broadcast.
    A cell with ``lower == upper`` is
    observed: it is returned as it is, and the others are drawn given it. `df` makes it a Student-t.
    `cores` and `executor` do not change the draws.

    Examples
    --------
    >>> ts.rvs_rows(np.zeros((1000, 2)), [[1, 0.5], [0.5, 1]], lower=0, seed=1).shape
    (1000, 2)
    """
    shape, workers = as_shape("size", size), _workers(cores, executor, progress)
    rows = read_rows(mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, df)
    copies, (count, dim) = math.prod(shape), rows.boxes.mean.shape
    check_output(copies * count * dim)
    if copies == 0:
        return np.empty((*shape, *rows.shape, dim))
    draws = workers.draw(rows.boxes, copies, seed).swapaxes(0, 1)
    if rows.frame is not None:
        draws = draws @ np.linalg.inv(rows.frame).T
    return draws.reshape(*shape, *rows.shape, dim)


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
    """The log-probability of each of N problems; the estimate's `value` and `error` have the rows' axes.

    The problems are as for `rvs_rows`. `rtol` and `max_points` hold for each row; above a probability
    of 0.9, `rtol` is relative to the complement. With ``density=True``
    an observed cell contributes its density, which gives the log-likelihood of censored data.
    Otherwise such a row has probability 0.

    Examples
    --------
    >>> ts.log_probability_rows([[0, 0], [0, 9]], np.eye(2), lower=0).exp().value.round(3).tolist()
    [0.25, 0.5]
    """
    rtol, max_points = as_positive("rtol", rtol), as_count("max_points", max_points)
    workers = _workers(cores, executor, progress)
    rows = read_rows(mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, df)
    value, error = workers.integrate(rows.boxes, rtol, max_points, seed).T.copy()
    _check(rows.boxes, density, value, error, rtol, error_wanted(value, max(rtol, 1e-9)))
    return Estimate(value.reshape(rows.shape), error.reshape(rows.shape), "rows")


def _check(boxes: Boxes, density: bool, value: Array, error: Array, rtol: float, wanted: Any) -> None:
    """Unless `density`, rows with an observed cell get probability 0, in place."""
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
    missed = ~(error <= np.where(observed, max(rtol, 1e-9), wanted))
    if missed.any():
        warn(
            f"{missed.sum():,} rows, row {missed.argmax()} first, have an error above rtol={rtol:g}. "
            "Raise max_points."
        )


def log_probability_gradient(
    mu: Any,
    Sigma: Any = None,
    *,
    L: Any = None,
    precision: Any = None,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    density: bool = False,
    rtol: float = 1e-3,
    max_points: int = 2**20,
    seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Gradient:
    """`log_probability_rows` for the normal, with each row's gradient in `mu`, `Sigma` and both bounds.

    The result has ``value``, ``error``, ``mu``, ``Sigma``, ``lower`` and ``upper``, with the rows' axes in
    front. ``Sigma`` is symmetric: a symmetric change ``E`` moves the value by ``sum(Sigma * E)``. It is the
    gradient in the covariance however that was given. An observed cell's two bounds each get half of the
    slope in its value. `rtol` is the standard error of the value. Above a probability of 0.8 both come
    from the complement, so the slopes keep their relative precision.

    Examples
    --------
    >>> ts.log_probability_gradient([[0, 0]], np.eye(2), lower=0).mu.round(3).tolist()
    [[0.798, 0.798]]
    """
    rtol, max_points = as_positive("rtol", rtol), as_count("max_points", max_points)
    workers = _workers(cores, executor, progress)
    rows = read_rows(mu, {"Sigma": Sigma, "L": L, "precision": precision}, lower, upper, D, None)
    count, dim = rows.boxes.mean.shape
    check_output(count * dim * dim)
    values, mean, low, high, cov = workers.differentiate(rows.boxes, rtol, max_points, seed)
    (value, error), cov = values.T.copy(), cov.reshape(count, dim, dim)
    _check(rows.boxes, density, value, error, rtol, max(rtol, 1e-9))
    if rows.frame is not None:
        mean, cov = mean @ rows.frame, rows.frame.T @ cov @ rows.frame
        cov = (cov + cov.swapaxes(1, 2)) / 2
    slopes = mean, cov, low[:, : rows.constraints], high[:, : rows.constraints]
    for each in slopes:
        each[value == -np.inf] = 0
    return Gradient(*(each.reshape(*rows.shape, *each.shape[1:]) for each in (value, error, *slopes)))

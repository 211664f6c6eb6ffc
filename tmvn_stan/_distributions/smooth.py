"""What the JAX and PyMC adaptors call: a smooth, deterministic log-probability of plain arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.inputs import as_count, place
from .._base.limits import MAX_ROW_DIMENSION, check_limit
from .._base.types import Array, Indices
from .._integrate.boxes import Boxes
from .._integrate.complement_gradients import on_fixed_points_near_one
from .._integrate.point_counts import check_affordable, is_affordable, point_count
from .._kernels.boxes.row_gradients import Gradients

_MOST_POINTS = 2**20
# A caller may multiply a few rows' values by counts. So they get points as if each stood for so many.
_FEW_ROWS, _FEW_STAND_FOR, _ONE_STANDS_FOR = 64, 100, 5000
_CHEAP_WORK = 2**17  # cells times points of one row, past which that is not done
_MOST_SKEW = 1e-3  # in correlations: above rounding, and above the steps of a check by differences


def as_points(points: int | None) -> int:
    """0 stands for none given, which leaves the choice to `smooth_log_probability`."""
    if points is None:
        return 0
    check_limit("points", as_count("points", points), _MOST_POINTS)
    return int(points)


def _is_skew(cov: Array) -> np.ndarray:
    """For each element of the matrices."""
    sd = np.sqrt(np.abs(np.einsum("...ii->...i", cov)))
    with np.errstate(invalid="ignore"):
        return np.abs(cov - cov.swapaxes(-1, -2)) > _MOST_SKEW * sd[..., None] * sd[..., None, :]


def check_symmetric(Sigma: Any) -> None:
    """For a `Sigma` whose values are known as the model is built."""
    cov = np.asarray(Sigma, float)
    if cov.ndim < 2 or cov.shape[-1] != cov.shape[-2] or not _is_skew(cov).any():
        return
    where, index = place("Sigma", _is_skew(cov))
    mirrored = cov.swapaxes(-1, -2)[index]
    raise ValueError(
        f"Sigma is not symmetric: {where} is {cov[index]:g}, but its mirror image is {mirrored:g}. "
        "If it is a Cholesky factor L, pass L @ L.T."
    )


def row_shape(
    mu: Sequence[int], Sigma: Sequence[int], lower: Sequence[int], upper: Sequence[int]
) -> tuple[int, ...]:
    """The leading axes and then the dimension, from the arguments' shapes."""
    if len(Sigma) < 2 or Sigma[-1] != Sigma[-2] or Sigma[-1] < 1:
        raise ValueError(f"Sigma has shape {tuple(Sigma)}; its last two axes must hold square matrices.")
    check_limit("The dimension of a row", Sigma[-1], MAX_ROW_DIMENSION)
    vectors = {"mu": tuple(mu), "lower": tuple(lower), "upper": tuple(upper)}
    for name, shape in vectors.items():
        if shape[-1:] not in ((), (1,), (Sigma[-1],)):
            raise ValueError(f"{name} has shape {shape}; give (..., {Sigma[-1]}) or a scalar.")
    try:
        return np.broadcast_shapes(tuple(Sigma[:-1]), *vectors.values())
    except ValueError:
        raise ValueError(f"The rows of Sigma, {tuple(Sigma)}, and of {vectors} do not broadcast.") from None


def _scattered(dim: int) -> Indices:
    """The order of chosen points. A series is at its worst in its own, and this leaps by the golden ratio."""
    return np.argsort(np.argsort((np.arange(dim) * (5**0.5 - 1) / 2 + 0.5) % 1))


def order_by_data(y: Array) -> Indices:
    """How to arrange truncated rows' coordinates, so that chosen points take those nearest a bound first."""
    rows = np.ma.masked_invalid(y.reshape(-1, y.shape[-1]))
    dim = rows.shape[1]
    if len(rows) < 3 * dim:
        return np.arange(dim)
    mean = rows.mean(axis=0)
    clearance = np.minimum(mean - rows.min(axis=0), rows.max(axis=0) - mean) / rows.std(axis=0)
    return np.argsort(clearance.filled(np.inf), kind="stable")[np.argsort(_scattered(dim))]


def _reordered(order: Indices, *arrays: Array) -> list[Array]:
    """Each has a leading axis of rows, and then vectors or matrices."""
    return [each.take(order, 1) if each.ndim == 2 else each.take(order, 1).take(order, 2) for each in arrays]


def _chosen_points(boxes: Boxes, sharing: int) -> tuple[int, bool]:
    """The points for boxes that each stand for `sharing` rows, and whether each needs its own."""
    widths = boxes.bounded.sum(axis=1)
    integrals, dim = int((widths > 2).sum()), int(widths.max(initial=0))
    if not integrals:
        return 1, False
    is_many = len(widths) > _FEW_ROWS
    points = point_count(sharing, integrals * sharing, dim)
    # With no order from data, a nearly singular covariance needs more than the rule gives.
    for _ in range(0 if dim <= 5 else 1 if sharing <= 10_000 else 2):
        if is_affordable(2 * points, _MOST_POINTS, integrals, dim):
            points *= 2
    if not is_many:
        rows = _ONE_STANDS_FOR if len(widths) == 1 else _FEW_STAND_FOR
        points = max(points, min(point_count(rows, rows, dim), _CHEAP_WORK // dim))
    check_affordable(points, _MOST_POINTS, integrals * sharing, integrals, dim, "")
    return points, is_many


def _on_chosen_points(boxes: Boxes, *, gradients: bool) -> tuple[Array, Gradients]:
    """Rows that are all the same share one integral."""
    count = len(boxes.mean)
    if count > 1 and all(
        (each == each[0]).all() for each in (boxes.cov, boxes.mean, boxes.lower, boxes.upper)
    ):
        boxes = boxes.rows(slice(1))
    sharing = count // max(len(boxes.mean), 1)
    points, rows_differ = _chosen_points(boxes, sharing)
    if rows_differ:
        boxes = replace(boxes, stream=np.arange(count))
    order = _scattered(boxes.mean.shape[1])
    cov, mean, lower, upper = _reordered(order, boxes.cov, boxes.mean, boxes.lower, boxes.upper)
    boxes = replace(boxes, cov=cov, mean=mean, lower=lower, upper=upper)
    value, in_order = on_fixed_points_near_one(points, boxes, gradients=gradients)
    slopes = Gradients(*_reordered(np.argsort(order), *in_order))
    if sharing <= 1:
        return value, slopes
    return value.repeat(sharing), Gradients(*(each.repeat(sharing, axis=0) for each in slopes))


def smooth_log_probability(
    mu: Any, Sigma: Any, lower: Any, upper: Any, *, points: int, gradients: bool
) -> tuple[Array, ...]:
    """The value and, if wanted, each row's slopes in the four arguments. Nothing but shapes is checked.

    Given points are the same for every row. With 0 they are chosen from the numbers of rows and of bounds.
    """
    shape, cov = row_shape(*map(np.shape, (mu, Sigma, lower, upper))), np.asarray(Sigma, float)
    count, dim = math.prod(shape[:-1]), shape[-1]
    mean, low, high = (
        np.array(np.broadcast_to(np.asarray(each, float), shape), order="C").reshape(count, dim)
        for each in (mu, lower, upper)
    )
    cov = cov if cov.size == dim * dim else np.broadcast_to(cov, (*shape, dim))
    cov = np.array(cov, order="C").reshape(-1, dim, dim)
    cov[_is_skew(cov).any(axis=(1, 2))] = np.nan  # no covariance, just as an indefinite matrix is none
    boxes = Boxes(cov, mean, low, high, stream=np.zeros(count, np.intp))
    if points:
        value, slopes = on_fixed_points_near_one(points, boxes, gradients=gradients)
    else:
        value, slopes = _on_chosen_points(boxes, gradients=gradients)
    return tuple(
        each.reshape(shape[:-1] + each.shape[1:]) for each in (value, *(slopes if gradients else ()))
    )

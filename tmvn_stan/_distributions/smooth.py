"""What the JAX and PyMC adaptors call: a smooth, deterministic log-probability of plain arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.inputs import as_count, place
from .._base.limits import MAX_ROW_DIMENSION, check_limit
from .._base.types import Array
from .._integrate.boxes import Boxes
from .._integrate.complement_gradients import on_fixed_points_near_one

_MOST_POINTS = 2**20
_MOST_SKEW = 1e-3  # in correlations: above rounding, and above the steps of a check by differences


def as_points(points: int) -> int:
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


def smooth_log_probability(
    mu: Any, Sigma: Any, lower: Any, upper: Any, *, points: int, gradients: bool
) -> tuple[Array, ...]:
    """The value and, if wanted, each row's slopes in the four arguments. Nothing but shapes is checked."""
    shape, cov = row_shape(*map(np.shape, (mu, Sigma, lower, upper))), np.asarray(Sigma, float)
    count, dim = math.prod(shape[:-1]), shape[-1]
    mean, low, high = (
        np.array(np.broadcast_to(np.asarray(each, float), shape), order="C").reshape(count, dim)
        for each in (mu, lower, upper)
    )
    cov = cov if cov.size == dim * dim else np.broadcast_to(cov, (*shape, dim))
    cov = np.array(cov, order="C").reshape(-1, dim, dim)
    cov[_is_skew(cov).any(axis=(1, 2))] = np.nan  # no covariance, just as an indefinite matrix is none
    boxes = Boxes(cov, mean, low, high)
    value, slopes = on_fixed_points_near_one(points, boxes, gradients=gradients)
    return tuple(
        each.reshape(shape[:-1] + each.shape[1:]) for each in (value, *(slopes if gradients else ()))
    )

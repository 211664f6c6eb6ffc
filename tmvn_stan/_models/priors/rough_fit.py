"""A quick fit that respects censoring, from which the default priors take their scales.

A limit put in place of a censored value understates the spread: tenfold where 98% are censored.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._base.errors import warn
from ..._base.types import Array
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._problem.describe import listed

_THIN = 1e-6  # an interval of fewer sds counts as observed
# Weak penalties keep the fit finite where the likelihood has no maximum, as when a group has no detects.
_SHIFT_SD = 5.0  # in error sds, of the fitted values from where they start
_SIGMA_WEIGHT = 0.1  # in rows
_PASSES = 4


class Imputed(NamedTuple):
    """A latent value's mean and variance given its cell. The mean is NaN where a cell is missing."""

    mean: Array
    variance: Array

    @classmethod
    def exactly(cls, values: Array) -> Imputed:
        return cls(values, np.zeros(values.shape))


def triangle_of(X: Array, weights: Array) -> Array:
    """T with T'T = X' diag(weights) X, by blocks, so that no copy of a large design is made."""
    triangle = np.empty((0, X.shape[1]))
    block = max(4 * X.shape[1], 2**22 // max(X.shape[1], 1))
    for start in range(0, len(X), block):
        rows = X[start : start + block] * np.sqrt(weights[start : start + block, None])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    return triangle


def moment_root(X: Array, weights: Array) -> Array:
    """R such that X R has unit, uncorrelated columns, as many as its rank, whatever the units of X."""
    triangle = triangle_of(X, weights / weights.sum())
    sizes = np.linalg.norm(triangle, axis=0)
    sizes[sizes == 0] = 1
    _, gains, axes = np.linalg.svd(triangle / sizes, full_matrices=False)
    kept = gains > 1e-10 * gains.max(initial=0)
    return axes[kept].T / gains[kept] / sizes[:, None]


def inverse_variances(X: Array, weights: Array) -> Array:
    """The diagonal of the pseudo-inverse of the covariates' mean cross-products; 1 for a column of zeros."""
    return np.square(moment_root(X, weights)).sum(axis=1) + ~X.any(axis=0)


def warn_of_collinearity(
    X: Array, weights: Array, names: Sequence[Hashable], key: str = "beta_scale"
) -> None:
    """Name the columns, if any, whose coefficients the data cannot tell apart."""
    root = moment_root(X, weights)
    if root.shape[1] == X.shape[1]:
        return
    sizes = np.sqrt(weights @ np.square(X))
    axes = np.linalg.qr(root * sizes[:, None])[0]
    is_dependent = np.square(axes).sum(axis=1) < 1 - 1e-8
    empty = [name for name, size in zip(names, sizes) if size == 0]
    collinear = [name for name, size, is_in in zip(names, sizes, is_dependent) if is_in and size > 0]
    faults = [f"These terms are 0 in every row with data, as in an empty cell: {listed(empty)}."] * bool(
        empty
    )
    faults += [f"These terms are collinear: {listed(collinear)}."] * bool(collinear)
    warn(
        f"{' '.join(faults)} So the default prior decides their coefficients, and any effect that rests on "
        f"them. Drop or merge terms, or set priors={{{key!r}: ...}}."
    )


def projection(X: Array, y: Array, weights: Array) -> Array:
    """The coefficients of least squares."""
    root = moment_root(X, weights)
    return root @ ((weights * y) @ X @ root) / weights.sum()


def recorded_values(lower: Array, upper: Array) -> Array:
    """An interval's middle, a limit itself, or NaN for a missing cell."""
    one_end = np.where(np.isfinite(lower), lower, upper)
    other_end = np.where(np.isfinite(upper), upper, lower)
    return np.where(np.isfinite(one_end), one_end, np.nan) / 2 + other_end / 2


def standard_cells(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """A standard normal's log mass or density between a and b, and its first two moments there."""
    sign = np.where(a + b > 0, -1.0, 1.0)  # mirrored into the lower tail
    low = np.minimum(sign * a, sign * b)
    high = np.maximum(sign * a, sign * b)
    with np.errstate(all="ignore"):
        top = special.log_ndtr(high)
        log_mass = top + np.log(-np.expm1(special.log_ndtr(low) - top))
        at_low, at_high = np.exp(-0.5 * np.square([low, high]) - LOG_SQRT_2PI - log_mass)
        first = sign * (at_low - at_high)
        second = 1 + np.where(at_low > 0, low * at_low, 0) - high * at_high
    is_point = b - a < _THIN
    point = np.where(is_point, a, 0.0)
    return (
        np.where(is_point, -0.5 * point**2, log_mass),
        np.where(is_point, point, first),
        np.where(is_point, point**2, second),
    )


def _maximise(X: Array, root: Array, lower: Array, upper: Array, weights: Array) -> tuple[Array, float]:
    """The fitted values and the error sd, for cells measured from a start of 0 and 1.

    The coordinates are Olsen's (1978), coefficients over the sd, but with the log of the sd's inverse.
    """
    from scipy.optimize import minimize

    is_point = upper - lower < _THIN
    upper = np.where(is_point, lower, upper)
    total = weights.sum()

    def loss(point: Array) -> tuple[float, Array]:
        shifts = point[:-1]
        per_sd = np.exp(point[-1])
        means = X @ (root @ shifts)
        log_mass, first, second = standard_cells(lower * per_sd - means, upper * per_sd - means)
        value = weights @ (log_mass + is_point * point[-1])
        value += _SIGMA_WEIGHT * (point[-1] - per_sd) - 0.5 * (shifts @ shifts) / _SHIFT_SD**2
        in_shifts = (weights * first) @ X @ root - shifts / _SHIFT_SD**2
        in_log = weights @ (1 - second - first * means) + _SIGMA_WEIGHT * (1 - per_sd)
        return -value / total, -np.append(in_shifts, in_log) / total

    bounds = [(None, None)] * root.shape[1] + [(-12, 5)]
    options = {"maxiter": 200, "ftol": 1e-7 / max(total, 10), "gtol": 1e-3 / max(total, 10) ** 0.5}
    point = minimize(
        loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    sd = float(np.exp(-point[-1]))
    return X @ (root @ point[:-1]) * sd, sd


def impute(X: Array, lower: Array, upper: Array, weights: Array) -> Imputed:
    """Under a regression with one error sd, by maximum likelihood. No cell may be missing."""
    recorded = recorded_values(lower, upper)
    if (lower == upper).all():
        return Imputed.exactly(recorded)
    root = moment_root(X, weights)
    fitted = X @ projection(X, recorded, weights)
    sd = float(np.sqrt(np.average((recorded - fitted) ** 2, weights=weights)))
    size = float(np.abs(recorded).max()) or 1.0
    sd = sd if sd > 1e-10 * size else size
    for _ in range(_PASSES):  # a start far too wide, as from a few high limits, needs more than one
        shift, ratio = _maximise(X, root, (lower - fitted) / sd, (upper - fitted) / sd, weights)
        fitted = fitted + sd * shift
        sd *= ratio
        if ratio > 1 / 3:
            break
    _, first, second = standard_cells((lower - fitted) / sd, (upper - fitted) / sd)
    mean = np.clip(fitted + sd * first, lower, upper)
    return Imputed(mean, sd**2 * np.clip(second - first**2, 0, 1))

"""The log-probability of a box under a multivariate normal, for JAX. Needs the ``jax`` extra."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ._distributions.smooth import as_points, check_symmetric, row_shape, smooth_log_probability

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("tmvn_stan.jax needs JAX: pip install jax") from error

__all__ = ["log_probability"]


def _on_host(points: int, gradients: bool, *arguments: Any) -> tuple[np.ndarray, ...]:
    results = smooth_log_probability(*arguments, points=points, gradients=gradients)
    with np.errstate(over="ignore"):
        return tuple(each.astype(arguments[0].dtype) for each in results)


def _call(points: int, gradients: bool, *arguments: jax.Array) -> tuple[jax.Array, ...]:
    rows = row_shape(*(each.shape for each in arguments))
    shapes = [rows[:-1], rows, (*rows, rows[-1]), rows, rows][: 5 if gradients else 1]
    results = tuple(jax.ShapeDtypeStruct(shape, arguments[0].dtype) for shape in shapes)
    return jax.pure_callback(
        partial(_on_host, points, gradients), results, *arguments, vmap_method="expand_dims"
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(points: int, *arguments: jax.Array) -> jax.Array:
    return _call(points, False, *arguments)[0]


@_value.defjvp
def _value_and_tangent(points: int, arguments: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    value, *slopes = _call(points, True, *arguments)
    # An infinite bound may come with a tangent that is not finite.
    terms = (slope * jnp.where(jnp.isinf(x), 0, dx) for slope, x, dx in zip(slopes, arguments, tangents))
    return value, sum(term.sum(range(value.ndim, term.ndim)) for term in terms)


def log_probability(
    mu: Any, Sigma: Any, lower: Any = None, upper: Any = None, *, points: int | None = None
) -> jax.Array:
    """log P(lower <= x <= upper) for x ~ N(mu, Sigma), under ``jit``, ``grad`` and ``vmap``.

    Leading axes broadcast, and the result has them. A cell with ``lower == upper`` is observed, and
    contributes its density. Up to two bounded cells a row are integrated exactly, and more on fixed
    points. So the value is smooth and deterministic, and the gradient is its own. Their number is chosen
    from the rows, so that their error leaves a posterior in place; `points` sets it, rounded up to a power
    of 2. Crossed bounds, or a `Sigma` that is not symmetric and positive definite, give ``-inf`` with a
    zero gradient; an asymmetric constant raises ``ValueError``.
    The work is done on the host in float64. There are no second derivatives.

    Examples
    --------
    >>> import jax
    >>> slopes = jax.grad(log_probability)(np.zeros(2), np.eye(2), 0.0)
    >>> round(float(slopes[0]), 3)
    0.798
    """
    with suppress(jax.errors.TracerArrayConversionError):
        check_symmetric(Sigma)
    given = (mu, Sigma, -np.inf if lower is None else lower, np.inf if upper is None else upper)
    arrays = [jnp.asarray(each) for each in given]
    rows = row_shape(*(each.shape for each in arrays))
    dtype = jnp.promote_types(jnp.result_type(*arrays, float), jnp.float32)
    # With ranks alike, the axes that vmap adds line up.
    ranks = len(rows), len(rows) + 1, len(rows), len(rows)
    return _value(
        as_points(points), *(jnp.array(each, dtype, ndmin=rank) for each, rank in zip(arrays, ranks))
    )

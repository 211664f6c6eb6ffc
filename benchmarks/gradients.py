"""`log_probability_gradient` and the JAX adaptor, beside a plain GHK simulator in JAX."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

import tmvn_stan as ts
from tmvn_stan._base.types import Array
from tmvn_stan.jax import log_probability

from .measure import print_header, print_row, timed, timed_in_turn
from .problems import ar1

jax.config.update("jax_enable_x64", True)
_ROWS, _GHK_POINTS = 1000, 1024


def _probit_rows(count: int, dim: int) -> tuple[Array, Array, Array, Array]:
    rng, cov = np.random.default_rng(0), ar1(dim, 0.6)
    mean = rng.normal(size=(count, dim))
    positive = mean + rng.multivariate_normal(np.zeros(dim), cov, count) > 0
    return mean, cov, np.where(positive, 0, -np.inf), np.where(positive, np.inf, 0)


def _ghk(mean: Any, cov: Any, lower: Any, _: Any, uniforms: Array) -> Any:
    """For a probit's rows, each of whose cells has one bound, at 0."""
    root, side = jnp.linalg.cholesky(cov), jnp.where(lower == 0, 1.0, -1.0)
    white: list[Any] = []
    weight = 1.0
    for k in range(len(cov)):
        centre = mean[:, k, None] + sum(root[k, j] * white[j] for j in range(k))
        mass = ndtr(side[:, k, None] * centre / root[k, k])
        white.append(-side[:, k, None] * ndtri(uniforms[k] * mass))
        weight = weight * mass
    return jnp.log(jnp.mean(weight, axis=1))


def _under_jit(function: Callable[..., Any], rows: tuple[Array, ...], exact: Array) -> tuple[float, float]:
    """The microseconds a row for the value and gradient, and the root mean square error of the value."""
    both = jax.jit(jax.value_and_grad(lambda *given: function(*given).sum(), (0, 1)))
    seconds = timed(lambda: jax.block_until_ready(both(*rows)), 5)[1]
    return 1e6 * seconds / len(exact), float(np.sqrt(np.mean((jax.jit(function)(*rows) - exact) ** 2)))


def main() -> None:
    print_header("K", "rows", "value, µs a row", "with the gradient", "ratio")
    for dim, count in ((2, 10_000), (5, 1000), (5, 10_000), (5, 100_000), (10, 10_000)):
        mean, cov, lower, upper = _probit_rows(count, dim)
        calls = [
            partial(call, mean, cov, lower=lower, upper=upper, rtol=0.005, seed=1, cores=1)
            for call in (ts.log_probability_rows, ts.log_probability_gradient)
        ]
        value, both = timed_in_turn(calls, 3)
        print_row(dim, f"{count:,}", 1e6 * value / count, 1e6 * both / count, both / value)

    print_header("K", "GHK, µs a row", "its error", "our points", "our µs a row", "our error", "speed-up")
    for dim in (5, 10):
        rows = mean, cov, lower, upper = _probit_rows(_ROWS, dim)
        exact = ts.log_probability_rows(mean, cov, lower=lower, upper=upper, rtol=2e-4, seed=1).value
        uniforms = np.random.default_rng(1).random((dim, _ROWS, _GHK_POINTS))
        plain = _under_jit(partial(_ghk, uniforms=uniforms), rows, exact)
        for points in (8, 16, 32, 64, 128, 256, 512, 1024):
            own = _under_jit(partial(log_probability, points=points), rows, exact)
            if own[1] <= plain[1]:
                break
        print_row(dim, *plain, points, *own, plain[0] / own[0])

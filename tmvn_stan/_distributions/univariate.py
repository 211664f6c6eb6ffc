"""The public univariate sampler."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.inputs import as_array, as_bound, as_shape, broadcast, check_bounds, place
from .._base.limits import check_output
from .._base.types import Seed
from .._kernels.scalar.univariate import draw_each
from .._running.plan import generator, spawn_seeds

_BLOCK = 2**16


def truncated_normal(
    lower: Any = None,
    upper: Any = None,
    *,
    mu: Any = 0.0,
    sigma: Any = 1.0,
    size: int | tuple[int, ...] | None = None,
    seed: Seed = None,
) -> Any:
    """Draws of ``N(mu, sigma**2)`` on ``[lower, upper]``, by Geweke's (1991) mixed rejection sampler.

    The arguments broadcast against each other and to `size`. The bounds are in the units of the draws.

    Examples
    --------
    >>> ts.truncated_normal(lower=[100, 300], seed=1).round().tolist()
    [100.0, 300.0]
    """
    arrays = {"mu": as_array("mu", mu), "sigma": as_array("sigma", sigma)}
    arrays |= {"lower": as_bound("lower", lower), "upper": as_bound("upper", upper)}
    natural = broadcast(arrays)
    shape = natural if size is None else as_shape("size", size)
    check_output(math.prod(shape))
    if broadcast(arrays | {"size": np.broadcast_to(0.0, shape)}) != shape:
        raise ValueError(f"size is {shape}, but the arguments broadcast to {natural}.")
    if (arrays["sigma"] <= 0).any():
        raise ValueError(f"{place('sigma', arrays['sigma'] <= 0)[0]} must be positive.")
    check_bounds(*np.broadcast_arrays(arrays["lower"], arrays["upper"]))

    rng, out = generator(spawn_seeds(seed, 1)[0]), np.empty(math.prod(shape))
    operands = [np.broadcast_to(array, shape) for array in arrays.values()]
    done = 0
    for blocks in np.nditer(
        operands, ["external_loop", "buffered", "zerosize_ok"], order="C", buffersize=_BLOCK
    ):
        centre, sd, low, high = (np.array(block) for block in blocks)
        draw_each(rng, centre, sd, low, high, out[done : done + len(centre)])
        done += len(centre)
    if not np.isfinite(out).all():
        raise RuntimeError("A bound lies too many sigmas from mu for double precision. Check their units.")
    return out.reshape(shape)[()]

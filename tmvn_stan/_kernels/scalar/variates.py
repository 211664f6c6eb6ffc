"""NumPy's generators, each compiled once. Called directly, they compile again for every set of options."""

from __future__ import annotations

from ..._base.types import Rng
from ..jit import inlined


@inlined
def uniform(rng: Rng) -> float:
    return rng.random()


@inlined
def gaussian(rng: Rng) -> float:
    return rng.standard_normal()


@inlined
def exponential(rng: Rng) -> float:
    return rng.standard_exponential()


@inlined
def gamma(rng: Rng, shape: float) -> float:
    return rng.standard_gamma(shape)


@inlined
def stream_key(rng: Rng) -> int:
    """For `lanes.fill_uniform`."""
    return int(rng.random() * 2.0**53)

"""Unscrambled Sobol points, in the layout that the kernels scramble."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np


def _blocks(points: np.ndarray, block: int) -> np.ndarray:
    digits = (points * 2.0**32).astype(np.uint32)
    return np.ascontiguousarray(digits.reshape(-1, block, digits.shape[1]).transpose(0, 2, 1))


@lru_cache(maxsize=16)
def sobol_digits(dim: int, count: int, block: int) -> np.ndarray:
    """The first `count` points as 32-bit digits, (block, variable, point)."""
    from scipy.stats import qmc

    return _blocks(qmc.Sobol(dim, scramble=False).random(count), block)


def sobol_blocks(dim: int, block: int) -> Iterator[np.ndarray]:
    """The sequence, a (1, variable, point) block at a time, up to its end."""
    from scipy.stats import qmc

    head = sobol_digits(dim, 4 * block, block)
    yield from head[:, None]
    engine = qmc.Sobol(dim, scramble=False).fast_forward(4 * block)
    for _ in range(4, engine.maxn // block, 4):
        yield from _blocks(engine.random(4 * block), block)[:, None]

"""Work that is done once for each posterior draw, on all cores."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.limits import MAX_POINTWISE_VALUES, check_limit
from .._base.types import Array
from .._running.plan import as_cores
from .._running.progress import monitored
from .._running.workers import on_threads

_BATCH = 16


@dataclass(frozen=True)
class Pace:
    cores: int | None = None
    progress: bool | None = None


def check_pointwise(shape: tuple[int, ...]) -> None:
    check_limit("The number of values to return", math.prod(shape), MAX_POINTWISE_VALUES, "Pass fewer rows.")


def each_draw(
    work: Callable[[int, np.random.SeedSequence], Array],
    shape: tuple[int, ...],
    pace: Pace,
    seed: np.random.SeedSequence,
) -> Array:
    """`shape` is (chain, draw, ...). Each draw has its own stream, so the cores change nothing."""
    check_pointwise(shape)
    out = np.empty((shape[0] * shape[1], *shape[2:]))
    with monitored(len(out), "draws", pace.progress) as monitor:

        def fill(start: int) -> None:
            for draw in range(start, min(start + _BATCH, len(out))):
                out[draw] = work(
                    draw, np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1, draw))
                )
                monitor.tick(1)

        on_threads([partial(fill, start) for start in range(0, len(out), _BATCH)], as_cores(pace.cores))
    return out.reshape(shape)

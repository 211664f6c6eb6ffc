"""The leapfrog integrator, with its step's jitter and tuning. The caller works out the density in between:

energy = launch(rng, path) - log_density
for _ in range(leaps):
    leap(path, step)
    log_density = ...  # at path.point, filling in path.gradient
    land(path, step)
chance = acceptance(energy, path, log_density)
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base.types import Array, Rng
from ..jit import kernel
from ..linear import add_row, row_dot
from ..scalar.variates import gaussian, uniform

DIVERGENCE = 1000.0  # a fall in the log density that ends a trajectory
_ACCEPTANCE = 0.8


class Path(NamedTuple):
    point: Array
    gradient: Array
    momentum: Array  # with `force`, along the rows of `root`
    force: Array
    root: Array  # root' root is a guess at the covariance. It may have spare rows and columns


@kernel
def _set_force(path: Path) -> None:
    for i in range(len(path.point)):
        path.force[i] = row_dot(path.root, i, path.gradient, len(path.point))


@kernel
def half_square(vector: Array) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return 0.5 * total


@kernel
def launch(rng: Rng, path: Path) -> float:
    """Draw the momentum. Returns the kinetic energy."""
    for i in range(len(path.point)):
        path.momentum[i] = gaussian(rng)
    _set_force(path)
    return half_square(path.momentum)


@kernel
def drift(path: Path, velocity: Array, time: float) -> None:
    for i in range(len(path.point)):
        add_row(path.point, time * velocity[i], path.root, i, len(path.point))


@kernel
def leap(path: Path, step: float) -> None:
    for i in range(len(path.point)):
        path.momentum[i] += 0.5 * step * path.force[i]
    drift(path, path.momentum, step)


@kernel
def land(path: Path, step: float) -> None:
    _set_force(path)
    for i in range(len(path.point)):
        path.momentum[i] += 0.5 * step * path.force[i]


@kernel
def acceptance(energy: float, path: Path, log_density: float) -> float:
    """The chance of keeping the end of a trajectory that started with `energy`."""
    change = energy + log_density - half_square(path.momentum)
    return math.exp(min(change, 0.0)) if change > -DIVERGENCE else 0.0


@kernel
def jittered(rng: Rng, step: float) -> float:
    """So that no orbit repeats. A rare short step frees a chain from a steep corner."""
    step *= 0.85 + 0.3 * uniform(rng)
    return step * 0.03 ** uniform(rng) if uniform(rng) < 0.05 else step


@kernel
def tuned(step: float, gain: float, chance: float) -> float:
    return step * math.exp(gain * (chance - _ACCEPTANCE))

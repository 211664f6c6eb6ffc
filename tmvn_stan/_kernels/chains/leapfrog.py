"""The leapfrog integrator, with its step's jitter and tuning."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base.types import Array, Rng
from ..copying import copy
from ..jit import inlined, kernel, looping
from ..linear import add_row, add_scaled, dot, row_dot
from ..scalar.variates import gaussian, uniform

DIVERGENCE = 1000.0  # a rise in the energy that ends a trajectory
_ACCEPTANCE = 0.8


class Path(NamedTuple):
    point: Array
    gradient: Array
    momentum: Array  # with `force`, along the rows of `root`
    force: Array
    # root' root is a guess at the covariance. It may have spare rows and columns. If it is empty, the point
    # is near to standard normal. That part of the motion is then exact, and `gradient` is only of the
    # remainder (Shahbaba et al. 2014).
    root: Array


@inlined
def half_square(vector: Array) -> float:
    return 0.5 * dot(vector, vector)


@kernel
def _set_force(path: Path) -> None:
    if len(path.root) == 0:
        copy(path.gradient, path.force)
        return
    for i in range(len(path.point)):
        path.force[i] = row_dot(path.root, i, path.gradient, len(path.point))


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


@looping
def _rotate(point: Array, momentum: Array, angle: float) -> None:
    cosine = math.cos(angle)
    sine = math.sin(angle)
    for i in range(len(point)):
        point[i], momentum[i] = cosine * point[i] + sine * momentum[i], cosine * momentum[i] - sine * point[i]


@kernel
def leap(path: Path, step: float) -> None:
    """The first part of a step, after which the caller works out the gradient."""
    add_scaled(path.momentum, 0.5 * step, path.force)
    if len(path.root):
        drift(path, path.momentum, step)
    else:
        _rotate(path.point, path.momentum, step)


@kernel
def land(path: Path, step: float) -> float:
    """The rest of the step. Returns the kinetic energy."""
    _set_force(path)
    add_scaled(path.momentum, 0.5 * step, path.force)
    return half_square(path.momentum)


@kernel
def acceptance(fall: float) -> float:
    """The chance of keeping the end of a trajectory whose energy fell by so much."""
    return math.exp(min(fall, 0.0)) if fall > -DIVERGENCE else 0.0


@kernel
def jittered(rng: Rng, step: float) -> float:
    """So that no orbit repeats. A rare short step frees a chain from a steep corner."""
    step *= 0.85 + 0.3 * uniform(rng)
    return step * 0.03 ** uniform(rng) if uniform(rng) < 0.05 else step


@kernel
def tuned(step: float, gain: float, chance: float) -> float:
    return step * math.exp(gain * (chance - _ACCEPTANCE))

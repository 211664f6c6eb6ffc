"""A short Hamiltonian transition, and a probe of the curvature, for any log density.

Numba cannot cache a kernel that takes a function as an argument, so each is built for one density.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._base.types import Array, Rng
from ..copying import copy
from ..jit import kernel
from ..linear import add_row
from ..scalar.variates import uniform
from . import leapfrog
from .leapfrog import Path

PROBE = 0.05  # in guessed sds: the step of the differences that give the curvature
_HALVINGS = 30  # of a damped Newton step
_FAR_FROM_MODE = 15.0  # half the squared force, for each dimension

# Takes a point and whatever else it needs. It leaves its gradient in the `Path`'s array.
LogDensity = Callable[[Array, Any], float]


class Stepping(NamedTuple):
    """The length of a trajectory, and its step size. The two arrays have one element, which is updated."""

    step: Array
    accepted: Array  # the sum of the acceptance probabilities
    gain: float  # how fast the step adapts; 0 after warm-up
    duration: float
    longest_step: float
    most_steps: int


def make_transition(log_density: LogDensity) -> Callable[[Rng, Array, float, Path, Stepping, Any], bool]:
    """A kernel that moves `path.point` from `origin` by leapfrog steps, and says whether to accept that.

    `start` is the log density at `origin`, and `path.gradient` holds its gradient there.
    In warm-up, a chain that is far from the mode takes a damped Newton step instead.
    """

    @kernel
    def transition(rng: Rng, origin: Array, start: float, path: Path, stepping: Stepping, given: Any) -> bool:
        size = len(path.point)
        energy = leapfrog.launch(rng, path) - start
        steepness = leapfrog.half_square(path.force)
        if stepping.gain > 0.0 and steepness > _FAR_FROM_MODE * (size + 3):
            for halving in range(_HALVINGS):
                copy(origin, path.point)
                leapfrog.drift(path, path.force, 0.5**halving)
                if log_density(path.point, given) - start > 0.2 * 0.5**halving * steepness:
                    return True
            return False
        copy(origin, path.point)
        steps = min(math.ceil(stepping.duration / stepping.step[0]), stepping.most_steps)
        step = leapfrog.jittered(rng, min(stepping.duration / steps, stepping.step[0]))
        end = start
        for _ in range(steps):
            leapfrog.leap(path, step)
            end = log_density(path.point, given)
            leapfrog.land(path, step)
            if not end > start - leapfrog.DIVERGENCE:
                end = -math.inf
                break
        chance = leapfrog.acceptance(energy, path, end)
        tuned = leapfrog.tuned(stepping.step[0], stepping.gain, chance)
        stepping.step[0] = min(tuned, stepping.longest_step)
        stepping.accepted[0] += chance
        return uniform(rng) < chance

    return transition


def make_probe(log_density: LogDensity) -> Callable[[Array, Path, Array, Any], None]:
    """A kernel that fills each row of `slopes` with the gradient's change along that row of `path.root`.

    `path.gradient` holds the gradient at `origin`. A row is NaN where the log density is not finite.
    """

    @kernel
    def probe(origin: Array, path: Path, slopes: Array, given: Any) -> None:
        size = len(path.point)
        copy(path.gradient, path.force)
        for i in range(len(slopes)):
            copy(origin, path.point)
            add_row(path.point, PROBE, path.root, i, size)
            is_finite = math.isfinite(log_density(path.point, given))
            for j in range(size):
                slopes[i, j] = path.gradient[j] - path.force[j] if is_finite else math.nan

    return probe

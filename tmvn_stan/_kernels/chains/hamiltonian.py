"""A short Hamiltonian transition, and a probe of the curvature, for any log density.

Numba cannot cache a kernel that takes a function as an argument, so each is built for one density.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, Rng
from ..copying import copy
from ..jit import inlined, kernel
from ..linear import add_row
from ..scalar.variates import uniform
from . import leapfrog
from .leapfrog import Path

PROBE = 0.05  # in guessed sds: the step of the differences that give the curvature
_HALVINGS = 30  # of a damped Newton step
_FAR_FROM_MODE = 15.0  # half the squared force, for each dimension

# Takes a point and whatever else it needs. It leaves its gradient in `Dynamics.gradient`.
LogDensity = Callable[[Array, Any], float]


class Dynamics(NamedTuple):
    """A chain's Hamiltonian moves. Each block of coordinates has a metric and a step of its own."""

    roots: Array  # by block, as in `Path`
    steps: Array
    accepted: Array  # the sums of the acceptance probabilities
    gain: Array  # one number: how fast the steps adapt, which is 0 after warm-up
    duration: (
        float  # of a trajectory. On a normal distribution it is an angle, and past pi / 2 it over-relaxes
    )
    longest_step: float
    most_steps: int
    # Scratch, as long as the longest block:
    trial: Array
    gradient: Array
    momentum: Array
    force: Array


def new_dynamics(roots: Array, size: int, duration: float, longest_step: float, most_steps: int) -> Dynamics:
    steps = np.full(len(roots), 0.5)
    return Dynamics(
        roots, steps, 0 * steps, np.zeros(1), duration, longest_step, most_steps, *np.zeros((4, size))
    )


@inlined
def path_of(block: int, size: int, dynamics: Dynamics) -> Path:
    return Path(
        dynamics.trial[:size],
        dynamics.gradient[:size],
        dynamics.momentum[:size],
        dynamics.force[:size],
        dynamics.roots[block],
    )


def make_transition(
    log_density: LogDensity, *, is_compiled: bool = True
) -> Callable[[Rng, int, Array, float, Dynamics, Any], bool]:
    """A kernel that moves a block from `origin` to `dynamics.trial`, and says whether to accept that.

    `start` is the log density at `origin`, and `dynamics.gradient` holds its gradient there.
    In warm-up, a chain that is far from the mode takes a damped Newton step instead.
    """
    path_at = path_of if is_compiled else inspect.unwrap(path_of)  # a kernel cannot hand slices to Python

    def transition(rng: Rng, block: int, origin: Array, start: float, dynamics: Dynamics, given: Any) -> bool:
        path = path_at(block, len(origin), dynamics)
        gain = dynamics.gain[0]
        energy = leapfrog.launch(rng, path) - start
        if gain > 0.0 and len(path.root):
            steepness = leapfrog.half_square(path.force)
            if steepness > _FAR_FROM_MODE * (len(origin) + 3):
                for halving in range(_HALVINGS):
                    copy(origin, path.point)
                    leapfrog.drift(path, path.force, 0.5**halving)
                    if log_density(path.point, given) - start > 0.2 * 0.5**halving * steepness:
                        return True
                return False
        copy(origin, path.point)
        steps = min(math.ceil(dynamics.duration / dynamics.steps[block]), dynamics.most_steps)
        step = leapfrog.jittered(rng, min(dynamics.duration / steps, dynamics.steps[block]))
        fall = 0.0
        for _ in range(steps):
            leapfrog.leap(path, step)
            end = log_density(path.point, given)
            fall = energy + end - leapfrog.land(path, step)
            if not fall > -leapfrog.DIVERGENCE:
                break
        chance = leapfrog.acceptance(fall)
        dynamics.steps[block] = min(
            leapfrog.tuned(dynamics.steps[block], gain, chance), dynamics.longest_step
        )
        dynamics.accepted[block] += chance
        return uniform(rng) < chance

    return kernel(transition) if is_compiled else transition


def make_probe(log_density: LogDensity) -> Callable[[int, Array, Dynamics, int, Array, Any], None]:
    """A kernel that fills `slopes` with the gradient's changes along the root's rows, from row `first` on.

    `dynamics.gradient` holds the gradient at `origin`. A row is NaN where the log density is not finite.
    """

    @kernel
    def probe(block: int, origin: Array, dynamics: Dynamics, first: int, slopes: Array, given: Any) -> None:
        size = len(origin)
        path = path_of(block, size, dynamics)
        copy(path.gradient, path.force)
        for i in range(min(len(slopes), size - first)):
            copy(origin, path.point)
            add_row(path.point, PROBE, path.root, first + i, size)
            is_finite = math.isfinite(log_density(path.point, given))
            for j in range(size):
                slopes[i, j] = path.gradient[j] - path.force[j] if is_finite else math.nan

    return probe

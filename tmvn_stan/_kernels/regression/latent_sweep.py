"""The partly collapsed Gibbs sweep of a latent-normal regression."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..jit import kernel
from ..linear import add_row, row_dot
from ..scalar.variates import gaussian, uniform
from .latent_joint import Joint, draw_coefficients, draw_pooled_gaps, set_choice_bounds, set_offset
from .latent_outcome import (
    GRADIENT,
    MOMENTUM,
    POINT,
    TRIAL,
    coordinate_count,
    draw_latent,
    log_posterior,
    read_point,
    remember_shares,
    write_point,
)
from .latent_types import Priors, Scratch, SortedCells, State, Tuning

ACCEPTANCE = 0.8
LONGEST_STEP = 1.25
_TURN = 2.4  # the angle that a trajectory would cover on a normal distribution
_LONE_TURN = 1.9  # with one outcome nothing else stirs the chain, and a longer turn leaves the sds slow
_MOST_LEAPS = 10
_FAR_OFF = (
    30.0  # a squared gradient of this much a coordinate shows a chain that has yet to find the posterior
)


@kernel
def _leap(
    rng: Rng,
    k: int,
    start: float,
    turn: float,
    cells: SortedCells,
    priors: Priors,
    state: State,
    tuning: Tuning,
    scratch: Scratch,
) -> bool:
    """A short Hamiltonian trajectory from POINT to TRIAL. Returns whether to keep it.

    It runs past a quarter turn, which over-relaxes. In warm-up it tunes its step.
    """
    size, root, gain = coordinate_count(k, cells, priors, state), tuning.roots[k], tuning.gain[0]
    trial, gradient, momentum = scratch.small[TRIAL], scratch.small[GRADIENT], scratch.small[MOMENTUM]
    leaps = min(math.ceil(turn / tuning.steps[k]), _MOST_LEAPS)
    step = min(turn / leaps, tuning.steps[k]) * (0.85 + 0.3 * uniform(rng))
    if uniform(rng) < 0.05:  # frees a chain from a steep corner
        step *= 0.03 ** uniform(rng)
    change, steepness, end = -start, 0.0, start
    for i in range(size):
        trial[i], momentum[i] = scratch.small[POINT, i], gaussian(rng)
        change, steepness = change + 0.5 * momentum[i] ** 2, steepness + row_dot(root, i, gradient, size) ** 2
    if gain > 0.0 and steepness > _FAR_OFF * (size + 3):  # damped Newton steps instead
        for i in range(size):
            momentum[i] = row_dot(root, i, gradient, size)
        for halving in range(30):
            for i in range(size):
                trial[i] = scratch.small[POINT, i]
            for i in range(size):
                add_row(trial, 0.5**halving * momentum[i], root, i, size)
            if (
                log_posterior(k, trial, np.intp(1), cells, priors, state, scratch)
                > start + 0.1 * 0.5**halving * steepness
            ):
                return True
        return False
    for leap in range(leaps + 1):
        for i in range(size):
            momentum[i] += (step if 0 < leap < leaps else 0.5 * step) * row_dot(root, i, gradient, size)
        if leap == leaps or not end > start - 1000.0:
            break
        for i in range(size):
            add_row(trial, step * momentum[i], root, i, size)
        end = log_posterior(k, trial, np.intp(1), cells, priors, state, scratch)
    for i in range(size):
        change -= 0.5 * momentum[i] ** 2
    chance = math.exp(min(change + end, 0.0)) if end > start - 1000.0 and change == change else 0.0
    tuning.steps[k] = min(tuning.steps[k] * math.exp(gain * (chance - ACCEPTANCE)), LONGEST_STEP)
    tuning.accepted[k] += chance
    return uniform(rng) < chance


@kernel
def _record(state: State, out: Array) -> None:
    count, at = len(state.sigma), 0
    for values in (state.beta, state.sigma, state.cutpoints):
        for value in values:
            out[at], at = value, at + 1
    for i in range(count):
        for j in range(i + 1, count):
            out[at], at = state.Omega[i, j], at + 1


@kernel
def sweeps(
    rng: Rng,
    shared: Array,
    cells: SortedCells,
    priors: Priors,
    state: State,
    tuning: Tuning,
    scratch: Scratch,
    joint: Joint,
    stretches: Array | None,
    handicaps: Array | None,
    out: Array,
) -> None:
    """A row of `out` a sweep: coefficients, sds, cutpoints, and the correlations above the diagonal."""
    count = len(state.sigma)
    needs_latent = count > 1 or shared.shape[1] > 0
    turn = _TURN if count > 1 else _LONE_TURN
    for row in range(len(out)):
        for k in range(count):
            set_offset(k, shared, state, scratch)
            if handicaps is not None:
                set_choice_bounds(k, handicaps, cells, state, scratch)
            if not read_point(k, cells, priors, state, scratch):
                continue
            point = scratch.small[POINT]  # a literal slot below would compile a copy of its own
            start = log_posterior(k, point, np.intp(0), cells, priors, state, scratch)
            if not start > -math.inf:
                continue
            if needs_latent:
                remember_shares(
                    k, write_point(k, point, cells, priors, state, scratch.factor), cells, state, scratch
                )
            moved = _leap(rng, k, start, turn, cells, priors, state, tuning, scratch)
            sd = write_point(
                k, scratch.small[TRIAL] if moved else point, cells, priors, state, scratch.factor
            )
            if needs_latent:
                draw_latent(rng, k, int(moved), sd, cells, state, scratch)
        if len(joint.system):
            draw_coefficients(rng, shared, priors, state, joint, scratch)
        if stretches is not None:
            draw_pooled_gaps(rng, stretches, cells, priors, state, joint, scratch)
        _record(state, out[row])

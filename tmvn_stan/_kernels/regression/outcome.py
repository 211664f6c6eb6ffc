"""The move of one outcome's parameters given the others: a short Hamiltonian trajectory."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..chains import leapfrog
from ..jit import kernel
from ..scalar.variates import uniform
from . import priors
from .arrays import (
    FIRST_COEFFICIENT,
    FORCE,
    GRADIENT,
    MOMENTUM,
    OWN,
    POINT,
    TRIAL,
    Extras,
    Regression,
    Slot,
    Tuning,
    Work,
)
from .choice import log_choice_prior
from .coordinates import conditional_sd, layout_of, radius_of
from .likelihood import copy, log_likelihood

LONGEST_STEP = 1.25
_MOST_LEAPS = 10


@kernel
def log_prior(k: int, point: Array, model: Regression, handicaps: Array | None, work: Work) -> float:
    """With the Jacobian. Adds its gradient to GRADIENT."""
    layout = layout_of(k, model)
    gradient = work.scratch.small[GRADIENT]
    total = 0.0
    if handicaps is None:
        first = model.blocks[k, OWN, FIRST_COEFFICIENT]
        total += priors.log_coefficient_prior(
            model.loc[first : first + layout.v], model.precision[first:], point, gradient
        )
        total += priors.log_half_normal_prior(
            layout.sigma, layout.gaps, model.sigma_scale[k], point, gradient
        )
    if handicaps is not None:
        total += log_choice_prior(k, point, gradient, model, work.state, work.scratch)
    total += priors.log_half_normal_prior(layout.gaps, layout.size, model.gap_scale, point, gradient)
    total += priors.log_lkj_prior(layout, model.eta, point, gradient)
    return total + priors.log_jacobian(layout, point, gradient)


@kernel
def log_posterior(
    k: int,
    point: Array,
    slot: Slot,
    model: Regression,
    extras: Extras | None,
    handicaps: Array | None,
    work: Work,
) -> float:
    """Up to a constant, with its gradient in GRADIENT. It changes only scratch."""
    layout = layout_of(k, model)
    gradient = work.scratch.small[GRADIENT]
    gradient.fill(0.0)
    if not (radius_of(layout, point) < 15.0 and 1e-140 < conditional_sd(layout, point) < 1e140):
        return -math.inf
    total = log_likelihood(k, point, gradient, slot, model, extras, work)
    return total + log_prior(k, point, model, handicaps, work)


@kernel
def propose(
    rng: Rng,
    outcome: tuple[int, float],
    model: Regression,
    extras: Extras | None,
    handicaps: Array | None,
    work: Work,
    tuning: Tuning,
) -> bool:
    """Go from POINT to TRIAL, and say whether to keep that. `outcome` is k and its log posterior."""
    k, start = outcome
    size = layout_of(k, model).size
    small = work.scratch.small
    path = leapfrog.Path(
        small[TRIAL, :size],
        small[GRADIENT, :size],
        small[MOMENTUM, :size],
        small[FORCE, :size],
        tuning.roots[k],
    )
    proposed = np.intp(1)  # a literal would compile a copy of its own
    copy(small[POINT, :size], path.point)
    energy = leapfrog.launch(rng, path) - start

    steepness = leapfrog.half_square(path.force)
    if tuning.gain[0] > 0.0 and leapfrog.is_far_off(steepness, size):
        for halving in range(leapfrog.HALVINGS):
            copy(small[POINT, :size], path.point)
            leapfrog.drift(path, path.force, 0.5**halving)
            gain = log_posterior(k, path.point, proposed, model, extras, handicaps, work) - start
            if gain > 0.2 * 0.5**halving * steepness:
                return True
        return False

    turn = tuning.turn
    leaps = min(math.ceil(turn / tuning.steps[k]), _MOST_LEAPS)
    step = leapfrog.jittered(rng, min(turn / leaps, tuning.steps[k]))
    end = start
    for _ in range(leaps):
        leapfrog.leap(path, step)
        end = log_posterior(k, path.point, proposed, model, extras, handicaps, work)
        leapfrog.land(path, step)
        if not end > start - leapfrog.DIVERGENCE:
            end = -math.inf
            break
    chance = leapfrog.acceptance(energy, path, end)
    tuning.steps[k] = min(leapfrog.tuned(tuning.steps[k], tuning.gain[0], chance), LONGEST_STEP)
    tuning.accepted[k] += chance
    return uniform(rng) < chance

"""The move of one outcome's parameters given the others: a short Hamiltonian trajectory."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.types import Array, Rng
from ..chains.hamiltonian import Stepping, make_probe, make_transition
from ..chains.leapfrog import Path
from ..jit import kernel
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
from .likelihood import log_likelihood

LONGEST_STEP = 1.25
_MOST_STEPS = 10


@kernel
def log_prior(k: int, point: Array, model: Regression, penalties: Array | None, work: Work) -> float:
    """With the Jacobian. Adds its gradient to GRADIENT."""
    layout = layout_of(k, model)
    gradient = work.scratch.small[GRADIENT]
    total = 0.0
    if penalties is None:
        first = model.blocks[k, OWN, FIRST_COEFFICIENT]
        total += priors.log_coefficient_prior(
            model.loc[first : first + layout.v], model.precision[first:], point, gradient
        )
        total += priors.log_half_normal_prior(
            layout.sigma, layout.gaps, model.sigma_scale[k], point, gradient
        )
    if penalties is not None:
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
    penalties: Array | None,
    work: Work,
) -> float:
    """Up to a constant, with its gradient in GRADIENT. It changes only scratch."""
    layout = layout_of(k, model)
    gradient = work.scratch.small[GRADIENT]
    gradient.fill(0.0)
    if not (radius_of(layout, point) < 15.0 and 1e-140 < conditional_sd(layout, point) < 1e140):
        return -math.inf
    total = log_likelihood(k, point, gradient, slot, model, extras, work)
    return total + log_prior(k, point, model, penalties, work)


@kernel
def _trial_density(point: Array, given: Any) -> float:
    """`given` holds the other arguments of `log_posterior`, here and below."""
    k, model, extras, penalties, work = given
    return log_posterior(k, point, np.intp(1), model, extras, penalties, work)


_transition = make_transition(_trial_density)
_probe = make_probe(_trial_density)


@kernel
def _path(size: int, small: Array, root: Array) -> Path:
    return Path(
        small[TRIAL, :size], small[GRADIENT, :size], small[MOMENTUM, :size], small[FORCE, :size], root
    )


@kernel
def probe_outcome(given: Any, root: Array, slopes: Array) -> None:
    """Fill `slopes` with the changes in the outcome's gradient about POINT, if it has one there."""
    k, model, _, _, work = given
    small = work.scratch.small
    size = layout_of(k, model).size
    if math.isfinite(_trial_density(small[POINT, :size], given)):
        _probe(small[POINT, :size], _path(size, small, root), slopes[:size], given)


@kernel
def propose(rng: Rng, start: float, tuning: Tuning, given: Any) -> bool:
    """Go from POINT, whose log posterior is `start`, to TRIAL. Returns whether to accept that."""
    k, model, _, _, work = given
    small = work.scratch.small
    size = layout_of(k, model).size
    stepping = Stepping(
        tuning.steps[k:], tuning.accepted[k:], tuning.gain[0], tuning.turn, LONGEST_STEP, _MOST_STEPS
    )
    return _transition(rng, small[POINT, :size], start, _path(size, small, tuning.roots[k]), stepping, given)

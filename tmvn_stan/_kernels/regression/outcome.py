"""The move of one outcome's parameters given the others: a short Hamiltonian trajectory."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.types import Array
from ..block import BlockPrior, log_block_prior, through_knee
from ..cells.arrays import Extras
from ..chains.hamiltonian import make_probe, make_transition
from ..jit import kernel
from .arrays import FIRST_COEFFICIENT, OWN, Regression, Slot, Work
from .choice import log_choice_prior
from .coordinates import conditional_sd, layout_of, log_lkj_prior, natural_block, radius_of
from .likelihood import conditional_log_likelihood


@kernel
def log_prior(
    k: int, point: Array, gradient: Array, model: Regression, penalties: Array | None, work: Work
) -> float:
    """With the Jacobian. Adds its gradient."""
    layout = layout_of(k, model)
    total = log_lkj_prior(layout, model.eta, point, gradient)
    if penalties is not None:
        return total + log_choice_prior(k, point, gradient, model, work.state, work.scratch)
    first = model.blocks[k, OWN, FIRST_COEFFICIENT]
    prior = BlockPrior(model.loc[first:], model.precision[first:], model.sigma_scale[k], model.gap_scale, 1.0)
    block = natural_block(layout, point, work.scratch.small)
    found = log_block_prior(prior, block, gradient, gradient[layout.gaps :])
    if layout.gaps > layout.sigma:
        gradient[layout.sigma] += found.in_sigma
    return total + found.value


@kernel
def log_posterior(
    k: int,
    point: Array,
    gradient: Array,
    slot: Slot,
    model: Regression,
    extras: Extras | None,
    penalties: Array | None,
    work: Work,
) -> float:
    """Up to a constant. It sets its gradient, and else changes only scratch."""
    layout = layout_of(k, model)
    gradient.fill(0.0)
    if not (radius_of(layout, point) < 15.0 and 1e-140 < conditional_sd(layout, point) < 1e140):
        return -math.inf
    total = conditional_log_likelihood(k, point, gradient, slot, model, extras, work)
    total += log_prior(k, point, gradient, model, penalties, work)
    if layout.knee:
        gain, gradient[layout.sigma] = through_knee(point[layout.sigma], gradient[layout.sigma])
        total += gain
    return total


@kernel
def trial_density(point: Array, given: Any) -> float:
    k, gradient, model, extras, penalties, work = given
    return log_posterior(k, point, gradient, np.intp(1), model, extras, penalties, work)


transition = make_transition(trial_density)
probe = make_probe(trial_density)

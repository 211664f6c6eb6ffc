"""The partly collapsed Gibbs sweep of a latent-normal regression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import FIRST, Array, Rng
from .cells.arrays import MISSING, Extras
from .chains.hamiltonian import Dynamics
from .copying import copy, gather
from .groups.arrays import MEAN, GroupArrays
from .groups.cells import set_cell_terms
from .groups.lone import log_likelihood_of_cells, shares_passes, take_accepted_cells
from .groups.updates import finish_sweep, move_effects, record_groups, renew_covariates
from .jit import kernel
from .regression.arrays import (
    COUNT,
    FIRST_COEFFICIENT,
    MEANS,
    OFFSET,
    OWN,
    POINT,
    SHARED,
    Regression,
    State,
    Work,
)
from .regression.choice import set_choice_bounds, utility_variance
from .regression.coordinates import conditional_sd, layout_of, read_point, write_point
from .regression.cutpoints import draw_pooled_gaps, renew_bounds
from .regression.joint import Joint, draw_coefficients
from .regression.latent import draw_latent, remember_shares
from .regression.likelihood import set_offset
from .regression.outcome import log_posterior, log_prior, probe, transition, trial_density


class LatentChain(NamedTuple):
    """The arguments of `sweeps`. One that is None compiles nothing."""

    model: Regression  # with groups, it has a chain's own covariates
    extras: Extras | None
    penalties: Array | None  # which make the model a choice
    groups: GroupArrays | None
    work: Work
    dynamics: Dynamics
    joint: Joint


@kernel
def focus_on(k: int, model: Regression, penalties: Array | None, work: Work) -> bool:
    """Ready the scratch for outcome k's log posterior. False if rounding forbids a move."""
    set_offset(k, model, work.state.beta, work.scratch.by_row[OFFSET])
    if penalties is not None:
        set_choice_bounds(k, penalties, work)
    return read_point(k, model, work.state, work.scratch)


@kernel
def _append(values: Array, out: Array, at: int | np.intp) -> int | np.intp:
    for i in range(len(values)):
        out[at + i] = values[i]
    return at + len(values)


@kernel
def _record(state: State, out: Array) -> int | np.intp:
    """The coefficients, sds and cutpoints, and the correlations above the diagonal. Returns how many."""
    at = _append(state.beta, out, np.intp(0))
    at = _append(state.sigma, out, at)
    at = _append(state.cutpoints, out, at)
    for i in range(len(state.sigma)):
        at = _append(state.Omega[i, i + 1 :], out, at)
    return at


@kernel
def sweeps(
    rng: Rng,
    model: Regression,
    extras: Extras | None,
    penalties: Array | None,
    groups: GroupArrays | None,
    work: Work,
    dynamics: Dynamics,
    joint: Joint,
    slopes: Array,
    out: Array,
) -> None:
    """Fill any `slopes` with the outcomes' probes, and then a row of `out` for each sweep.

    One kernel does both, since each that Python calls compiles all that it uses again.
    """
    state, cells, scratch = work
    gradient = dynamics.gradient
    for k in range(len(slopes)):
        given = (k, gradient, model, extras, penalties, work)
        point = scratch.small[POINT, : layout_of(k, model).size]
        if focus_on(k, model, penalties, work) and math.isfinite(trial_density(point, given)):
            probe(k, point, dynamics, FIRST, slopes[k], given)
    count = len(state.sigma)
    needs_latent = count > 1 or model.blocks[0, SHARED, COUNT] > 0
    has_cells = False  # whether `groups.by_cell` is true of the present state
    for row in range(len(out)):
        for k in range(count):
            if not focus_on(k, model, penalties, work):
                continue
            layout = layout_of(k, model)
            point = scratch.small[POINT, : layout.size]
            if groups is not None and has_cells:
                start = log_likelihood_of_cells(groups, model, gradient)
                start += log_prior(k, point, gradient, model, penalties, work)
            else:
                start = log_posterior(k, point, gradient, np.intp(0), model, extras, penalties, work)
            if not start > -math.inf:
                continue
            if needs_latent:
                remember_shares(k, conditional_sd(layout, point), extras, work)
            given = (k, gradient, model, extras, penalties, work)
            slot = np.intp(transition(rng, k, point, start, dynamics, given))
            if slot:
                point = dynamics.trial[: layout.size]
                write_point(k, point, model, state, scratch)
                if extras is not None and model.own_gaps[k]:
                    renew_bounds(k, model, extras, work)
            if groups is not None:
                sd = conditional_sd(layout, point)
                if not has_cells:
                    known = cells.rows[k, : cells.starts[k, MISSING]]
                    gather(scratch.by_row[MEANS + slot], known, groups.by_cell[MEAN])
                    set_cell_terms(k, sd, groups.by_cell, extras, work)
                elif slot:
                    take_accepted_cells(groups, extras, work)
                has_cells = shares_passes(model, work)
                move_effects(rng, (k, sd, dynamics.gain[0]), groups, model, extras, work)
                if needs_latent:  # which takes the means and masses that the effects now give
                    renew_covariates(k, groups, model, cells)
                    copy(state.beta[model.blocks[k, OWN, FIRST_COEFFICIENT] :][: layout.v], point)
                    log_posterior(k, point, gradient, slot, model, extras, penalties, work)
            if needs_latent:
                draw_latent(rng, k, slot, conditional_sd(layout, point), model, extras, work)

        if len(joint.system):
            prior_variance = 1.0
            if penalties is not None:
                prior_variance = utility_variance(state, np.intp(-1))
            draw_coefficients(rng, prior_variance, model, joint, work)
        if extras is not None and len(model.pooled_gaps):
            draw_pooled_gaps(rng, model, extras, joint, work)
        if groups is not None:
            finish_sweep(rng, groups, model, work)
        recorded = _record(state, out[row])
        if groups is not None:
            record_groups(groups, state.beta, out[row, recorded:])

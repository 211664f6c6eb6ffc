"""The partly collapsed Gibbs sweep of a latent-normal regression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Rng
from .copying import copy
from .groups.arrays import GroupArrays
from .groups.cells import set_cell_terms
from .groups.lone import is_lone_binary, log_likelihood_of_cells, take_accepted_cells
from .groups.updates import finish_sweep, move_effects, record_groups, renew_covariates, sort_means
from .jit import kernel
from .regression.arrays import (
    COUNT,
    FIRST_COEFFICIENT,
    MEANS,
    OFFSET,
    OWN,
    POINT,
    SHARED,
    TRIAL,
    Extras,
    Regression,
    State,
    Tuning,
    Work,
)
from .regression.choice import set_choice_bounds, utility_variance
from .regression.coordinates import conditional_sd, layout_of, read_point, write_point
from .regression.cutpoints import draw_pooled_gaps, renew_bounds
from .regression.joint import Joint, draw_coefficients
from .regression.latent import draw_latent, remember_shares
from .regression.likelihood import set_offset
from .regression.outcome import log_posterior, log_prior, probe_outcome, propose


class Workspace(NamedTuple):
    work: Work
    tuning: Tuning
    joint: Joint


@kernel
def focus_on(k: int, model: Regression, penalties: Array | None, work: Work) -> bool:
    """Ready the scratch for outcome k's log posterior. False if rounding forbids a move."""
    set_offset(k, model, work.state.beta, work.scratch.by_row[OFFSET])
    if penalties is not None:
        set_choice_bounds(k, penalties, model, work.state, work.scratch)
    return read_point(k, model, work.state, work.scratch)


@kernel
def _probe(
    model: Regression,
    extras: Extras | None,
    penalties: Array | None,
    workspace: Workspace,
    slopes: Array,
) -> None:
    """slopes[k, i]: outcome k's gradient a little way along row i of its root, less that at its point.

    That is NaN where the log posterior is not finite.
    """
    work, tuning, _ = workspace
    for k in range(len(slopes)):
        slopes[k].fill(math.nan)
        if focus_on(k, model, penalties, work):
            probe_outcome((k, model, extras, penalties, work), tuning.roots[k], slopes[k])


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
    workspace: Workspace,
    outputs: tuple[Array, Array],
) -> None:
    """Fill any slopes, the first output, as `_probe` does; and then a row of the second for each sweep.

    One kernel does both, since each that Python calls compiles all that it uses again.
    An argument that is None compiles nothing. `penalties` makes the model a choice.
    """
    slopes, out = outputs
    _probe(model, extras, penalties, workspace, slopes)
    work, tuning, joint = workspace
    state, scratch = work
    count = len(state.sigma)
    needs_latent = count > 1 or model.blocks[0, SHARED, COUNT] > 0
    has_cells = False  # whether `groups.by_cell` is true of the present state
    for row in range(len(out)):
        for k in range(count):
            if not focus_on(k, model, penalties, work):
                continue
            layout = layout_of(k, model)
            point = scratch.small[POINT]
            if groups is not None and has_cells:
                start = log_likelihood_of_cells(groups, model, work) + log_prior(
                    k, point, model, penalties, work
                )
            else:
                start = log_posterior(k, point, np.intp(0), model, extras, penalties, work)
            if not start > -math.inf:
                continue
            if needs_latent:
                remember_shares(k, conditional_sd(layout, point), model, extras, work)
            slot = np.intp(propose(rng, start, tuning, (k, model, extras, penalties, work)))
            if slot:
                point = scratch.small[TRIAL]
                write_point(k, point, model, state, scratch.factor)
                if extras is not None and model.own_gaps[k]:
                    renew_bounds(k, model, extras, state)
            if groups is not None:
                per_sd = 1.0 / conditional_sd(layout, point)
                if not has_cells:
                    sort_means(k, scratch.by_row[MEANS + slot], groups, model)
                    set_cell_terms(k, per_sd, groups.by_cell, model, extras, work)
                elif slot:
                    take_accepted_cells(groups, extras, work)
                has_cells = is_lone_binary(model)
                move_effects(rng, (k, per_sd, tuning.gain[0]), groups, model, extras, work)
                if needs_latent:  # which takes the means and masses that the effects now give
                    renew_covariates(k, groups, model)
                    copy(state.beta[model.blocks[k, OWN, FIRST_COEFFICIENT] :][: layout.v], point)
                    log_posterior(k, point, slot, model, extras, penalties, work)
            if needs_latent:
                draw_latent(rng, k, slot, conditional_sd(layout, point), model, extras, work)

        if len(joint.system):
            prior_variance = 1.0
            if penalties is not None:
                prior_variance = utility_variance(state, np.intp(-1))
            draw_coefficients(rng, prior_variance, model, joint, work)
        if extras is not None and len(extras.pooled_gaps):
            draw_pooled_gaps(rng, model, extras, joint, work)
        if groups is not None:
            finish_sweep(rng, groups, model, state.beta)
        recorded = _record(state, out[row])
        if groups is not None:
            record_groups(groups, state.beta, out[row, recorded:])

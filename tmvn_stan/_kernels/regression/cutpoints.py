"""The cutpoints that several outcomes share, given the latent values."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..cells.arrays import FAR, OBSERVED, Extras
from ..cells.cutpoints import set_ordinal_bounds
from ..jit import kernel
from ..linear import add_row, add_rows, row_dot
from ..scalar.variates import exponential, uniform
from .arrays import SLOPES, Regression, Work
from .joint import Joint, invert_covariance


@kernel
def renew_bounds(k: int, model: Regression, extras: Extras, work: Work) -> None:
    """Of an ordinal outcome's cells, once its cutpoints have moved."""
    state, cells, _ = work
    if model.first_cutpoint[k] >= 0:
        level = extras.level[k, : cells.starts[k, OBSERVED]]
        set_ordinal_bounds(
            level, state.cutpoints[model.first_cutpoint[k] - 1 :], cells.lower[k], cells.upper[k]
        )


@kernel
def _slice_gap(rng: Rng, old: float, inside: int, slope: float, curvature: float) -> float:
    """From the density gap^inside exp(-slope d - curvature d^2 / 2), for d = gap - old (Neal 2003)."""
    floor = -exponential(rng)
    width = 20.0 / math.sqrt(inside + 1.0)
    left = -width * uniform(rng)
    right = left + width
    for _ in range(200):
        step = left + (right - left) * uniform(rng)
        change = old * math.expm1(step)
        if (inside + 1) * step - change * (slope + 0.5 * curvature * change) > floor:
            return old + change
        if step < 0.0:
            left = step
        else:
            right = step
    return old


@kernel
def _set_stretches(below: int, model: Regression, extras: Extras, work: Work, stretches: Array) -> int:
    """How far each latent value moves as the gap above cutpoint `below` grows. Returns how many are in it."""
    state, cells, _ = work
    first = below
    while state.cutpoints[first - 1] > -FAR:  # each set starts with -FAR
        first -= 1
    gap = state.cutpoints[below + 1] - state.cutpoints[below]
    inside = 0
    stretches.fill(0.0)
    for k in range(len(state.sigma)):
        if model.first_cutpoint[k] != first:
            continue
        for i in range(cells.starts[k, OBSERVED]):
            n = cells.rows[k, i]
            inside += extras.level[k, i] == below - first + 1
            stretches[k, n] = min(max((state.latent[k, n] - state.cutpoints[below]) / gap, 0.0), 1.0)
    return inside


@kernel
def draw_pooled_gaps(rng: Rng, model: Regression, extras: Extras, joint: Joint, work: Work) -> None:
    """Each gap in turn, stretching the latent values in it and carrying those above."""
    state = work.state
    stretches = joint.stretches
    count, rows = state.latent.shape
    if not invert_covariance(state, joint.inverse, joint.factor):
        return
    pulled = work.scratch.by_row[SLOPES]
    for below in model.pooled_gaps:
        old = state.cutpoints[below + 1] - state.cutpoints[below]
        inside = _set_stretches(below, model, extras, work, stretches)
        curvature = model.gap_scale**-2
        slope = old * curvature
        for k in range(count):
            pulled.fill(0.0)
            add_rows(joint.inverse[k], stretches, count, pulled)
            curvature += row_dot(stretches, k, pulled, rows)
            slope += row_dot(state.residuals, k, pulled, rows)
        change = _slice_gap(rng, old, inside, slope, curvature) - old
        for later in range(below + 1, len(state.cutpoints)):
            if state.cutpoints[later] == FAR:
                break
            state.cutpoints[later] += change
        for k in range(count):
            add_row(state.latent[k], change, stretches, k, rows)
            add_row(state.residuals[k], change, stretches, k, rows)
    for k in range(count):
        renew_bounds(k, model, extras, work)

"""The moves of a latent-normal regression that span its outcomes, given the latent values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Rng
from ..jit import kernel, looping
from ..linear import add_row, cholesky, combine_rows, project_rows, row_dot, solve_lower, solve_transposed
from ..scalar.variates import exponential, gaussian, uniform
from .latent_outcome import OFFSET, SLOPES, SPARE, choice_variance, own_count, set_ordinal_bounds
from .latent_types import OBSERVED, Priors, Scratch, SortedCells, State

_MEMORY = -0.85  # of Adler's (1981) over-relaxation


class Joint(NamedTuple):
    gram: Array  # (outcome, outcome, covariate, covariate); of one outcome alone if nothing is shared
    system: Array  # scratch, over all coefficients
    vectors: Array  # scratch, (3, coefficient)
    inverse: Array  # scratch, (2, outcome, outcome)


@kernel
def set_offset(k: int, shared: Array, state: State, scratch: Scratch) -> None:
    """The part of outcome k's means that the shared coefficients give."""
    if shared.shape[1]:
        combine_rows(
            state.beta[len(state.beta) - shared.shape[1] :], shared[k], shared.shape[1], scratch.rows[OFFSET]
        )


@kernel
def _invert_covariance(state: State, joint: Joint) -> bool:
    count, inverse, factor = len(state.sigma), joint.inverse[0], joint.inverse[1]
    for i in range(count):
        for j in range(count):
            factor[i, j], inverse[i, j] = state.Omega[i, j] * state.sigma[i] * state.sigma[j], i == j
    if not cholesky(factor, count):
        return False
    for i in range(count):
        solve_lower(factor, inverse[i], count)
        solve_transposed(factor, inverse[i], count)
    return True


@kernel
def draw_coefficients(
    rng: Rng, shared: Array, priors: Priors, state: State, joint: Joint, scratch: Scratch
) -> None:
    """All at once, from their normal distribution. This moves correlated outcomes' coefficients together."""
    count, own, size, width = len(state.sigma), own_count(state), len(state.beta), joint.gram.shape[2]
    system, pull, noise, work, inverse = (
        joint.system,
        joint.vectors[0],
        joint.vectors[1],
        joint.vectors[2],
        joint.inverse[0],
    )
    if not _invert_covariance(state, joint):
        return
    per_variance, residuals = 1.0 / choice_variance(state) if priors.is_choice else 1.0, state.features[own:]
    system.fill(0.0)
    for p in range(size):
        system[p, p], noise[p] = priors.precision[p] * per_variance, gaussian(rng)
        pull[p] = system[p, p] * (priors.loc[p] - state.beta[p])
    for j in range(count):
        project_rows(state.features, own, residuals[j], work)
        if width > own:
            combine_rows(inverse[j], residuals, count, scratch.rows[SPARE])
            project_rows(shared[j], width - own, scratch.rows[SPARE], work[own:])
        for p in range(own, width):
            pull[size - width + p] += work[p]
        for k in range(count):
            gram = joint.gram[j, k] if width > own else joint.gram[0, 0]
            for p in range(width):
                row = j * own + p if p < own else size - width + p
                if p < own:
                    pull[k * own + p] += inverse[j, k] * work[p]
                for q in range(width):
                    system[row, k * own + q if q < own else size - width + q] += inverse[j, k] * gram[p, q]
    if not cholesky(system, size):
        return
    solve_lower(system, pull, size)
    for p in range(size):
        pull[p] = (1.0 - _MEMORY) * pull[p] + math.sqrt(1.0 - _MEMORY**2) * noise[p]
    solve_transposed(system, pull, size)
    for p in range(size):
        state.beta[p] += pull[p]
    for k in range(count):
        for p in range(width):
            change = pull[k * own + p if p < own else size - width + p]
            add_row(
                residuals[k],
                -change,
                state.features if p < own else shared[k],
                p if p < own else p - own,
                residuals.shape[1],
            )


@kernel
def draw_pooled_gaps(
    rng: Rng,
    stretches: Array,
    cells: SortedCells,
    priors: Priors,
    state: State,
    joint: Joint,
    scratch: Scratch,
) -> None:
    """Each gap between shared cutpoints, stretching the latent values in it and carrying those above."""
    count, residuals, cutpoints = len(state.sigma), state.features[own_count(state) :], state.cutpoints
    if not _invert_covariance(state, joint):
        return
    for owner in range(count):
        first = cells.first_gap[owner]
        is_first = cells.gaps[owner] > 0 and (owner == 0 or cells.first_gap[owner - 1] != first)
        for level in range(first, first + cells.gaps[owner] if is_first else 0):
            old, inside = cutpoints[level + 1] - cutpoints[level], 0
            stretches.fill(0.0)
            for k in range(count):
                for i in range(cells.starts[k, OBSERVED] if cells.first_gap[k] == first else 0):
                    n, inside = cells.rows[k, i], inside + (cells.level[k, i] == level)
                    stretches[k, n] = min(max((state.latent[k, n] - cutpoints[level]) / old, 0.0), 1.0)
            curvature, slope, pulled = priors.gap_scale**-2, old * priors.gap_scale**-2, scratch.rows[SLOPES]
            for k in range(count):
                combine_rows(joint.inverse[0, k], stretches, count, pulled)
                curvature += row_dot(stretches, k, pulled, len(pulled))
                slope += row_dot(residuals, k, pulled, len(pulled))
            change = _slice_gap(rng, old, inside, slope, curvature) - old
            for later in range(level + 1, first + cells.gaps[owner] + 1):
                cutpoints[later] += change
            for k in range(count):
                add_row(state.latent[k], change, stretches, k, len(pulled))
                add_row(residuals[k], change, stretches, k, len(pulled))
    for k in range(count):
        set_ordinal_bounds(k, cells, state)


@kernel
def _slice_gap(rng: Rng, old: float, inside: int, slope: float, curvature: float) -> float:
    """From the density gap^inside exp(-slope d - curvature d^2 / 2), for d = gap - old (Neal 2003)."""
    floor, width = -exponential(rng), 20.0 / math.sqrt(inside + 1.0)
    left = -width * uniform(rng)
    right = left + width
    for _ in range(200):
        step = left + (right - left) * uniform(rng)
        change = old * math.expm1(step)
        if (inside + 1) * step - change * (slope + 0.5 * curvature * change) > floor:
            return old + change
        left, right = (step, right) if step < 0.0 else (left, step)
    return old


@looping
def set_choice_bounds(k: int, handicaps: Array, cells: SortedCells, state: State, scratch: Scratch) -> None:
    """A chosen utility lies above the best of its rivals, and any other below it.

    `handicaps` is 0 for an alternative on offer, and else -FAR. Its last row is for the utility of 0.
    """
    best, count = scratch.rows[SPARE], len(state.sigma)
    for n in range(len(best)):
        best[n] = handicaps[count, n]
    for j in range(count):
        latent, handicap = state.latent[j], handicaps[j]
        for n in range(len(best) if j != k else 0):
            best[n] = max(best[n], latent[n] + handicap[n])
    for i in range(cells.starts[k, 1]):
        state.lower[k, i] = best[np.uintp(cells.rows[k, i])]

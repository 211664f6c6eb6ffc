"""Given the scores, each outcome is a regression of its own, and takes a short Hamiltonian trajectory."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..chains import leapfrog
from ..jit import kernel
from ..linear import add_row, dot, project_rows, row_dot
from ..regression.likelihood import copy
from ..scalar.variates import uniform
from .columns import log_prior, natural_places, point_places, pull_back, set_natural
from .factor_arrays import (
    FORCE,
    GRADIENT,
    IN_NATURAL,
    LOADING_DF,
    MOMENTUM,
    NATURAL,
    POINT,
    SLOPES,
    START,
    TRIAL,
    WIDENED,
    FactorChain,
    FactorModel,
    FactorScratch,
)
from .factor_cells import log_likelihood
from .whole_units import from_whole, pull_to_whole, to_whole

LONGEST_STEP = 1.1
_TURN, _MOST_LEAPS = 1.8, 10


@kernel
def loading_square(loadings: Array, precision: Array) -> float:
    total = 0.0
    for j in range(len(precision)):
        total += loadings[j] * row_dot(precision, j, loadings, len(precision))
    return total


@kernel
def _log_loading_prior(loadings: Array, precision: Array, gradient: Array) -> float:
    """A multivariate t. Adds its gradient."""
    power = LOADING_DF + len(precision)
    base = LOADING_DF + loading_square(loadings, precision)
    for j in range(len(precision)):
        gradient[j] -= power * row_dot(precision, j, loadings, len(precision)) / base
    return -0.5 * power * math.log(base)


@kernel
def widen(k: int, natural: Array, model: FactorModel, scratch: FactorScratch) -> None:
    """Its sd takes in the doubt about the scores."""
    at = natural_places(k, model.columns)
    natural[at.sd] = math.sqrt(
        natural[at.sd] ** 2 + loading_square(natural[at.loadings :], scratch.covariance)
    )


@kernel
def _log_density(k: int, point: Array, scores: Array, model: FactorModel, chain: FactorChain) -> float:
    columns = model.columns
    scratch = chain.scratch
    natural = scratch.small[NATURAL]
    widened = scratch.small[WIDENED]
    slopes = scratch.small[IN_NATURAL]
    gradient = scratch.small[GRADIENT]
    at = natural_places(k, columns)
    if not set_natural(k, columns, point, natural):
        return -math.inf
    copy(natural, widened)
    widen(k, widened, model, scratch)
    total = log_likelihood(k, widened, scores, np.bool_(False), model, scratch)
    project_rows(model.covariates[columns.first[k] :], columns.counts[k], scratch.by_row[SLOPES], slopes)
    project_rows(scores, columns.factors, scratch.by_row[SLOPES], slopes[at.loadings :])
    in_variance = slopes[at.sd] / widened[at.sd] ** 2
    for j in range(columns.factors):
        slopes[at.loadings + j] += in_variance * dot(scratch.covariance[j], natural[at.loadings :])
    slopes[at.sd] = in_variance * natural[at.sd] ** 2
    total += log_prior(k, columns, point, natural, slopes)
    pull_back(k, columns, point, natural, slopes, gradient)
    first = columns.counts[k]
    return total + _log_loading_prior(point[first:], chain.state.precision, gradient[first:])


@kernel
def log_posterior(k: int, position: Array, scores: Array, model: FactorModel, chain: FactorChain) -> float:
    """Up to a constant, with its gradient in GRADIENT. It leaves the position's point in POINT."""
    at = point_places(k, model.columns)
    small = chain.scratch.small
    is_whole = chain.tuning.places[k] >= 0
    copy(position[: at.end], small[POINT])
    if is_whole:
        from_whole(at, position, small[POINT])
    total = _log_density(k, small[POINT], scores, model, chain)
    return total + (pull_to_whole(at, position, small[GRADIENT]) if is_whole else 0.0)


@kernel
def _probe(k: int, scores: Array, model: FactorModel, chain: FactorChain, slopes: Array) -> None:
    """The change in the gradient after a small step from START along each row of the outcome's root."""
    size = point_places(k, model.columns).end
    small = chain.scratch.small
    log_posterior(k, small[START], scores, model, chain)
    copy(small[GRADIENT], small[FORCE])
    for i in range(size):
        copy(small[START], small[TRIAL])
        add_row(small[TRIAL], leapfrog.PROBE, chain.tuning.roots[k], i, size)
        log_posterior(k, small[TRIAL], scores, model, chain)
        for j in range(size):
            slopes[i, j] = small[GRADIENT, j] - small[FORCE, j]


@kernel
def _propose(rng: Rng, k: int, scores: Array, model: FactorModel, chain: FactorChain) -> bool:
    """Go from START to TRIAL, and say whether to keep that."""
    size = point_places(k, model.columns).end
    small = chain.scratch.small
    tuning = chain.tuning
    point = small[START, :size]
    path = leapfrog.Path(
        small[TRIAL, :size],
        small[GRADIENT, :size],
        small[MOMENTUM, :size],
        small[FORCE, :size],
        tuning.roots[k],
    )
    copy(point, path.point)
    start = log_posterior(k, path.point, scores, model, chain)
    energy = leapfrog.launch(rng, path) - start

    steepness = leapfrog.half_square(path.force)
    if tuning.gain[0] > 0.0 and leapfrog.is_far_off(steepness, size):
        for halving in range(leapfrog.HALVINGS):
            copy(point, path.point)
            leapfrog.drift(path, path.force, 0.5**halving)
            if log_posterior(k, path.point, scores, model, chain) - start > 0.2 * 0.5**halving * steepness:
                return True
        return False

    leaps = min(math.ceil(_TURN / tuning.steps[k]), _MOST_LEAPS)
    step = leapfrog.jittered(rng, min(_TURN / leaps, tuning.steps[k]))
    end = start
    for _ in range(leaps):
        leapfrog.leap(path, step)
        end = log_posterior(k, path.point, scores, model, chain)
        leapfrog.land(path, step)
        if not end > start - leapfrog.DIVERGENCE:
            end = -math.inf
            break
    chance = leapfrog.acceptance(energy, path, end)
    tuning.steps[k] = min(leapfrog.tuned(tuning.steps[k], tuning.gain[0], chance), LONGEST_STEP)
    tuning.accepted[k] += chance
    return uniform(rng) < chance


@kernel
def move_outcome(
    rng: Rng, k: int, scores: Array, model: FactorModel, chain: FactorChain, slopes: Array
) -> None:
    """Or, if there are `slopes`, fill in its own."""
    state = chain.state
    small = chain.scratch.small
    at = point_places(k, model.columns)
    copy(state.points[k], small[START])
    if chain.tuning.places[k] >= 0:
        to_whole(at, state.points[k], small[START])
    if len(slopes):
        _probe(k, scores, model, chain, slopes[k])
    elif _propose(rng, k, scores, model, chain):
        copy(small[POINT, : at.end], state.points[k])
        set_natural(k, model.columns, state.points[k], state.naturals[k])

"""Given the scores, each outcome is a regression of its own, and takes a short Hamiltonian trajectory."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.types import FIRST, Array, Rng
from ..chains.hamiltonian import make_probe, make_transition
from ..columns import log_prior, natural_places, point_places, pull_back, set_natural
from ..copying import copy
from ..jit import kernel
from ..linear import dot, project_rows, row_dot
from .arrays import (
    IN_NATURAL,
    LOADING_DF,
    NATURAL,
    POINT,
    SLOPES,
    START,
    WIDENED,
    FactorChain,
    FactorModel,
    FactorScratch,
)
from .cells import log_likelihood_given_scores
from .whole_units import from_whole, pull_to_whole, to_whole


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
    gradient = chain.dynamics.gradient
    at = natural_places(k, columns)
    if not set_natural(k, columns, point, natural):
        return -math.inf
    copy(natural, widened)
    widen(k, widened, model, scratch)
    total = log_likelihood_given_scores(k, widened, scores, np.bool_(False), model, scratch)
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
    """Up to a constant, with its gradient in the dynamics'. It leaves the position's point in POINT."""
    at = point_places(k, model.columns)
    small = chain.scratch.small
    is_whole = chain.tuning.places[k] >= 0
    copy(position[: at.end], small[POINT])
    if is_whole:
        from_whole(at, position, small[POINT])
    total = _log_density(k, small[POINT], scores, model, chain)
    return total + (pull_to_whole(at, position, chain.dynamics.gradient) if is_whole else 0.0)


@kernel
def _trial_density(position: Array, given: Any) -> float:
    k, scores, model, chain = given
    return log_posterior(k, position, scores, model, chain)


_transition = make_transition(_trial_density)
_probe = make_probe(_trial_density)


@kernel
def move_outcome(
    rng: Rng, k: int, scores: Array, model: FactorModel, chain: FactorChain, slopes: Array
) -> None:
    """Move outcome k's parameters. If `slopes` is not empty, probe its curvature into that instead."""
    state = chain.state
    tuning = chain.tuning
    small = chain.scratch.small
    at = point_places(k, model.columns)
    size = at.end
    copy(state.points[k], small[START])
    if tuning.places[k] >= 0:
        to_whole(at, state.points[k], small[START])
    origin = small[START, :size]
    given = (k, scores, model, chain)
    start = _trial_density(origin, given)
    if len(slopes):
        _probe(k, origin, chain.dynamics, FIRST, slopes[k], given)
    elif _transition(rng, k, origin, start, chain.dynamics, given):
        copy(small[POINT, :size], state.points[k])
        set_natural(k, model.columns, state.points[k], state.natural_values[k])

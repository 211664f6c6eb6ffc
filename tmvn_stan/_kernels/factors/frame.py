"""Moves that trade scores against coefficients and loadings, and leave the likelihood as it is."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..columns import BETA, log_prior, natural_places, point_places, prior_unit, set_natural
from ..copying import copy
from ..jit import kernel
from ..linear import add_row, add_rows, cholesky, dot, row_dot, rows_dot, solve_transposed
from ..scalar.variates import exponential, gamma, gaussian
from .arrays import (
    BY_AXIS,
    IN_NATURAL,
    LOADING_DF,
    NATURAL,
    SPARE,
    SPARE_DF,
    TRIAL,
    TRIAL_SCORES,
    FactorChain,
    FactorModel,
)
from .outcomes import loading_square

_STRETCH = 2.4  # a random walk's step, in sds


@kernel
def renew_naturals(model: FactorModel, chain: FactorChain) -> None:
    for k in range(len(chain.state.points)):
        set_natural(k, model.columns, chain.state.points[k], chain.state.natural_values[k])


@kernel
def _set_random_axis(rng: Rng, axis: Array) -> None:
    square = 0.0
    for j in range(len(axis)):
        axis[j] = gaussian(rng)
        square += axis[j] ** 2
    for j in range(len(axis)):
        axis[j] /= math.sqrt(square)


@kernel
def _orthonormalise(axes: Array) -> None:
    """Its rows, by Gram and Schmidt, twice over for the rounding."""
    count = len(axes)
    for i in range(count):
        for _ in range(2):
            for j in range(i):
                add_row(axes[i], -rows_dot(axes, i, j, count), axes, j, count)
            length = math.sqrt(rows_dot(axes, i, i, count))
            for j in range(count):
                axes[i, j] /= length


@kernel
def _shift(rng: Rng, direction: int, axis: Array, model: FactorModel, chain: FactorChain) -> None:
    """The scores move along a covariate, and its coefficients make up for it. That is a normal draw."""
    columns = model.columns
    state = chain.state
    weights = model.directions[direction]
    rows = state.scores.shape[1]
    curvature = 1.0
    slope = 0.0
    for j in range(len(axis)):
        slope -= axis[j] * row_dot(model.along, direction, state.scores[j], rows)
    for k in range(len(state.points)):
        natural = state.natural_values[k]
        at = natural_places(k, columns)
        loading = dot(axis, natural[at.loadings :])
        unit = prior_unit(k, columns, BETA, natural[at.sd])
        for s in range(len(weights)):
            p = model.shared[k, s]
            pull = loading * weights[s] * columns.precision[k, p] / unit**2
            curvature += pull * loading * weights[s]
            slope += pull * (natural[p] - columns.loc[k, p])
    step = slope / curvature + gaussian(rng) / math.sqrt(curvature)
    for j in range(len(axis)):
        add_row(state.scores[j], step * axis[j], model.along, direction, rows)
    for k in range(len(state.points)):
        loading = dot(axis, state.points[k, columns.counts[k] :])
        sd = state.natural_values[k, natural_places(k, columns).sd]
        for s in range(len(weights)):
            state.points[k, model.shared[k, s]] -= step * loading * weights[s]
            state.natural_values[k, model.shared[k, s]] -= sd * step * loading * weights[s]


@kernel
def shift_scores(rng: Rng, model: FactorModel, chain: FactorChain) -> None:
    """On random axes, so that the move is the same however the factors are turned."""
    axes = chain.scratch.square
    for j in range(len(axes)):
        _set_random_axis(rng, axes[j])
    _orthonormalise(axes)
    for direction in range(len(model.directions)):
        for j in range(len(axes)):
            _shift(rng, direction, axes[j], model, chain)


@kernel
def _stretch_vector(vector: Array, axis: Array, factor: float) -> None:
    extra = (factor - 1.0) * dot(axis, vector)
    for j in range(len(axis)):
        vector[j] += extra * axis[j]


@kernel
def _log_priors(axis: Array, factor: float, model: FactorModel, chain: FactorChain) -> float:
    """Of all but the loadings, if those were stretched."""
    small = chain.scratch.small
    total = 0.0
    for k in range(len(chain.state.points)):
        copy(chain.state.points[k], small[TRIAL])
        _stretch_vector(small[TRIAL, point_places(k, model.columns).loadings :], axis, factor)
        set_natural(k, model.columns, small[TRIAL], small[NATURAL])
        total += log_prior(k, model.columns, small[TRIAL], small[NATURAL], small[IN_NATURAL])
    return total


@kernel
def _transpose(square: Array) -> None:
    for i in range(len(square)):
        for j in range(i):
            square[i, j], square[j, i] = square[j, i], square[i, j]


@kernel
def stretch_scores(rng: Rng, model: FactorModel, chain: FactorChain) -> None:
    """Along random axes. The loadings shrink to match, and so does their prior's scale."""
    state = chain.state
    count, rows = state.scores.shape
    axis = chain.scratch.small[BY_AXIS, :count]
    projected = chain.scratch.by_row[SPARE]
    power = rows + count + SPARE_DF
    axis.fill(0.0)
    current = _log_priors(axis, 1.0, model, chain) if model.stretches else 0.0
    for _ in range(model.stretches):
        _set_random_axis(rng, axis)
        projected.fill(0.0)
        add_rows(axis, state.scores, count, projected)
        square = row_dot(chain.scratch.by_row, SPARE, projected, rows)
        square += model.spread * loading_square(axis, state.precision)
        step = _STRETCH * gaussian(rng) / math.sqrt(2.0 * power)
        factor = math.exp(step)
        proposed = _log_priors(axis, 1.0 / factor, model, chain)
        if not power * step - 0.5 * square * (factor**2 - 1.0) + proposed - current > -exponential(rng):
            continue
        current = proposed
        for j in range(count):
            add_row(state.scores[j], (factor - 1.0) * axis[j], chain.scratch.by_row, SPARE, rows)
        for k in range(len(state.points)):
            _stretch_vector(state.points[k, model.columns.counts[k] :], axis, 1.0 / factor)
        for _ in range(2):
            for j in range(count):
                _stretch_vector(state.precision[j], axis, factor)
            _transpose(state.precision)
    renew_naturals(model, chain)


@kernel
def _turn_vector(vector: Array, axes: Array, spare: Array) -> None:
    for j in range(len(axes)):
        spare[j] = row_dot(axes, j, vector, len(axes))
    copy(spare[: len(axes)], vector)


@kernel
def turn_to_reference(guide: Array, model: FactorModel, chain: FactorChain) -> None:
    """So that the outcomes' metrics stay apt. The turn hangs on `guide` alone, which their move must hold."""
    state = chain.state
    count, rows = state.scores.shape
    axes = chain.scratch.square
    spare = chain.scratch.small[BY_AXIS]
    for i in range(count):
        for j in range(count):
            axes[i, j] = row_dot(model.reference, i, guide[j], rows)
    _orthonormalise(axes)
    turned = chain.scratch.by_factor[TRIAL_SCORES]
    turned.fill(0.0)
    for j in range(count):
        add_rows(axes[j], state.scores, count, turned[j])
    for j in range(count):
        copy(turned[j], state.scores[j])
    for k in range(len(state.points)):
        _turn_vector(state.points[k, model.columns.counts[k] :], axes, spare)
    for _ in range(2):
        for j in range(count):
            _turn_vector(state.precision[j], axes, spare)
        _transpose(state.precision)
    renew_naturals(model, chain)


@kernel
def draw_precision(rng: Rng, model: FactorModel, chain: FactorChain) -> None:
    """Given each t's mixing weight it is Wishart, and is drawn by Bartlett's decomposition."""
    state = chain.state
    count = model.columns.factors
    scatter = chain.scratch.square
    scatter.fill(0.0)
    for i in range(count):
        scatter[i, i] = model.spread
    for k in range(len(state.points)):
        loadings = state.points[k, model.columns.counts[k] :]
        rate = 0.5 * (LOADING_DF + loading_square(loadings, state.precision))
        weight = gamma(rng, 0.5 * (LOADING_DF + count)) / rate
        for i in range(count):
            for j in range(i + 1):
                scatter[i, j] += weight * loadings[i] * loadings[j]
    if not cholesky(scatter, count):
        return
    df = len(state.points) + count + SPARE_DF
    column = chain.scratch.small[BY_AXIS]
    state.precision.fill(0.0)
    for c in range(count):
        for i in range(count):
            column[i] = gaussian(rng) if i > c else 0.0
        column[c] = math.sqrt(2.0 * gamma(rng, 0.5 * (df - c)))
        solve_transposed(scatter, column, count)
        for i in range(count):
            for j in range(count):
                state.precision[i, j] += column[i] * column[j]

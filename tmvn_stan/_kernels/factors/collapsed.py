"""The collapsed move of an outcome with high leverage on the scores, which mixes slowly given them.

Given the other outcomes' latent values the scores are normal, and are integrated out with the outcome's own.
Meanwhile the state's scores hold their precision times their mean.
"""

from __future__ import annotations

from ..._base.types import Array, Rng
from ..columns import natural_places
from ..copying import copy
from ..jit import kernel
from ..linear import add_rows, add_scaled, cholesky, solve_lower, solve_transposed
from ..scalar.variates import gaussian
from .arrays import BY_AXIS, FORCES, LOGS, NATURAL, VELOCITIES, FactorChain, FactorModel
from .frame import turn_to_reference
from .latent import draw_residuals
from .outcomes import move_outcome, widen


@kernel
def _add_evidence(
    k: int, sign: float, residuals: Array, model: FactorModel, natural_values: Array, out: Array
) -> None:
    at = natural_places(k, model.columns)
    for j in range(len(out)):
        add_scaled(
            out[j], sign * natural_values[k, at.loadings + j] / natural_values[k, at.sd] ** 2, residuals
        )


@kernel
def _set_law(left_out: int, model: FactorModel, chain: FactorChain) -> None:
    """The scores' means in VELOCITIES, their covariance, and a Cholesky factor of their precision."""
    factor = chain.scratch.square
    covariance = chain.scratch.covariance
    means = chain.scratch.by_factor[VELOCITIES]
    count = len(factor)
    factor.fill(0.0)
    covariance.fill(0.0)
    for i in range(count):
        factor[i, i] = 1.0
        covariance[i, i] = 1.0
    for k in range(len(chain.state.points)):
        loadings = chain.state.points[k, model.columns.counts[k] :]
        for i in range(count if k != left_out else 0):
            add_scaled(factor[i], loadings[i], loadings)
    cholesky(factor, count)
    means.fill(0.0)
    for i in range(count):
        solve_lower(factor, covariance[i], count)
        solve_transposed(factor, covariance[i], count)
        add_rows(covariance[i], chain.state.scores, count, means[i])


@kernel
def move_collapsed(rng: Rng, model: FactorModel, chain: FactorChain, slopes: Array) -> None:
    """Each such outcome in turn, and then new scores. With `slopes` they are probed, and do not move."""
    state = chain.state
    scratch = chain.scratch
    places = chain.tuning.places
    evidence = scratch.by_factor[FORCES]
    means = scratch.by_factor[VELOCITIES]
    count, rows = means.shape
    evidence.fill(0.0)
    for k in range(len(places)):
        residuals = scratch.residuals[places[k]] if places[k] >= 0 else scratch.by_row[LOGS]
        draw_residuals(rng, k, state.natural_values[k], state.scores, model, scratch, residuals)
        _add_evidence(k, 1.0, residuals, model, state.natural_values, evidence)
    for j in range(count):
        copy(evidence[j], state.scores[j])

    for k in range(len(places)):
        if places[k] < 0:
            continue
        residuals = scratch.residuals[places[k]]
        _add_evidence(k, -1.0, residuals, model, state.natural_values, state.scores)
        _set_law(k, model, chain)
        turn_to_reference(means, model, chain)
        _set_law(k, model, chain)
        move_outcome(rng, k, means, model, chain, slopes)
        copy(state.natural_values[k], scratch.small[NATURAL])
        widen(k, scratch.small[NATURAL], model, scratch)
        draw_residuals(rng, k, scratch.small[NATURAL], means, model, scratch, residuals)
        _add_evidence(k, 1.0, residuals, model, state.natural_values, state.scores)

    _set_law(len(places), model, chain)
    noise = scratch.small[BY_AXIS]
    for n in range(rows):
        for j in range(count):
            noise[j] = gaussian(rng)
        solve_transposed(scratch.square, noise, count)
        for j in range(count):
            state.scores[j, n] = means[j, n] + noise[j]
    scratch.covariance.fill(0.0)

"""Given the outcomes' parameters, each row's scores are independent. All leap at once, and each is judged."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..chains import leapfrog
from ..columns import natural_places
from ..copying import copy
from ..jit import kernel, looping
from ..linear import add_products, add_row, cholesky, rows_dot
from ..scalar.variates import gaussian, uniform
from .arrays import (
    ENERGY,
    FORCES,
    LOGS,
    MOMENTA,
    SLOPES,
    STEPS,
    TRIAL_SCORES,
    VELOCITIES,
    FactorChain,
    FactorModel,
)
from .cells import log_likelihood_given_scores

_LONGEST_STEP = 1.0  # in the row's own sds
_FEW_FACTORS = 6  # which two leaps serve
_MEMORY = 0.1  # the weight of one sweep in the warm-up's averages


@looping
def _scale(values: Array, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@kernel
def _set_mass(model: FactorModel, chain: FactorChain, mass: Array) -> None:
    """A Cholesky factor of a typical row's precision. It turns with the loadings."""
    count = model.columns.factors
    mass.fill(0.0)
    for i in range(count):
        mass[i, i] = 1.0
    for k in range(len(chain.state.points)):
        loadings = chain.state.points[k, model.columns.counts[k] :]
        for i in range(count):
            for j in range(i + 1):
                mass[i, j] += chain.tuning.information[k] * loadings[i] * loadings[j]
    cholesky(mass, count)


@kernel
def _feel_forces(sign: float, model: FactorModel, chain: FactorChain, mass: Array) -> None:
    """FORCES at TRIAL_SCORES, whitened. Adds `sign` times each row's log density to its ENERGY."""
    by_row = chain.scratch.by_row
    scores = chain.scratch.by_factor[TRIAL_SCORES]
    forces = chain.scratch.by_factor[FORCES]
    count, rows = scores.shape
    information = chain.tuning.information
    for j in range(count):
        copy(scores[j], forces[j])
        _scale(forces[j], -1.0)
        add_products(by_row[ENERGY], -0.5 * sign, scores[j], scores[j])
    for k in range(len(chain.state.points)):
        natural = chain.state.natural_values[k]
        at = natural_places(k, model.columns)
        log_likelihood_given_scores(k, natural, scores, sign != 0.0, model, chain.scratch)
        for j in range(count):
            add_row(forces[j], natural[at.loadings + j], by_row, SLOPES, rows)
        if sign != 0.0:
            add_row(by_row[ENERGY], sign, by_row, LOGS, rows)
        if sign < 0.0 and chain.dynamics.gain[0] > 0.0:
            found = min(rows_dot(by_row, SLOPES, SLOPES, rows) * natural[at.sd] ** 2 / rows, 1.0)
            information[k] += _MEMORY * (found - information[k])
    for i in range(count):
        for j in range(i):
            add_row(forces[i], -mass[i, j], forces, j, rows)
        _scale(forces[i], 1.0 / mass[i, i])


@kernel
def _kick(by_factor: Array, steps: Array) -> None:
    for j in range(by_factor.shape[1]):
        add_products(by_factor[MOMENTA, j], 0.5, steps, by_factor[FORCES, j])


@kernel
def _drift(by_factor: Array, steps: Array, mass: Array) -> None:
    velocities = by_factor[VELOCITIES]
    count, rows = velocities.shape
    for i in range(count - 1, -1, -1):
        copy(by_factor[MOMENTA, i], velocities[i])
        for j in range(i + 1, count):
            add_row(velocities[i], -mass[j, i], velocities, j, rows)
        _scale(velocities[i], 1.0 / mass[i, i])
        add_products(by_factor[TRIAL_SCORES, i], 1.0, steps, velocities[i])


@kernel
def _learn_stiffness(forces: Array, stiffness: Array) -> None:
    """The mean square of a force is the mean curvature."""
    count, rows = forces.shape
    for n in range(rows):
        square = 0.0
        for j in range(count):
            square += forces[j, n] ** 2
        stiffness[n] += 0.3 * _MEMORY * (min(square / count, 10.0 * stiffness[n]) - stiffness[n])


@kernel
def move_scores(rng: Rng, model: FactorModel, chain: FactorChain) -> None:
    scores = chain.state.scores
    tuning = chain.tuning
    by_factor = chain.scratch.by_factor
    energy = chain.scratch.by_row[ENERGY]
    steps = chain.scratch.by_row[STEPS]
    mass = chain.scratch.square
    count, rows = scores.shape
    _set_mass(model, chain, mass)
    energy.fill(0.0)
    for j in range(count):
        copy(scores[j], by_factor[TRIAL_SCORES, j])
        for n in range(rows):
            by_factor[MOMENTA, j, n] = gaussian(rng)
        add_products(energy, 0.5, by_factor[MOMENTA, j], by_factor[MOMENTA, j])
    _feel_forces(-1.0, model, chain, mass)
    if chain.dynamics.gain[0] > 0.0:
        _learn_stiffness(by_factor[FORCES], tuning.stiffness)
    jitter = leapfrog.jittered(rng, 1.0)
    for n in range(rows):
        steps[n] = jitter * tuning.row_steps[n] / math.sqrt(tuning.stiffness[n])

    leaps = 2 if count <= _FEW_FACTORS else 3
    for leap in range(leaps):
        _kick(by_factor, steps)
        _drift(by_factor, steps, mass)
        _feel_forces(1.0 if leap == leaps - 1 else 0.0, model, chain, mass)
        _kick(by_factor, steps)
    for j in range(count):
        add_products(energy, -0.5, by_factor[MOMENTA, j], by_factor[MOMENTA, j])

    for n in range(rows):
        chance = leapfrog.acceptance(energy[n])
        if uniform(rng) < chance:
            for j in range(count):
                scores[j, n] = by_factor[TRIAL_SCORES, j, n]
        if chain.dynamics.gain[0] > 0.0:
            tuned = leapfrog.tuned(tuning.row_steps[n], chain.dynamics.gain[0], chance)
            tuning.row_steps[n] = min(tuned, _LONGEST_STEP)

"""The normal that is close to the posterior of a field and the coefficients, at one kernel point.

Its errors cost only speed, since it is a fixed function of the kernel point and the stand-in.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..copying import copy
from ..jit import inlined, kernel, looping
from ..linear import add_scaled, cholesky, dot, solve_lower, solve_transposed
from ..scalar import lanes
from .arrays import LOG_RANGE, LOG_SD, LOG_UNIT, PRODUCT, SEARCH, SOLVED, Frame, MapChain, MapModel

_TOLERANCE = 0.02  # of a solution's squared error, in posterior variances
_MOST_ITERATIONS = 40


@inlined
def sigma_of(point: Array, model: MapModel) -> float:
    return math.exp(point[LOG_UNIT]) if model.priors.sigma_scale > 0.0 else 1.0


@inlined
def growth_of(point: Array, model: MapModel, chain: MapChain) -> float:
    """What multiplies the stand-in's pseudo-observations and its centre."""
    return math.exp(point[LOG_UNIT] - chain.stand_in.log_anchor[0]) if len(model.gap_root) else 1.0


@kernel
def solve_factor(factor: Array, parents: np.ndarray, values: Array) -> None:
    """In place, from standard normals to the field."""
    last = parents.shape[1]
    for site in range(len(parents)):
        total = values[site]
        for a in range(min(site, last)):
            total -= factor[site, a] * values[parents[site, a]]
        values[site] = total * factor[site, last]


@looping
def solve_transposed_factor(factor: Array, parents: np.ndarray, values: Array) -> None:
    """In place, from slopes in the field to slopes in those normals."""
    last = parents.shape[1]
    for site in range(len(parents) - 1, -1, -1):
        value = values[site] * factor[site, last]
        values[site] = value
        for a in range(min(site, last)):
            values[parents[site, a]] -= factor[site, a] * value


@kernel
def add_prior_product(whitener: Array, parents: np.ndarray, gain: float, values: Array, out: Array) -> float:
    """Add `gain` times the prior's precision times the values. Returns their plain quadratic form."""
    last = parents.shape[1]
    squares = 0.0
    for site in range(len(parents)):
        white = whitener[site, last] * values[site]
        for a in range(min(site, last)):
            white += whitener[site, a] * values[parents[site, a]]
        squares += white * white
        white *= gain
        out[site] += whitener[site, last] * white
        for a in range(min(site, last)):
            out[parents[site, a]] += whitener[site, a] * white
    return squares


@looping
def _set_factor(frame: Frame, per_sd: float, gain: float, model: MapModel, chain: MapChain) -> float:
    """Incomplete Cholesky, from the last site to the first (Schäfer, Katzfuss and Owhadi 2021).

    A row first gathers what later sites leave to it. Returns the log of the prior's determinant over its own.
    """
    parents = model.neighbours.parents
    last = parents.shape[1]
    factor = frame.factor
    cells = factor.reshape(factor.size)
    prior = chain.work[:, 0]
    cells.fill(0.0)
    for site in range(len(parents) - 1, -1, -1):
        own = frame.whitener[site, last] * per_sd
        added = max(factor[site, last], 0.0) + gain * chain.stand_in.precisions[site]
        per_diagonal = 1.0 / math.sqrt(own * own + added)
        factor[site, last] = per_diagonal
        pair = 0
        for a in range(min(site, last)):
            prior[a] = frame.whitener[site, a] * per_sd
            factor[site, a] = (factor[site, a] + own * prior[a]) * per_diagonal
            factor[parents[site, a], last] += prior[a] ** 2 - factor[site, a] ** 2
            for b in range(a):
                cells[model.shared_cells[site, pair + b]] += (
                    prior[a] * prior[b] - factor[site, a] * factor[site, b]
                )
            pair += a
    total = 0.0
    for site in range(len(parents)):
        total += lanes.log(frame.whitener[site, last] * per_sd * factor[site, last])
    return total


@looping
def _solve_column(
    column: int, frame: Frame, per_sd: float, gain: float, model: MapModel, chain: MapChain
) -> None:
    """By conjugate gradients, with the factor as the preconditioner."""
    parents = model.neighbours.parents
    stand_in = chain.stand_in
    solution = frame.solutions[column]
    residual = chain.residuals[column]
    search = chain.by_site[SEARCH]
    product = chain.by_site[PRODUCT]
    solved = chain.by_site[SOLVED]
    is_covariate = column < len(stand_in.beta)
    information = (
        gain * stand_in.gram[column, column] + model.priors.precision[column] if is_covariate else 1.0
    )
    solution.fill(0.0)
    search.fill(0.0)
    residual.fill(0.0)
    add_scaled(residual, gain, stand_in.sums[column])
    earlier = 1.0
    for _ in range(_MOST_ITERATIONS):
        copy(residual, solved)
        solve_transposed_factor(frame.factor, parents, solved)
        error = dot(solved, solved)
        if not error > _TOLERANCE * abs(information):
            return
        solve_factor(frame.factor, parents, solved)
        for site in range(len(search)):
            search[site] = solved[site] + error / earlier * search[site]
            product[site] = gain * stand_in.precisions[site] * search[site]
        add_prior_product(frame.whitener, parents, per_sd**2, search, product)
        length = error / dot(search, product)
        add_scaled(solution, length, search)
        add_scaled(residual, -length, product)
        information -= length * error * is_covariate
        earlier = error


@kernel
def _log_prior(point: Array, model: MapModel) -> float:
    """Of the kernel point, with the observed rows' densities' share of sigma."""
    priors = model.priors
    total = point[LOG_SD] - 0.5 * (math.exp(point[LOG_SD]) / priors.sd_scale) ** 2
    total -= 0.5 * ((point[LOG_RANGE] - priors.range_loc) / priors.range_scale) ** 2
    if priors.sigma_scale > 0.0:
        observed = model.rows.weights[: model.rows.observed].sum()
        total += (1.0 - observed) * point[LOG_UNIT] - 0.5 * (sigma_of(point, model) / priors.sigma_scale) ** 2
    return total


@kernel
def set_frame(frame: Frame, model: MapModel, chain: MapChain) -> bool:
    """All but its whitener, which must suit its point. False if the point is too far out to compute with."""
    stand_in = chain.stand_in
    count = len(stand_in.beta)
    per_sd = math.exp(-frame.point[LOG_SD])
    gain = sigma_of(frame.point, model) ** -2
    growth = growth_of(frame.point, model, chain)
    total = _log_prior(frame.point, model) + _set_factor(frame, per_sd, gain, model, chain)
    for column in range(count + 1):
        _solve_column(column, frame, per_sd, gain, model, chain)
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            # The stand-in's own quadratic form at the solutions, which is positive however rough they are.
            entry = gain * (stand_in.gram[i, j] - dot(stand_in.sums[i], frame.solutions[j]))
            entry -= dot(frame.solutions[i], chain.residuals[j])
            if i < count:
                frame.root[i, j] = entry + (i == j) * model.priors.precision[j]
            else:
                pull = model.priors.precision[j] * (model.priors.loc[j] - growth * stand_in.beta[j])
                frame.shift[j] = growth * entry + pull
    if not cholesky(frame.root, count):
        return False
    solve_lower(frame.root, frame.shift, count)
    solve_transposed(frame.root, frame.shift, count)
    for j in range(count):
        total -= math.log(frame.root[j, j])
    frame.constant[0] = total
    return math.isfinite(total)

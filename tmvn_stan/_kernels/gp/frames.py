"""The normal that is close to the posterior of a field and the coefficients, at one kernel point.

Its errors cost only speed, since it is a fixed function of the kernel point and the stand-in.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array
from ..block import signed_sigma, through_knee
from ..copying import copy
from ..jit import inlined, kernel, looping
from ..linear import add_scaled, cholesky, dot, project_rows, solve_lower, solve_transposed
from ..scalar import lanes
from .arrays import (
    LOG_RANGE,
    LOG_SD,
    LOG_UNIT,
    LOGS,
    PRODUCT,
    SEARCH,
    SLOPES,
    SOLVED,
    Frame,
    MapChain,
    MapModel,
    MapPriors,
)

_TOLERANCE = 0.02  # of a solution's squared error, in posterior variances
_MOST_ITERATIONS = 40


@inlined
def sigma_of(point: Array, model: MapModel) -> float:
    return abs(signed_sigma(point[LOG_UNIT], model.knee)) if model.priors.block.sigma_scale > 0.0 else 1.0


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
        gain * stand_in.gram[column, column] + model.priors.block.precision[column] if is_covariate else 1.0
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
def log_kernel_prior(log_sd: float, log_range: float, priors: MapPriors) -> float:
    total = log_sd - 0.5 * (math.exp(log_sd) / priors.sd_scale) ** 2
    return total - 0.5 * ((log_range - priors.range_loc) / priors.range_scale) ** 2


@looping
def weigh_stand_in(sigma: float, model: MapModel, chain: MapChain) -> None:
    """Its sums over the rows."""
    stand_in = chain.stand_in
    site = model.rows.site
    precisions = chain.by_row[SLOPES]
    weighted = chain.by_row[LOGS]
    stand_in.precisions.fill(0.0)
    stand_in.sums.fill(0.0)
    for i in range(len(site)):
        precisions[i] = stand_in.weights[i] / (sigma**2 + stand_in.variances[i])
        stand_in.precisions[site[i]] += precisions[i]
    for j in range(len(stand_in.columns)):
        for i in range(len(site)):
            weighted[i] = precisions[i] * stand_in.columns[j, i]
            stand_in.sums[j, site[i]] += weighted[i]
        project_rows(stand_in.columns, j + 1, weighted, stand_in.gram[j])


@kernel
def set_frame(frame: Frame, model: MapModel, chain: MapChain) -> bool:
    """All but its whitener, which must suit its point. False if the point is too far out to compute with."""
    stand_in = chain.stand_in
    count = len(stand_in.beta)
    per_sd = math.exp(-frame.point[LOG_SD])
    gain = sigma_of(frame.point, model) ** -2
    total = log_kernel_prior(frame.point[LOG_SD], frame.point[LOG_RANGE], model.priors)
    if model.knee:  # a negative binomial, whose rows have variances of their own
        weigh_stand_in(sigma_of(frame.point, model), model, chain)
        gain = 1.0
        total += through_knee(frame.point[LOG_UNIT], 0.0)[0]
    growth = growth_of(frame.point, model, chain)
    total += _set_factor(frame, per_sd, gain, model, chain)
    for column in range(count + 1):
        _solve_column(column, frame, per_sd, gain, model, chain)
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            # The stand-in's own quadratic form at the solutions, which is positive however rough they are.
            entry = gain * (stand_in.gram[i, j] - dot(stand_in.sums[i], frame.solutions[j]))
            entry -= dot(frame.solutions[i], chain.residuals[j])
            if i < count:
                frame.root[i, j] = entry + (i == j) * model.priors.block.precision[j]
            else:
                pull = model.priors.block.precision[j] * (
                    model.priors.block.loc[j] - growth * stand_in.beta[j]
                )
                frame.shift[j] = growth * entry + pull
    if not cholesky(frame.root, count):
        return False
    solve_lower(frame.root, frame.shift, count)
    solve_transposed(frame.root, frame.shift, count)
    for j in range(count):
        total -= math.log(frame.root[j, j])
    frame.constant[0] = total
    return math.isfinite(total)

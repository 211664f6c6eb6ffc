"""The posterior of a series model, with each latent value held at a fixed share of its conditional mass.

That is Goodrich's transformation, by a recursion. With independent cells it integrates the values out.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Flag
from ..cells.arrays import FAR
from ..cells.cutpoints import add_gap_slopes, set_cutpoints
from ..columns import (
    log_prior,
    natural_places,
    point_places,
    pull_back,
    set_natural,
)
from ..copying import copy
from ..jit import kernel, looping
from ..linear import add_scaled, dot
from . import innovations
from .arrays import (
    AR1,
    CENTRE,
    CUTPOINTS,
    ERROR,
    EXCHANGEABLE,
    HIGH,
    IN_CENTRE,
    IN_CUTPOINTS,
    IN_HIGH,
    IN_LOW,
    IN_NATURAL,
    INDEPENDENT,
    LOG_BY_A,
    LOG_BY_B,
    LOW,
    MEANS,
    PER_SD,
    REST,
    SD,
    SD_SLOPE,
    SHARE,
    WEIGHT,
    WEIGHT_SLOPE,
    Z_BY_A,
    Z_BY_B,
    A,
    B,
    SeriesChain,
    SeriesModel,
    Z,
)

_LEAST_VARIANCE = 1e-14


@kernel
def rho_of(point: Array, model: SeriesModel) -> float:
    if model.kind == INDEPENDENT:
        return 0.0
    return model.least + (1.0 - model.least) / (1.0 + math.exp(-point[len(point) - 1]))


@kernel
def _set_links(rho: float, model: SeriesModel, links: Array) -> bool:
    for link in range(1, len(model.link_values)):
        value = model.link_values[link]
        if model.kind == AR1:
            weight = rho**value
            slope = value * rho ** (value - 1.0)
            variance = 1.0 - weight**2
            variance_slope = -2.0 * weight * slope
        else:
            weight = rho / (1.0 + (value - 1.0) * rho)
            slope = 1.0 / (1.0 + (value - 1.0) * rho) ** 2
            variance = 1.0 - value * rho * weight
            variance_slope = -value * (weight + rho * slope)
        if not variance > _LEAST_VARIANCE:
            return False
        links[WEIGHT, link] = weight
        links[WEIGHT_SLOPE, link] = slope
        links[SD, link] = math.sqrt(variance)
        links[PER_SD, link] = 1.0 / links[SD, link]
        links[SD_SLOPE, link] = 0.5 * variance_slope / links[SD, link]
    return True


@kernel
def _set_bounds(k: int, model: SeriesModel, chain: SeriesChain) -> None:
    """LOW and HIGH, for a column's cells."""
    start = model.cells.starts[k]
    stop = model.cells.starts[k + 1]
    slot = model.cells.slot[start:stop]
    covariates = model.cells.covariates[model.columns.centre.shape[1] * start :]
    natural = chain.natural_values[k]
    to = natural_places(k, model.columns)
    per_sd = 1.0 / natural[to.sd]
    means = chain.by_slot[MEANS, : len(slot)]
    low = chain.by_slot[LOW]
    high = chain.by_slot[HIGH]
    copy(model.cells.offsets[start:stop], means)
    for p in range(model.columns.counts[k]):
        add_scaled(means, natural[p], covariates[p * len(slot) :])
    if model.columns.gaps[k]:
        cutpoints = chain.by_column[CUTPOINTS]
        set_cutpoints(natural[to.gaps : to.end], cutpoints)
        level = model.cells.level[start:stop]
        for i in range(len(slot)):
            low[slot[i]] = cutpoints[level[i]] - means[i]
            high[slot[i]] = cutpoints[level[i] + 1] - means[i]
        return
    lower = model.cells.lower[start:stop]
    upper = model.cells.upper[start:stop]
    for i in range(len(slot)):
        low[slot[i]] = max((lower[i] - means[i]) * per_sd, -FAR)
        high[slot[i]] = min((upper[i] - means[i]) * per_sd, FAR)


@kernel
def _moves_innovation_sd(model: SeriesModel) -> bool:
    """Whether the point holds the sd of an AR(1) step in place of sigma.

    Beside groups, sigma and rho have a long ridge on which that sd is constant.
    """
    return model.kind == AR1 and not model.columns.follows_sd


@kernel
def set_parameters(point: Array, model: SeriesModel, chain: SeriesChain) -> bool:
    """Set the natural values, the links and the bounds. False if the point is too far out to compute with."""
    for k in range(len(chain.natural_values)):
        if not set_natural(k, model.columns, point[model.point_starts[k] :], chain.natural_values[k]):
            return False
        if _moves_innovation_sd(model) and model.columns.sigma_scale[k] > 0.0:
            share = max(1.0 - rho_of(point, model) ** 2, _LEAST_VARIANCE)
            chain.natural_values[k, natural_places(k, model.columns).sd] /= math.sqrt(share)
        _set_bounds(k, model, chain)
    if model.kind == INDEPENDENT:
        return True
    return abs(point[len(point) - 1]) < 30.0 and _set_links(rho_of(point, model), model, chain.links)


@kernel
def _forward_block(
    start: int, stop: int, back: int, finds_shares: Flag, model: SeriesModel, chain: SeriesChain
) -> float:
    """For slots of one step. Each series' last cell is `back` slots before, or else `back` is 0."""
    rows = chain.by_slot
    block = chain.block
    keep = 1.0 * (model.kind == EXCHANGEABLE)
    first = np.uintp(start)  # unsigned, which spares each index a check
    for i in range(np.uintp(stop - start)):
        at = first + i
        last = at - np.uintp(back)
        weight = chain.links[WEIGHT, model.steps.link[at]]
        per_sd = chain.links[PER_SD, model.steps.link[at]]
        centre = keep * (1.0 - weight) * rows[CENTRE, last] + weight * rows[ERROR, last] if back else 0.0
        rows[CENTRE, at] = centre
        block[innovations.A :][i] = (rows[LOW, at] - centre) * per_sd
        block[innovations.B :][i] = (rows[HIGH, at] - centre) * per_sd
        block[innovations.Z :][i] = (chain.errors[at] - centre) * per_sd
        block[innovations.SHARE :][i] = rows[SHARE, at]
        block[innovations.REST :][i] = rows[REST, at]
    total = innovations.transform(
        block, model.steps.is_observed[start:stop], finds_shares, model.steps.has_two_sided
    )
    for field in range(A, LOG_BY_B + 1):
        copy(block[(field - A) * innovations.WIDTH :][: stop - start], rows[field, start:stop])
    for i in range(np.uintp(stop - start)):
        at = first + i
        rows[ERROR, at] = rows[CENTRE, at] + chain.links[SD, model.steps.link[at]] * rows[Z, at]
    return total


@looping
def _forward_observed(start: int, stop: int, back: int, model: SeriesModel, chain: SeriesChain) -> float:
    """`_forward_block` for cells that are all observed, and so need no transform."""
    rows = chain.by_slot
    keep = 1.0 * (model.kind == EXCHANGEABLE)
    total = 0.0
    for at in range(np.uintp(start), np.uintp(stop)):
        last = at - np.uintp(back)
        weight = chain.links[WEIGHT, model.steps.link[at]]
        centre = keep * (1.0 - weight) * rows[CENTRE, last] + weight * rows[ERROR, last] if back else 0.0
        innovation = (rows[LOW, at] - centre) * chain.links[PER_SD, model.steps.link[at]]
        rows[CENTRE, at] = centre
        rows[ERROR, at] = rows[LOW, at]
        rows[Z, at] = innovation
        total += innovation * innovation
    return -0.5 * total


@kernel
def _forward(finds_shares: Flag, model: SeriesModel, chain: SeriesChain) -> float:
    """The log-likelihood, but for the sds of observed cells."""
    starts = model.steps.starts
    total = 0.0
    for step in range(len(starts) - 1):
        back = starts[step] - starts[step - 1] if step else 0
        if model.steps.are_all_observed:
            total += _forward_observed(starts[step], starts[step + 1], back, model, chain)
            continue
        for start in range(starts[step], starts[step + 1], innovations.WIDTH):
            stop = min(start + innovations.WIDTH, starts[step + 1])
            total += _forward_block(start, stop, back, finds_shares, model, chain)
    return total


@kernel
def _backward(model: SeriesModel, chain: SeriesChain) -> float:
    """Fills IN_LOW and IN_HIGH, and returns the slope in rho."""
    rows = chain.by_slot
    links = chain.links
    starts = model.steps.starts
    keep = 1.0 * (model.kind == EXCHANGEABLE)
    in_errors = rows[MEANS]  # by series, as is the next; each is what the later steps pass back
    in_centres = rows[IN_CENTRE]
    in_errors[: starts[1]].fill(0.0)
    in_centres[: starts[1]].fill(0.0)
    in_rho = 0.0
    for step in range(len(starts) - 2, -1, -1):
        first = np.uintp(starts[step])
        previous = np.uintp(starts[max(step - 1, 0)])
        for i in range(np.uintp(starts[step + 1] - starts[step])):
            at = first + i
            link = model.steps.link[at]
            per_sd = links[PER_SD, link]
            if model.steps.are_all_observed:
                pull = rows[Z, at] * per_sd
                in_low = in_errors[i] - pull
                in_high = 0.0
                in_centre = in_centres[i] + pull
                in_sd = pull * rows[Z, at]
            else:
                in_low = rows[LOG_BY_A, at] * per_sd + in_errors[i] * rows[Z_BY_A, at]
                in_high = rows[LOG_BY_B, at] * per_sd + in_errors[i] * rows[Z_BY_B, at]
                in_centre = in_centres[i] + in_errors[i] - in_low - in_high
                in_sd = in_errors[i] * rows[Z, at] - in_low * rows[A, at] - in_high * rows[B, at]
            in_weight = in_centre * (rows[ERROR, previous + i] - keep * rows[CENTRE, previous + i])
            in_rho += in_weight * links[WEIGHT_SLOPE, link] + in_sd * links[SD_SLOPE, link]
            rows[IN_LOW, at] = in_low
            rows[IN_HIGH, at] = in_high
            in_errors[i] = links[WEIGHT, link] * in_centre
            in_centres[i] = keep * (1.0 - links[WEIGHT, link]) * in_centre
    return in_rho


@kernel
def _set_natural_slopes(k: int, model: SeriesModel, chain: SeriesChain) -> None:
    start = model.cells.starts[k]
    stop = model.cells.starts[k + 1]
    slot = model.cells.slot[start:stop]
    covariates = model.cells.covariates[model.columns.centre.shape[1] * start :]
    rows = chain.by_slot
    slopes = chain.by_column[IN_NATURAL]
    to = natural_places(k, model.columns)
    per_sd = 1.0 / chain.natural_values[k, to.sd]
    in_means = rows[MEANS, : len(slot)]
    in_log_sd = -1.0 * model.cells.observed[k]
    for i in range(len(slot)):
        at = slot[i]
        in_means[i] = -(rows[IN_LOW, at] + rows[IN_HIGH, at]) * per_sd
        in_log_sd -= rows[IN_LOW, at] * rows[LOW, at] + rows[IN_HIGH, at] * rows[HIGH, at]
    for p in range(model.columns.counts[k]):
        slopes[p] = dot(in_means, covariates[p * len(slot) :])
    slopes[to.sd] = in_log_sd
    if model.columns.gaps[k]:
        level = model.cells.level[start:stop]
        in_cutpoints = chain.by_column[IN_CUTPOINTS]
        in_cutpoints.fill(0.0)
        for i in range(len(slot)):
            in_cutpoints[level[i]] += rows[IN_LOW, slot[i]]
            in_cutpoints[level[i] + 1] += rows[IN_HIGH, slot[i]]
        slopes[to.gaps :].fill(0.0)
        add_gap_slopes(chain.natural_values[k, to.gaps : to.end], in_cutpoints, slopes[to.gaps :])


@kernel
def log_posterior(point: Array, finds_shares: Flag, model: SeriesModel, chain: SeriesChain) -> float:
    """Up to a constant, with its gradient in the dynamics' and the latent values in ERROR.

    With `finds_shares`, the parameters are set already, and the shares become those of the chain's errors.
    """
    if not (finds_shares or set_parameters(point, model, chain)):
        return -math.inf
    total = _forward(finds_shares, model, chain)
    in_rho = _backward(model, chain)
    gradient = chain.dynamics.gradient
    slopes = chain.by_column[IN_NATURAL]
    for k in range(len(chain.natural_values)):
        natural = chain.natural_values[k]
        first = model.point_starts[k]
        _set_natural_slopes(k, model, chain)
        total -= model.cells.observed[k] * math.log(natural[natural_places(k, model.columns).sd])
        total += log_prior(k, model.columns, point[first:], natural, slopes)
        pull_back(k, model.columns, point[first:], natural, slopes, gradient[first:])
        if _moves_innovation_sd(model) and model.columns.sigma_scale[k] > 0.0:
            rho = rho_of(point, model)
            in_rho += gradient[first + point_places(k, model.columns).sd] * rho / (1.0 - rho**2)
    if model.kind == INDEPENDENT:
        return total
    for link in range(1, len(model.link_values)):
        if model.link_observed[link]:
            total -= model.link_observed[link] * math.log(chain.links[SD, link])
            in_rho -= model.link_observed[link] * chain.links[SD_SLOPE, link] / chain.links[SD, link]
    last = len(point) - 1
    share = 1.0 / (1.0 + math.exp(-point[last]))
    rest = 1.0 / (1.0 + math.exp(point[last]))
    gradient[last] = in_rho * (1.0 - model.least) * share * rest + model.eta * (rest - share)
    return total + model.eta * math.log(share * rest)

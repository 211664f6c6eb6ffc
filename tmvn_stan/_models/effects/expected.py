"""Each unit's expected values at a draw. A cause with no column is averaged over."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd

from ..._base.limits import MAX_LEVELS, check_limit
from ..._base.types import Array
from ..._integrate.boxes import Boxes
from ..._integrate.closed_forms import box_logs
from ..._tables.outcomes.outcome import Outcome
from ..._tables.readers.data import Data
from ..parameters import Draw
from .populations import Population, RegressionPopulation
from .quantities import MeasuredQuantities

AtDraw = Callable[[Draw], Array]  # it gives (unit, quantity)
_POINTS = 256


def _no_closed_form(causes: list[Outcome]) -> ValueError:
    names = " and ".join(repr(each.recipe.column) for each in causes)
    return ValueError(
        f"This model's expected values have no closed form unless {names} is set. Add that column to new, or "
        "average the draws of predict."
    )


def _with_causes(population: RegressionPopulation, causes: list[Outcome], values: Array) -> Data:
    table = population.table.copy(deep=False)
    for cause, value in zip(causes, values):
        table[cause.recipe.column] = cause.as_typed(np.full(len(table), value))
    return population.rows(table)


def _probabilities(covariances: Array, means: Array, lower: Array, upper: Array) -> Array:
    if (lower >= upper).any():
        return np.zeros(len(means))
    boxes = Boxes(covariances, means, np.tile(lower, (len(means), 1)), np.tile(upper, (len(means), 1)))
    return np.exp(box_logs(boxes, _POINTS))


def _over_levels(
    quantities: MeasuredQuantities,
    causes: list[int],
    settings: dict[tuple[int, ...], Data],
    is_moved: np.ndarray,
    draw: Draw,
) -> Array:
    """The sum, over the causes' levels, of what is expected jointly with those levels."""
    edges = [np.concatenate([[-np.inf], each.cutpoints(draw), [np.inf]]) for each in quantities.scales]
    total: Array = np.zeros(1)
    for levels, rows in settings.items():
        latent = quantities.model.latent(rows, draw)
        lower, upper = np.outer([-np.inf, np.inf], np.ones(len(edges)))
        for k, level in zip(causes, levels):
            lower[k], upper[k] = edges[k][level : level + 2]
        probability = partial(_probabilities, latent.covariances, latent.means)
        joint = quantities.of_rows(rows)(draw) * probability(lower, upper)[:, None]
        if rows.absent is not None:
            joint[np.ix_(rows.absent[:, causes].any(axis=1), is_moved[quantities.scale_of])] = np.nan
        for k in np.flatnonzero(is_moved & [each.is_discrete for each in quantities.scales]).tolist():
            places = np.flatnonzero(quantities.scale_of == k)
            for level, place in enumerate(places, len(edges[k]) - 1 - len(places)):
                is_own = np.arange(len(edges)) == k
                low = np.where(is_own, np.maximum(lower, edges[k][level]), lower)
                high = np.where(is_own, np.minimum(upper, edges[k][level + 1]), upper)
                joint[:, place] = np.where(np.isnan(joint[:, place]), np.nan, probability(low, high))
        total = total + joint
    return total


def _reduced_form(
    quantities: MeasuredQuantities, causes: list[int], settings: list[Data], is_moved: np.ndarray, draw: Draw
) -> Array:
    """The settings have every cause at 0, and then each at 1. The latent normals stay normal."""
    rows = settings[0]
    latent = quantities.model.latent(rows, draw)
    count = latent.means.shape[1]
    feeds = np.zeros((len(rows), count, count))
    for k, moved in zip(causes, settings[1:]):
        feeds[:, :, k] = quantities.model.means(moved, draw) - latent.means
    solved = np.linalg.inv(np.eye(count) - feeds)
    means = np.einsum("nij,nj->ni", solved, latent.means)
    sds = np.sqrt(np.einsum("nik,nik->ni", solved @ latent.covariances, solved))
    values = np.where(
        quantities.are_defined(rows), quantities.of_normals(rows, means[None], sds[None], [draw])[0], np.nan
    )
    if rows.absent is not None:
        values[np.ix_(rows.absent[:, causes].any(axis=1), is_moved[quantities.scale_of])] = np.nan
    return values


def _linear_settings(
    population: RegressionPopulation, fitted: pd.DataFrame, causes: list[Outcome]
) -> list[Data]:
    """Refuses terms that are not linear in the causes, over their fitted range and beyond."""
    if not all(side.is_smooth(each.recipe.column, fitted) for side in population.sides for each in causes):
        raise _no_closed_form(causes)
    recorded = [each.recipe.bounds(each.name, fitted)[0] for each in causes]
    ends = np.transpose([np.quantile(each[np.isfinite(each)], [0, 1]) for each in recorded])
    try:
        settings = [_with_causes(population, causes, each) for each in np.eye(len(causes) + 1)[:, 1:]]
        trials = np.vstack([ends, np.array([-7.3, 41.9])[:, None] + np.arange(len(causes))])
        found = [_with_causes(population, causes, each) for each in trials]
    except ValueError:  # as from a logarithm or a spline
        raise _no_closed_form(causes) from None
    if not all(term.is_linear or term.has_levels for term in population.quantities.model.terms):
        raise _no_closed_form(causes)
    for linear_part in (attrgetter("covariates.X"), attrgetter("covariates.offset")):
        origin, *units = map(linear_part, settings)
        for values, rows in zip(trials, found) if origin is not None else ():
            line = origin + sum(value * (unit - origin) for value, unit in zip(values, units))
            if not np.allclose(line, linear_part(rows), rtol=1e-7, atol=1e-9):
                raise _no_closed_form(causes)
    return settings


def expectation(population: Population, fitted: pd.DataFrame, draw: Draw) -> AtDraw:
    """`draw` is any one."""
    causes = []
    if isinstance(population, RegressionPopulation):
        causes = [each for each in population.reader.causes if each.recipe.column not in population.table]
    if not causes:
        return population.quantities.of_rows(population.rows(population.table))
    assert isinstance(population, RegressionPopulation)
    quantities = population.quantities
    places = [[each.name for each in quantities.scales].index(cause.name) for cause in causes]
    is_moved = np.zeros(len(quantities.scales), bool)
    for cause in causes:
        is_moved[quantities.scale_of[population.are_moved(cause.recipe.column)]] = True
    is_curved = [
        each.log_unit or (quantities.as_recorded and each.kind == "censored") for each in quantities.scales
    ]
    model = quantities.model
    loadings = model.unknown_loadings(_with_causes(population, causes, np.ones(len(causes))), draw)
    if population.reader.occasions or model.outcomes.margins or loadings is not None:
        raise _no_closed_form(causes)
    if all(each.kind == "continuous" for each in causes):
        return partial(
            _reduced_form, quantities, places, _linear_settings(population, fitted, causes), is_moved
        )
    if not all(each.levels for each in causes) or np.logical_and(is_moved, is_curved).any():
        raise _no_closed_form(causes)
    counts = [len(each.levels) for each in causes]
    check_limit(
        "The number of combinations of levels", math.prod(counts), MAX_LEVELS, "Set more columns in new."
    )
    combinations = itertools.product(*map(range, counts))
    settings = {levels: _with_causes(population, causes, np.array(levels)) for levels in combinations}
    return partial(_over_levels, quantities, places, settings, is_moved)

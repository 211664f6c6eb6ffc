"""Replicates of the fitted rows, recorded as the data were, and the predictive checks on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.types import Array, Indices, Rng, Seed
from ..._results.plot_data import Check
from ..._running.plan import generator, spawn_seeds
from ..._tables.readers.table_reader import TableReader
from ..checking.observations import observation_units
from ..checking.predictive_checks import REPLICATES, PredictiveChecks, selected_outcomes
from ..checking.recording import estimated_limits, record_alike
from ..outcomes.measured import Measured
from .fitted_model import FittedModel

_CHECKED_CELLS, _LEAST_CHECKED = 60_000, 100  # the second in rows


def censoring_limits(fitted: FittedModel, rows: Indices, seed: np.random.SeedSequence) -> tuple[Array, Array]:
    """Where the cells of those rows would be censored: by the formula, or else as the cells show."""
    outcomes = fitted.model.outcomes
    cells = fitted.data.cells.rows(rows)
    has_sigma = outcomes.scales.has_sigma if isinstance(outcomes, Measured) else np.zeros(1, bool)
    floor, ceiling = estimated_limits(cells, has_sigma, generator(seed))
    reader = fitted.model.reader
    if not isinstance(reader, TableReader):
        return floor, ceiling
    for place, outcome in enumerate(reader.outcomes):
        if outcome.recipe.has_limits and all(each.is_plain for each in outcome.recipe.expressions):
            table_rows = reader.table_rows(fitted.table_of())[rows]
            own = slice(place * table_rows.shape[1], (place + 1) * table_rows.shape[1])
            floor[:, own], ceiling[:, own] = (each[table_rows] for each in outcome.limits(fitted.table_of()))
    return floor, ceiling


def _checked_units(fitted: FittedModel, rng: Rng) -> tuple[Indices, Array]:
    """The observations that a predictive check takes: all, or a random part of very many."""
    rows, weights = observation_units(fitted.data.weights * ~fitted.data.cells.is_missing.all(axis=1))
    most = max(_CHECKED_CELLS // fitted.data.cells.lower.shape[1], _LEAST_CHECKED)
    if len(rows) < weights.sum() and (weights % 1 == 0).all():  # counts too great to expand
        return np.sort(rng.choice(rows, most, p=weights / weights.sum())), np.ones(most)
    if len(rows) <= most:
        return rows, weights
    chosen = np.sort(rng.choice(len(rows), most, replace=False))
    return rows[chosen], weights[chosen]


def predictive_checks(fitted: FittedModel, seed: Seed) -> list[Check]:
    choosing, limiting, ranking, replicating = spawn_seeds(seed, 4)
    rows, weights = _checked_units(fitted, generator(choosing))
    units = replace(fitted.data.take(rows), weights=weights)
    thinned = fitted.thinned(REPLICATES)
    replicates = thinned.predictions(units.unseen(), None, replicating, rows)
    selected = selected_outcomes(fitted.model, units)
    for k, stream in zip(selected, replicating.spawn(len(selected))):
        replicates[..., k] = thinned.predictions(units.without_outcome(k), None, stream, rows)[..., k]
    limits = censoring_limits(fitted, rows, limiting)
    record_alike(replicates, units.cells, limits)
    typical = {name: values.mean(axis=(0, 1)) for name, values in thinned.draws.items()}

    def independent_means() -> Array:
        return np.nan_to_num(thinned.predictions(units.unseen(), None, ranking, rows)).mean(axis=(0, 1))

    return PredictiveChecks(
        fitted.model, units, replicates[0], limits, selected, typical, independent_means
    ).all()

"""A model's groups for ArviZ, other than the posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.errors import inform, warn
from ..._base.limits import MAX_POINTWISE_VALUES
from ..._base.types import Array, Indices
from ..._results.variables import Groups, Variable
from ..checking.observations import observation_units
from ..checking.recording import as_recorded, record_alike
from ..correlations.structured import Structured
from ..outcomes.measured import Measured
from ..parameters import draws_shape
from .fitted_model import FittedModel
from .replicates import censoring_limits


def _by_unit(fitted: FittedModel, values: np.ndarray) -> Variable:
    rows, _ = observation_units(fitted.data.weights)
    is_as_given = fitted.data.index and np.array_equal(rows, np.arange(len(fitted.data)))
    return Variable(values, {"observation": (fitted.data.index if is_as_given else None) or range(len(rows))})


def _by_cell(fitted: FittedModel, values: Array) -> Variable:
    outcomes = fitted.model.outcomes
    if isinstance(outcomes, Measured) and outcomes.sigma_axes == 0:
        return _by_unit(fitted, values[..., 0])
    return Variable(values, {**_by_unit(fitted, values).axes, "outcome": outcomes.names})


def _shows_bounds(fitted: FittedModel) -> bool:
    outcomes = fitted.model.outcomes
    cells = fitted.data.cells
    is_censored = (cells.lower < cells.upper) & ~cells.is_missing
    has_censored = isinstance(outcomes, Measured) and (is_censored & outcomes.scales.has_sigma).any()
    return fitted.model.name == "censored" or bool(has_censored)


def _given_rows(fitted: FittedModel) -> Indices:
    """For each row of the data, its place in the user's table; or a subject's among its kept subjects."""
    positions = None if fitted.table is None else fitted.table.positions
    return (
        positions
        if positions is not None and len(positions) == len(fitted.data)
        else np.arange(len(fitted.data))
    )


def plain_groups(fitted: FittedModel) -> Groups:
    """Those that take no time."""
    rows, _ = observation_units(fitted.data.weights)
    values = as_recorded(fitted.model.outcomes.recorded(fitted.data), fitted.data.cells)
    observed = {"y": _by_cell(fitted, values[rows])}
    if _shows_bounds(fitted):
        for name, bounds in (("lower", fitted.data.cells.lower), ("upper", fitted.data.cells.upper)):
            observed[name] = replace(_by_cell(fitted, bounds[rows]), is_coordinate=True)
    return {
        "sample_stats": {name: Variable(values) for name, values in fitted.statistics.items()},
        "observed_data": observed,
        "constant_data": {"row": _by_unit(fitted, _given_rows(fitted)[rows])},
    }


def pointwise_groups(fitted: FittedModel) -> Groups:
    """The log-likelihoods and predictive draws of the fitted rows, as far as they fit in memory."""
    rows, weights = observation_units(fitted.data.weights)
    chains, length = draws_shape(fitted.draws)
    values = chains * length * len(rows)
    wants_predictions = values * len(fitted.model.outcomes.names) <= MAX_POINTWISE_VALUES
    # A structure's integrals are cheap enough to give where its predictions are too many.
    is_structured = isinstance(fitted.model.correlation, Structured)
    if not (wants_predictions or (is_structured and values <= MAX_POINTWISE_VALUES)):
        warn(
            f"Log-likelihoods and predictions would pass {MAX_POINTWISE_VALUES:,} values and are left "
            "out. Keep fewer draws."
        )
        return {}
    units = fitted.data.take(rows)
    one, other, third = (np.random.SeedSequence(fitted.entropy, spawn_key=(0, each)) for each in range(3))
    logs = fitted.pointwise.log_likelihoods(units, one)
    groups = {"log_likelihood": {"y": _by_unit(fitted, logs if (weights == 1).all() else logs * weights)}}
    if not wants_predictions:
        inform(f"Predictions would pass {MAX_POINTWISE_VALUES:,} values and are left out.")
        return groups
    predictions = fitted.predictions(units.unseen(), None, other, rows)
    record_alike(predictions, units.cells, censoring_limits(fitted, rows, third))
    return groups | {"posterior_predictive": {"y": _by_cell(fitted, predictions)}}

"""What a fit's likelihood is the probability of, in the table's own units, for comparing two fits."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._base.limits import MAX_REPEATED_CELLS
from ..._base.types import Array, Indices
from ..._problem.describe import listed
from ..._tables.readers.choice_reader import ChoiceReader
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..model import Model
from ..outcomes.measured import Measured


def observation_units(weights: Array) -> tuple[Indices, Array]:
    """The user's row for each observation that LOO leaves out, and its weight. Modest counts are expanded."""
    if (weights % 1 == 0).all() and weights.sum() - len(weights) <= MAX_REPEATED_CELLS:
        rows = np.repeat(np.arange(len(weights)), weights.astype(np.intp))
        return rows, np.ones(len(rows))
    rows = np.flatnonzero(weights)
    return rows, weights[rows]


def _log_units(model: Model, data: Data) -> Array:
    """For each cell's column, the natural log of its logarithm's base; 0 if it has none."""
    if not isinstance(model.reader, TableReader):
        return np.zeros(data.cells.lower.shape[1])
    return np.repeat([math.log(each.recipe.log_base or 1) for each in model.reader.outcomes], data.occasions)


def log_jacobians(model: Model, data: Data) -> Array:
    """For each row, what takes its log-likelihood from the formula's logarithms to the outcomes' units."""
    units = _log_units(model, data)
    is_logged = (data.cells.lower == data.cells.upper) & (units > 0)
    logs = np.where(is_logged, data.cells.lower, 0) * units + np.log(np.where(is_logged, units, 1))
    return -logs.sum(axis=1)


def _columns(model: Model) -> list[Hashable]:
    reader = model.reader
    if not isinstance(reader, TableReader):
        return list(model.outcomes.names)
    names = [each.name_without_logarithm for each in reader.outcomes]
    return [f"{name} at {occasion}" for name in names for occasion in reader.occasions] or list(names)


def _with_levels_as_numbers(model: Model, data: Data, codes: Array) -> Array:
    """An outcome whose levels are numbers has those, as it would as a count."""
    values = codes.copy()
    for place, outcome in enumerate(model.reader.outcomes if isinstance(model.reader, TableReader) else ()):
        if len(outcome.levels) > 2 and all(isinstance(each, int | float) for each in outcome.levels):
            own = values[:, place * data.occasions :][:, : data.occasions]
            own[:] = np.append(outcome.levels, np.nan)[np.nan_to_num(own, nan=-1).astype(np.intp)]
    return values


@dataclass(frozen=True)
class Observations:
    """Of the rows that hold any outcome. A discrete outcome's value is both its bounds."""

    unit: str
    rows: Indices  # of the data
    labels: pd.Index
    columns: pd.Index
    bounds: Array  # (2, row, column)
    has_density: np.ndarray  # for each column
    weights: Array

    @classmethod
    def of(cls, model: Model, data: Data) -> Observations:
        outcomes = model.outcomes
        columns = pd.Index(_columns(model), dtype=object, tupleize_cols=False)
        has_density = (
            outcomes.scales.has_sigma if isinstance(outcomes, Measured) else np.zeros(len(columns), bool)
        )
        units = _log_units(model, data)
        bounds = np.array([data.cells.lower, data.cells.upper])
        bounds[..., units > 0] = np.exp(bounds[..., units > 0] * units[units > 0])
        bounds[0][(bounds[0] == 0) & (bounds[1] > 0)] = -np.inf  # both mean that it is below a limit
        values = _with_levels_as_numbers(model, data, outcomes.recorded(data))
        bounds = np.where(has_density | np.isnan(values), bounds, values)
        rows = np.flatnonzero(data.weights * ~data.cells.is_missing.all(axis=1))
        labels = pd.Index(data.index or range(len(data)), dtype=object, tupleize_cols=False)
        reader = model.reader
        is_long = isinstance(reader, TableReader) and bool(reader.occasions)
        unit = "a choice" if isinstance(reader, ChoiceReader) else "a subject" if is_long else "a row"
        return cls(unit, rows, labels[rows], columns, bounds[:, rows], has_density, data.weights[rows])

    def aligned_to(self, other: Observations) -> Observations:
        """In the other's order of rows and columns, where their labels say what that is."""
        own = self
        if own.columns.is_unique and set(own.columns) == set(other.columns):
            places = own.columns.get_indexer(other.columns)
            own = replace(
                own,
                columns=other.columns,
                bounds=own.bounds[..., places],
                has_density=own.has_density[places],
            )
        if own.difference(other) and own.labels.is_unique and set(own.labels) == set(other.labels):
            places = own.labels.get_indexer(other.labels)
            own = replace(
                own,
                rows=own.rows[places],
                labels=other.labels,
                bounds=own.bounds[:, places],
                weights=own.weights[places],
            )
        return own

    def difference(self, other: Observations) -> str:
        """How the two differ; empty if they are the same."""
        if self.unit != other.unit:
            return f"an observation is {other.unit} in the first, and {self.unit} in the second"
        if len(self.columns) != len(other.columns):
            return f"their outcomes are {listed(other.columns)}, and {listed(self.columns)}"
        if len(self.rows) != len(other.rows):
            return f"they have {len(other.rows):,} and {len(self.rows):,} rows with outcomes"
        if not np.allclose(self.weights, other.weights, rtol=1e-6, atol=0):
            return "their rows have different weights"
        if (self.has_density != other.has_density).any():
            name = other.columns[(self.has_density != other.has_density).argmax()]
            return f"{name!r} is discrete in one and continuous in the other, and a probability is no density"
        differs = np.asarray(~np.isclose(self.bounds, other.bounds, rtol=1e-6, atol=0).all(axis=0))
        if not differs.any():
            return ""
        k = int(differs.any(axis=0).argmax())
        rows = listed(other.labels[differs[:, k]])
        (lower, upper), (others_lower, others_upper) = (
            self.bounds[:, differs[:, k], k],
            other.bounds[:, differs[:, k], k],
        )
        if ((lower < upper) | (others_lower < others_upper)).all():
            return f"the censoring of {other.columns[k]!r} differs, in the rows {rows}"
        names = f"{other.columns[k]!r} and {self.columns[k]!r}"
        return f"the values of {names} differ, in the rows {rows}. Only a logarithm is undone"

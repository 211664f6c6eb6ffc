"""The rows that an effect is averaged over, in which a covariate can be set to any value."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.inputs import as_choice
from ..._base.types import Array, Indices
from ..._tables.formulas.covariates import Covariates
from ..._tables.frames.levels import level_codes
from ..._tables.frames.table import column, complete_column
from ..._tables.outcomes.outcome import Outcome
from ..._tables.readers.choice_reader import ChoiceReader
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..model import Model
from ..terms.field import Field
from .asked import Asked
from .quantities import ChoiceQuantities, MeasuredQuantities, Quantities, Scale

UNITS = ("formula", "original")
_MOST_CELLS = 200_000  # in an average at one draw


class Population:
    """The units that an effect is averaged over: a table's rows, or a choice's subjects."""

    quantities: Quantities
    table: pd.DataFrame  # for choices, the long one
    unit_of_row: Indices
    labels: Sequence[Hashable]  # of the units
    sides: Sequence[Covariates]
    most_units: int  # in an average at one draw
    _codes: dict[str, Any]  # the units' levels, by group

    def rows(self, table: pd.DataFrame) -> Data:
        """Of `self.table`, with some covariates changed."""
        raise NotImplementedError

    def with_value(self, variable: Hashable, values: Any, is_changed: np.ndarray | None = None) -> Data:
        table = self.table.copy(deep=False)
        if not isinstance(values, np.ndarray | pd.Series):  # one label, which may be a tuple
            values = pd.Series([values] * len(table), table.index)
        if is_changed is not None:
            values = np.where(is_changed, values, table[variable].to_numpy(object))
            values = pd.Series(values).infer_objects().to_numpy()
        table[variable] = values
        return self.rows(table)

    @property
    def variables(self) -> list[Hashable]:
        return list(dict.fromkeys(name for side in self.sides for name in side.variables))

    def targets(self, variable: Hashable) -> dict[Hashable, np.ndarray | None]:
        """The sets of the table's rows in which it is changed, by their names. None stands for all."""
        return {None: None}

    @property
    def levels(self) -> str:
        """The groups' levels in its rows: "fitted", "new" or "fitted and new". Empty with no groups."""
        is_new = np.less(list(self._codes.values()), 0)
        return " and ".join(["fitted"] * bool((~is_new).any()) + ["new"] * bool(is_new.any()))

    def emphases(self) -> Array | float:
        """What multiplies each unit's weight in each quantity's average."""
        return 1.0

    def are_moved(self, variable: Hashable) -> np.ndarray:
        """The quantities whose equations have it."""
        return np.ones(len(self.quantities.labels), bool)


def _scale(outcome: Outcome, first_cutpoint: int, units: str) -> Scale:
    kind = "logit" if outcome.recipe.link == "logit" else outcome.kind
    scale = Scale(outcome.name, kind, outcome.spellings, first_cutpoint)
    recipe = outcome.recipe
    if units == "formula" or outcome.kind not in ("continuous", "censored"):
        return scale
    if recipe.log_base is not None:
        return scale._replace(log_unit=math.log(recipe.log_base))
    if recipe.computed is not None and not recipe.computed.factor.expression.is_column:
        warn(f"units='original' undoes only log, log2 and log10, so {outcome.name} stays as it is written.")
    return scale


class RegressionPopulation(Population):
    quantities: MeasuredQuantities

    def __init__(self, model: Model, reader: TableReader, table: pd.DataFrame, asked: Asked) -> None:
        self.reader = reader
        causes = [each.recipe.column for each in reader.causes]
        for name in (name for each in reader.right_sides for name in each.variables if name not in causes):
            column(table, name)  # while the error can still suggest any of the table's headers
        self.table = table.loc[:, table.columns.isin(reader.columns)]
        self.unit_of_row = np.arange(len(table))
        self.labels = table.index.to_flat_index()
        in_fields = [each.named[Field.function] for each in reader.equations if Field.function in each.named]
        self.sides = [side for side in reader.right_sides if not any(side is each for each in in_fields)]
        count = len(reader.outcomes)
        self.most_units = max(min(2000, _MOST_CELLS // count), 20 * model.packing().width // count)
        repeats = len(reader.occasions) if reader.occasions else 1
        firsts = reader.skeleton().scales.first_cutpoint[::repeats]
        scales = [_scale(each, first, asked.units) for each, first in zip(reader.outcomes, firsts)]
        as_recorded = asked.mean == "recorded" and any(each.kind == "censored" for each in scales)
        self.quantities = MeasuredQuantities(model, scales, as_recorded)
        # What stays as it is when a covariate changes, even one that is also a limit or a group.
        grouped = self.table if asked.levels == "fitted" else self.table[[]]
        self._codes = {each.name: each.codes(grouped) for each in reader.groupings}
        self._held_arguments = {}
        if in_fields:
            sites = reader.by_row(self.table).covariates.arguments[Field.function]
            self._held_arguments[Field.function] = sites if asked.levels == "fitted" else sites * np.nan
        self._places = None
        if self.quantities.needs_sds:
            self._places = np.arange(count) * repeats + self._occasions()[:, None]
        self._held_limits = self._limits() if as_recorded else None

    def emphases(self) -> Array | float:
        """Beside other outcomes, a binomial's rows count by their trials, where the table has those."""
        if not self.quantities.model.outcomes.margins:
            return 1.0
        emphases = np.ones((len(self.table), len(self.reader.outcomes)))
        for place, outcome in enumerate(self.reader.outcomes):
            trials = outcome.recipe.settings.get("trials")
            if trials is not None and all(name in self.table for name in trials.columns):
                emphases[:, place] = np.nan_to_num(trials.numbers(self.table))
        return emphases[:, self.quantities.scale_of]

    def _occasions(self) -> Indices:
        if not self.reader.occasions:
            return np.zeros(len(self.table), np.intp)
        occasion = level_codes(complete_column(self.table, self.reader.occasion), self.reader.occasions)
        if (occasion < 0).any():
            raise ValueError(f"The fit knows only the occasions {list(self.reader.occasions)}.")
        return occasion

    def _limits(self) -> Array:
        everywhere = np.full(len(self.table), np.inf)
        limits = [
            each.limits(self.table) if each.kind == "censored" else (-everywhere, everywhere)
            for each in self.reader.outcomes
        ]
        return np.transpose(limits, (2, 0, 1))

    def rows(self, table: pd.DataFrame) -> Data:
        rows = self.reader.by_row(table)
        covariates = replace(
            rows.covariates,
            levels=self._codes,
            arguments=rows.covariates.arguments | self._held_arguments,
            places=self._places,
            limits=self._held_limits,
        )
        return replace(rows, covariates=covariates)

    def are_moved(self, variable: Hashable) -> np.ndarray:
        has_it = [variable in each.variables for each in self.reader.equations for _ in each.outcomes]
        is_scaled = [
            each.has_scale and variable in self.reader.scale_variables for each in self.reader.outcomes
        ]
        return np.logical_or(has_it, is_scaled)[self.quantities.scale_of]


class ChoicePopulation(Population):
    def __init__(
        self, model: Model, reader: ChoiceReader, table: pd.DataFrame, asked: Asked, points: int
    ) -> None:
        self.reader = reader
        self.table, self.grid = reader.as_long(table)
        self.unit_of_row = self.grid.row
        self.labels = self.grid.subjects
        self.sides = reader.sides
        self.most_units = max(100, 10 * model.packing().width)
        self.quantities = ChoiceQuantities(model, reader.column, points)
        self._codes = reader.level_codes(
            self.table if asked.levels == "fitted" else self.table[[]], self.grid
        )

    def rows(self, table: pd.DataFrame) -> Data:
        rows = self.reader.data(table[[]], [side.matrix(table) for side in self.sides], self.grid)
        return replace(rows, covariates=replace(rows.covariates, levels=self._codes))

    @property
    def variables(self) -> list[Hashable]:
        return [name for name in super().variables if name != self.reader.alternative]

    def targets(self, variable: Hashable) -> dict[Hashable, np.ndarray | None]:
        """An attribute is changed for one alternative at a time."""
        is_trait = variable in self.reader.traits.variables
        if is_trait or (self.table[variable].groupby(self.grid.row).nunique() <= 1).all():
            return {None: None}
        return {each: self.grid.place == place for place, each in enumerate(self.reader.alternatives)}


def make_population(model: Model, table: pd.DataFrame, asked: Asked, points: int) -> Population:
    """`points` are for each integral of a choice."""
    as_choice("mean", asked.mean, ("uncensored", "recorded"))
    as_choice("levels", asked.levels, ("fitted", "new"))
    as_choice("units", asked.units, UNITS)
    if isinstance(model.reader, ChoiceReader):
        return ChoicePopulation(model, model.reader, table, asked, points)
    assert isinstance(model.reader, TableReader)
    return RegressionPopulation(model, model.reader, table, asked)

"""What a fit is asked about its expected values."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.errors import collecting_warnings, warn
from ..._base.inputs import as_choice
from ..._base.limits import MAX_LEVELS, MAX_OUTCOMES, check_limit
from ..._base.types import Array
from ..._problem.describe import listed
from ..._results.plot_data import Curves
from ..._tables.frames.table import read_weights
from ..._tables.outcomes.censoring import trials_of
from ..._tables.readers.array_reader import ArrayReader
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..each_draw import Pace, each_draw
from ..model import Model
from ..parameters import Draws, draws_shape, one_draw
from .asked import Asked
from .averages import Averager
from .effects import Effects, chosen_variables
from .expected import AtDraw, expectation
from .populations import UNITS, ChoicePopulation, Population, make_population
from .quantities import MeasuredQuantities, Quantities, Scale
from .subgroups import Subgroups

if TYPE_CHECKING:
    import xarray as xr

# For a choice's integrals: of one row, and in an average, where their errors cancel.
_ROW_POINTS, _AVERAGE_POINTS = 512, 32
_REPORTED_SETTINGS = 40
_EFFECT_DRAWS, _CHOICE_EFFECT_DRAWS = 4000, 500
_CURVE_DRAWS, _CURVE_POINTS = 500, 25
_CHOICE_CURVE_DRAWS, _CHOICE_CURVE_POINTS = 200, 9


@contextmanager
def _warning_once() -> Iterator[None]:
    """Many designs are made, and each would say the same."""
    with collecting_warnings() as messages:
        yield
    for message in dict.fromkeys(messages):
        warn(message)


@dataclass(frozen=True)
class Answers:
    model: Model
    draws: Draws
    pace: Pace

    def _labelled(self, at_draw: AtDraw, rows: Sequence[Hashable], quantities: Quantities) -> xr.DataArray:
        import xarray as xr

        def one(index: int, _: np.random.SeedSequence) -> Array:
            return at_draw(one_draw(self.draws, index))

        chains, length = draws_shape(self.draws)
        shape = chains, length, len(rows), len(quantities.labels)
        coords: dict[str, Any] = {
            "chain": np.arange(chains),
            "draw": np.arange(length),
            "row": pd.Index(rows, tupleize_cols=False).to_numpy(),
            "quantity": quantities.labels,
        }
        values = each_draw(one, shape, self.pace, np.random.SeedSequence(0))
        return xr.DataArray(values, coords, list(coords), name="expected")

    def expected(self, table: pd.DataFrame, fitted: pd.DataFrame, asked: Asked) -> xr.DataArray:
        with _warning_once():
            population = make_population(self.model, table, asked, _ROW_POINTS)
            at_draw = expectation(population, fitted, one_draw(self.draws, 0))
        return self._labelled(at_draw, population.labels, population.quantities)

    def expected_of_arrays(self, rows: Data, asked: Asked) -> xr.DataArray:
        reader = self.model.reader
        assert isinstance(reader, ArrayReader)
        as_choice("For a model on arrays, mean", asked.mean, ("uncensored",))
        as_choice("units", asked.units, UNITS)
        kind = reader.kind if reader.kind in ("binary", "censored") else "continuous"
        scales = [Scale(name, kind, (0, 1) if kind == "binary" else (), -1) for name in reader.outcomes]
        quantities = MeasuredQuantities(self.model, scales, as_recorded=False)
        return self._labelled(quantities.of_rows(rows), rows.index or range(len(rows)), quantities)


@dataclass(frozen=True)
class Averages:
    """Over `table`. If that is the fitted one, `data` gives its weights."""

    answers: Answers
    fitted: pd.DataFrame
    table: pd.DataFrame
    data: Data | None

    def _held_weights(self) -> Array:
        """For each row of a given table: its weight times its trials, where it has their columns."""
        reader = self.answers.model.reader
        has_weights = reader.weights is not None and reader.weights in self.table
        with collecting_warnings():  # their scale does not matter in an average
            weights = read_weights(reader.weights if has_weights else None, self.table)
        trials = reader.outcomes[0].recipe.settings.get("trials") if isinstance(reader, TableReader) else None
        is_lone = not self.answers.model.outcomes.margins
        if trials is None or not is_lone or not all(name in self.table for name in trials.columns):
            return weights
        weights = weights * trials_of(np.full(len(weights), np.nan), {"trials": trials}, self.table)
        if not weights.any():
            raise ValueError(
                "No row of new has any trials to average over. Drop their column to count rows alike."
            )
        return weights

    def _weights(self, population: Population) -> Array:
        """Of each unit."""
        reader = self.answers.model.reader
        if self.data is None:
            weights = self._held_weights()
            if isinstance(population, ChoicePopulation) and population.reader.wide is None:
                return population.grid.by_subject("weights", weights)
            return weights
        is_lone = not self.answers.model.outcomes.margins
        weights = self.data.weights * (self.data.trials[:, 0] if is_lone else 1)
        grid = reader.grid(self.table) if isinstance(reader, TableReader) else None
        return weights if grid is None else weights[grid.row]

    def _effects(self, asked: Asked, most_draws: int, for_choices: int) -> Effects:
        model = self.answers.model
        population = make_population(model, self.table, asked, _AVERAGE_POINTS)
        fitted = population.table if self.table is self.fitted else self.fitted
        subgroups = Subgroups.of(asked.by, self.table)
        check_limit(
            "The number of levels of by", len(subgroups.labels), MAX_LEVELS, "Bin it, with pandas.cut."
        )
        codes = subgroups.codes
        if isinstance(population, ChoicePopulation):
            fitted, _ = population.reader.as_long(self.fitted)
            most_draws = for_choices
            codes = population.grid.by_subject("by", codes) if population.reader.wide is None else codes
        elif len(set(population.quantities.owners)) > MAX_OUTCOMES:
            most_draws //= 4
        weights = self._weights(population)
        used = np.unique(codes[weights > 0])
        subgroups = subgroups._replace(
            labels=[subgroups.labels[each] for each in used], codes=np.searchsorted(used, codes)
        )
        average = Averager(
            population, weights, subgroups.codes, self.answers.draws, self.answers.pace, most_draws
        )
        is_pairwise = as_choice("contrasts", asked.contrasts, ("reference", "pairwise")) == "pairwise"
        return Effects(population, average, fitted, subgroups, is_pairwise)

    def effects(self, variables: Any, asked: Asked) -> pd.DataFrame:
        with _warning_once():
            effects = self._effects(asked, _EFFECT_DRAWS, _CHOICE_EFFECT_DRAWS)
            return effects.table(chosen_variables(effects.population, variables))

    def curves(self, variable: Hashable, asked: Asked) -> Curves:
        with _warning_once():
            effects = self._effects(asked, _CURVE_DRAWS, _CHOICE_CURVE_DRAWS)
            (variable,) = chosen_variables(effects.population, [variable])
            is_choice = isinstance(effects.population, ChoicePopulation)
            return effects.curves(variable, _CHOICE_CURVE_POINTS if is_choice else _CURVE_POINTS)

    def reported(self) -> tuple[pd.DataFrame, str] | None:
        effects = self._effects(Asked(), _EFFECT_DRAWS, _CHOICE_CURVE_DRAWS)
        tables = [effects.table([])]
        left_out = []
        room = _REPORTED_SETTINGS
        for variable in effects.population.variables:
            settings = effects.settings(variable)
            if settings <= room:
                with suppress(ValueError):  # a term cannot take the changed value, or the table is too large
                    tables.append(effects.table([variable]))
                    room -= settings
                    continue
            left_out.append(variable)
        note = f"Left out: {listed(left_out)}. Ask fit.effects for them." if left_out else ""
        if effects.population.levels:
            note = f"They hold for the fitted levels of the groups. {note}"
        return (pd.concat(tables[1:] or tables), note) if effects.population.variables else None

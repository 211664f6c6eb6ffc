"""Average slopes and contrasts, and the curves that show them."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._base.limits import MAX_EFFECT_VALUES, MAX_LEVELS, check_limit
from ..._base.text import matching_name
from ..._base.types import Array, Indices
from ..._results.plot_data import Curves
from ..._tables.frames.table import column
from ..._tables.readers.data import Data
from ..parameters import Draw
from .averages import Averager
from .changes import Changes
from .populations import Population
from .quantities import Quantities
from .subgroups import Subgroups

_SHARES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}


def _values(quantities: Quantities, rows: Data, units: Indices, draws: Sequence[Draw]) -> Array:
    return quantities.values(rows.take(units), draws)


def _slopes(
    quantities: Quantities, rows: Data, directions: list[Data], units: Indices, draws: Sequence[Draw]
) -> Array:
    return np.dstack(quantities.slopes(rows.take(units), [each.take(units) for each in directions], draws))


def _differences(
    quantities: Quantities, ends: tuple[Data, Data, Array], units: Indices, draws: Sequence[Draw]
) -> Array:
    low, high, widths = ends
    return (_values(quantities, high, units, draws) - _values(quantities, low, units, draws)) / widths[
        units, None
    ]


def _direction(low: Data, high: Data, widths: Array) -> Data:
    """The covariates' slopes."""

    def slopes(at_low: Array, at_high: Array) -> Array:
        return (at_high - at_low) / widths.reshape(-1, *[1] * (at_low.ndim - 1))

    return replace(low, covariates=replace(low.covariates, limits=None).mapped(slopes, high.covariates))


def _for(contrast: str, target: Hashable) -> str:
    return contrast if target is None else f"{contrast}, for {target}"


def chosen_variables(population: Population, variables: Any) -> list[Hashable]:
    if variables is None:
        return population.variables
    names = list(variables) if isinstance(variables, list | tuple | set | pd.Index) else [variables]
    names = [matching_name(name, population.variables) for name in names]
    for name in names:
        if name not in population.variables:
            close = difflib.get_close_matches(str(name), list(map(str, population.variables)), 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"They are {population.variables[:20]}."
            raise ValueError(f"{name!r} is none of the columns that the model's terms are made from. {hint}")
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Effects:
    population: Population
    average: Averager
    fitted: pd.DataFrame  # as `population.table`, which may be another
    subgroups: Subgroups
    is_pairwise: bool
    _changes: dict[Hashable, Changes] = field(default_factory=dict)

    def changes(self, variable: Hashable) -> Changes:
        column(self.population.table, variable)
        if variable not in self._changes:
            self._changes[variable] = Changes.of(
                variable, self.population.sides, self.fitted, self.population.table
            )
        return self._changes[variable]

    def _numbers(self, variable: Hashable) -> Array:
        return self.population.table[variable].to_numpy(float, na_value=np.nan)

    def _with_value(self, variable: Hashable, values: Any, is_changed: np.ndarray | None) -> Array:
        rows = self.population.with_value(variable, values, is_changed)
        return self.average(partial(_values, self.population.quantities, rows))

    def _ends(
        self, variable: Hashable, changes: Changes, is_changed: np.ndarray | None
    ) -> tuple[Data, Data, Array]:
        """The rows a hair below and above, and each unit's width between them."""
        below, above = changes.neighbours(self._numbers(variable))
        low, high = (self.population.with_value(variable, each, is_changed) for each in (below, above))
        changed = slice(None) if is_changed is None else is_changed
        widths = np.ones(len(low))
        widths[self.population.unit_of_row[changed]] = np.nan_to_num(above - below, nan=1.0)[changed]
        return low, high, widths

    def _slopes(self, variable: Hashable, changes: Changes) -> Array:
        quantities = self.population.quantities
        targets = self.population.targets(variable).values()
        if not quantities.has_slopes:
            ends = (self._ends(variable, changes, rows) for rows in targets)
            return np.dstack([self.average(partial(_differences, quantities, each)) for each in ends])
        directions = [_direction(*self._ends(variable, changes, rows)) for rows in targets]
        return self.average(partial(_slopes, quantities, self.average.rows, directions))

    def _contrasts(self, variable: Hashable) -> Iterator[tuple[str, Array]]:
        changes = self.changes(variable)
        targets = self.population.targets(variable)
        if not (changes.levels or changes.step):
            slopes = self._slopes(variable, changes)
            yield from zip((_for("slope", each) for each in targets), np.dsplit(slopes, len(targets)))
            return
        for target, rows in targets.items():
            if changes.step:
                values = self._numbers(variable)
                before, after = (
                    self._with_value(variable, values + step, rows) for step in (0, changes.step)
                )
                yield _for(f"+{changes.step:g}", target), after - before
                continue
            earlier: list[tuple[Any, Array]] = []
            for level in changes.levels:
                average = self._with_value(variable, level, rows)
                for other, baseline in earlier:
                    yield _for(f"{level} - {other}", target), average - baseline
                if self.is_pairwise or not earlier:
                    earlier.append((level, average))

    def settings(self, variable: Hashable) -> int:
        """How many designs its effects take."""
        return max(len(self.changes(variable).levels), 2) * len(self.population.targets(variable))

    def _check_size(self, settings: int) -> None:
        size = sum(values.size for values in self.average.rows.covariates.arrays())
        mend = "Name fewer variables, or pass some of the rows as new."
        check_limit("The number of values in the effects' designs", settings * size, MAX_EFFECT_VALUES, mend)

    def table(self, variables: Sequence[Hashable]) -> pd.DataFrame:
        self._check_size(sum(map(self.settings, variables)))
        keys = []
        series = []
        for variable in variables:
            if self.is_pairwise:
                count = len(self.changes(variable).levels)
                check_limit(
                    f"For pairwise contrasts, the number of levels of {variable!r}", count, MAX_LEVELS
                )
            moved = np.flatnonzero(self.population.are_moved(variable))
            for contrast, draws in self._contrasts(variable):
                for place, (subgroup, labels) in itertools.product(moved, enumerate(self.subgroups.labels)):
                    keys.append((variable, contrast, self.population.quantities.labels[place], *labels))
                    series.append(draws[:, subgroup, place])
        draws = np.reshape(series, (len(keys), len(self.average.draws)))
        columns = {"mean": draws.mean(axis=1), "sd": draws.std(axis=1, ddof=min(1, draws.shape[1] - 1))}
        columns |= {
            name: np.array([np.quantile(each, share) for each in draws]) for name, share in _SHARES.items()
        }
        table = pd.DataFrame(
            columns, ordered_index(keys, ["variable", "contrast", "quantity", *self.subgroups.columns])
        )
        if self.population.levels:
            table.attrs["levels"] = self.population.levels
            table.columns.name = f"for {self.population.levels} levels"
        return table

    def curves(self, variable: Hashable, points: int) -> Curves:
        """An attribute's curves are each alternative's own probability."""
        changes = self.changes(variable)
        values = list(changes.levels or np.linspace(changes.least, changes.most, points))
        targets = self.population.targets(variable)
        self._check_size(len(values) * len(targets))
        quantities = self.population.quantities
        panels: dict[Hashable, dict[str, Array]] = {}
        for own, (target, rows) in enumerate(targets.items()):
            draws = np.stack([self._with_value(variable, value, rows) for value in values], axis=-1)
            bands = np.quantile(draws, list(_SHARES.values()), axis=0)
            for place in np.flatnonzero(self.population.are_moved(variable)) if target is None else [own]:
                if self.subgroups.columns:
                    names = [", ".join(map(str, labels)) for labels in self.subgroups.labels]
                    panels[quantities.labels[place]] = dict(zip(names, bands[:, :, place].swapaxes(0, 1)))
                else:
                    panels.setdefault(quantities.owners[place], {})[quantities.labels[place]] = bands[
                        :, 0, place
                    ]
        axis = str(variable) if None in targets else f"{variable}, of that alternative alone"
        if self.population.levels:
            axis += f", for {self.population.levels} levels"
        return Curves(axis, values, bool(changes.levels), panels, ", ".join(map(str, self.subgroups.columns)))


def ordered_index(keys: Sequence[tuple[Any, ...]], names: list[Hashable]) -> pd.MultiIndex:
    """Its levels are in order of appearance, so that pandas can look a row up without a warning."""
    columns = [pd.Series([key[axis] for key in keys], dtype=object) for axis in range(len(names))]
    codes, levels = zip(*map(pd.factorize, columns))
    return pd.MultiIndex(levels, codes, names=names)

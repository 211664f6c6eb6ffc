"""Which predictive checks suit a model's outcomes. The data and their replicates are recorded alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.types import Array, Indices
from ..._results.plot_data import Check
from ..._tables.outcomes.kinds import COUNT_KINDS
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..model import Model
from ..outcomes.measured import Measured
from ..parameters import Draw
from . import check_statistics as statistics
from .recording import as_recorded

REPLICATES = 200
_MOST_JOINED = 30  # outcomes whose dependence is checked
_SELECTION = 4.0  # standard errors by which an outcome's missing cells must follow another outcome


def _check(kind: str, outcome: object, statistic: statistics.Statistic) -> Check:
    points, values = statistic
    return Check(kind, str(outcome), points, values[0], values[1:])


def selected_outcomes(model: Model, data: Data) -> Indices:
    """Those of a wide table that are seen only where other outcomes allow, as in a selection model."""
    is_missing = data.cells.is_missing
    if not (isinstance(model.outcomes, Measured) and data.occasions == 1 and is_missing.any()):
        return np.empty(0, np.intp)
    values = as_recorded(model.outcomes.recorded(data), data.cells)
    counts = (~is_missing).sum(axis=0).clip(1)
    gaps = np.nan_to_num(values - np.nansum(values, axis=0) / counts)
    shares = is_missing.mean(axis=0)
    spreads = np.outer(np.sqrt(shares * (1 - shares)), np.linalg.norm(gaps, axis=0))
    scores = np.abs(is_missing.T.astype(float) @ gaps).clip(1e-300) / spreads.clip(1e-100)
    is_selected = (scores * (spreads > 0) > _SELECTION + np.log10(scores.size) / 2).any(axis=1)
    return np.flatnonzero(is_selected)[:_MOST_JOINED]


@dataclass(frozen=True)
class PredictiveChecks:
    model: Model
    data: Data
    replicates: Array  # (replicate, row, cell), and NaN where the data are missing
    limits: tuple[Array, Array]
    selected: Indices  # outcomes whose replicates are given the others' values
    draw: Draw  # a typical one
    independent_means: Callable[[], Array]  # of other replicates

    @cached_property
    def _values(self) -> Array:
        """The data, and then the replicates."""
        observed = as_recorded(self.model.outcomes.recorded(self.data), self.data.cells)
        return np.concatenate([observed[None], self.replicates])

    @cached_property
    def _rankings(self) -> Array:
        """How likely each cell is to be high. Groups and fields are left out, since its value moves them."""
        model = self.model
        if isinstance(model.reader, TableReader) and model.reader.causes:
            return self.independent_means()
        means = sum(term.means(self.data, self.draw) for term in model.terms if not term.has_levels)
        return np.divide(means, 1.0 if model.scale is None else model.scale.ratios(self.data, self.draw))

    def _kinds(self, outcomes: Measured) -> np.ndarray:
        """Of each cell's column."""
        levels = outcomes.scales.levels
        kinds = np.select([levels == 2, levels > 2], ["binary", "ordinal"], "normal").astype(object)
        for margin, columns in outcomes.margin_columns():
            kinds[columns] = margin.kind
        return kinds

    def _of_normal(self, name: object, cells: tuple[Indices, Indices], weights: Array) -> Iterator[Check]:
        values = self._values[:, *cells]
        floor, ceiling = (each[cells] for each in self.limits)
        is_below, is_above = values <= floor, values >= ceiling
        is_below[0], is_above[0] = (
            np.isinf(self.data.cells.lower[cells]),
            np.isinf(self.data.cells.upper[cells]),
        )
        if len(np.unique(ceiling)) > 1:
            yield _check("survival", name, statistics.survival(values, weights, is_above))
        elif len(np.unique(floor)) > 1:
            points, below = statistics.survival(-values, weights, is_below)
            yield _check("survival", name, ([-each for each in points[::-1]], 1 - below[:, ::-1]))
        else:
            yield _check("density", name, statistics.densities(values, weights, ~is_below & ~is_above))
            sides = [(f"≤ {floor[0]:.3g}", is_below), (f"≥ {ceiling[0]:.3g}", is_above)]
            sides = [each for each, limit in zip(sides, (floor[0], ceiling[0])) if np.isfinite(limit)]
            if sides:
                codes = np.select([mask for _, mask in sides], list(range(len(sides))), len(sides))
                yield _check(
                    "censored", name, statistics.shares(codes, weights, [label for label, _ in sides])
                )

    def _of_outcome(self, outcomes: Measured, place: int, columns: Indices, kind: str) -> Iterator[Check]:
        rows, within = np.nonzero(~self.data.cells.is_missing[:, columns])
        if len(rows) == 0:
            return
        cells = rows, columns[within]
        name = self.model.variables[place]
        values = self._values[:, *cells]
        weights = self.data.weights[rows]
        trials = self.data.trials[cells]
        if kind == "normal":
            yield from self._of_normal(name, cells, weights)
        elif kind == "ordinal":
            assert isinstance(self.model.reader, TableReader)
            labels = self.model.reader.outcomes[place].spellings
            yield _check("bars", name, statistics.shares(values.astype(np.intp), weights, labels))
        elif kind not in COUNT_KINDS:
            yield _check(
                "calibration", name, statistics.calibration(values, weights, trials, self._rankings[cells])
            )
        if kind in COUNT_KINDS or trials.max() > 1:
            yield _check("rootogram", name, statistics.root_frequencies(values, weights))

    def _of_dependence(self) -> Check:
        if self.data.occasions > 1 and len(self.model.variables) == 1:
            return _check(
                "dependence", "visits", statistics.lag_correlations(self._values, self.data.weights)
            )
        columns = np.setdiff1d(np.arange(self._values.shape[2]), self.selected)[:_MOST_JOINED]
        names = [self.model.outcomes.names[each] for each in columns]
        found = statistics.pair_correlations(self._values[..., columns], self.data.weights, names)
        return _check("dependence", "outcomes", found)

    def all(self) -> list[Check]:
        outcomes = self.model.outcomes
        if not isinstance(outcomes, Measured):
            rows = np.flatnonzero(~np.isnan(self._values[0]).all(axis=1))
            chosen = np.nan_to_num(self._values[:, rows]).argmax(axis=2)
            return [
                _check("bars", "choice", statistics.shares(chosen, self.data.weights[rows], outcomes.names))
            ]
        kinds = self._kinds(outcomes)
        checks: list[Check] = []
        for place, columns in enumerate(np.arange(len(kinds)).reshape(len(self.model.variables), -1)):
            checks += self._of_outcome(outcomes, place, columns, kinds[columns[0]])
        if len(kinds) - len(self.selected) > 1 and len((dependence := self._of_dependence()).points):
            checks.append(dependence)
        return checks

"""What stands behind a model's draws: its predictions, likelihoods and ArviZ groups."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.limits import MAX_MODEL_CELLS, MAX_POINTWISE_VALUES
from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array, Indices, Seed
from ..._results.source import Source
from ..._results.variables import Groups, Variable
from ..._running.plan import spawn_seeds
from ..._tables.data import Data
from ..model import Model
from ..outcomes.measured import Measured
from ..parameters import Draws, draws_shape
from .each_draw import Pace
from .pointwise import Pointwise


def observation_units(weights: Array) -> tuple[Indices, Array]:
    """The user's row for each observation that LOO leaves out, and its weight. Counts are expanded."""
    if (weights % 1 == 0).all() and weights.sum() <= MAX_MODEL_CELLS:
        rows = np.repeat(np.arange(len(weights)), weights.astype(np.intp))
        return rows, np.ones(len(rows))
    rows = np.flatnonzero(weights)
    return rows, weights[rows]


@stored_as("model source")
@dataclass(frozen=True)
class ModelSource(Source):
    model: Model
    data: Data
    draws: Draws
    statistics: dict[str, np.ndarray]
    subject: dict[str, Any]
    entropy: list[int]  # of the fit's seed, from which ArviZ's pointwise groups take theirs
    pace: Pace = field(default_factory=Pace, metadata=NOT_STORED)

    def facts(self) -> dict[str, Any]:
        return self.subject | self.shown()

    def shown(self) -> dict[str, Any]:
        """A model on arrays has no formula, and prints one line."""
        return self.model.describe() if self.model.reader.describe() else {}

    def for_storage(self) -> Source:
        for label in self.model.reader.unsafe_terms():
            warn(
                f"The term {label!r} is more than arithmetic, comparisons and known functions, so the loaded "
                "fit will not take new rows. Make it a column of the table."
            )
        return self

    @property
    def _pointwise(self) -> Pointwise:
        return Pointwise(self.model, self.draws, self.pace)

    @property
    def _is_scalar(self) -> bool:
        return isinstance(self.model.outcomes, Measured) and self.model.outcomes.sigma_axes == 0

    def _by_unit(self, values: np.ndarray) -> Variable:
        rows, _ = observation_units(self.data.weights)
        is_as_given = self.data.index and np.array_equal(rows, np.arange(len(self.data)))
        return Variable(
            values, {"observation": (self.data.index if is_as_given else None) or range(len(rows))}
        )

    def _by_cell(self, values: Array) -> Variable:
        if self._is_scalar:
            return self._by_unit(values[..., 0])
        return Variable(values, {**self._by_unit(values).axes, "outcome": self.model.outcomes.names})

    def _shows_bounds(self) -> bool:
        outcomes = self.model.outcomes
        cells = self.data.cells
        is_censored = (cells.lower < cells.upper) & ~cells.is_missing
        has_censored = isinstance(outcomes, Measured) and (is_censored & outcomes.scales.has_sigma).any()
        return self.model.name == "censored" or bool(has_censored)

    def groups(self) -> Groups:
        rows, _ = observation_units(self.data.weights)
        observed = {"y": self._by_cell(self.model.outcomes.recorded(self.data)[rows])}
        if self._shows_bounds():
            for name, bounds in (("lower", self.data.cells.lower), ("upper", self.data.cells.upper)):
                observed[name] = replace(self._by_cell(bounds[rows]), is_coordinate=True)
        return {
            "sample_stats": {name: Variable(values) for name, values in self.statistics.items()},
            "observed_data": observed,
            "constant_data": {"row": self._by_unit(rows)},
        }

    def pointwise_groups(self) -> Groups:
        rows, weights = observation_units(self.data.weights)
        chains, length = draws_shape(self.draws)
        if chains * length * len(rows) * len(self.model.outcomes.names) > MAX_POINTWISE_VALUES:
            warn(
                f"Log-likelihoods and predictions would pass {MAX_POINTWISE_VALUES:,} values and are left "
                "out. Keep fewer draws."
            )
            return {}
        units = self.data.take(rows)
        one, other = (np.random.SeedSequence(self.entropy, spawn_key=(0, stream)) for stream in range(2))
        return {
            "log_likelihood": {"y": self._by_unit(self._pointwise.log_likelihoods(units, one) * weights)},
            "posterior_predictive": {"y": self._by_cell(self._pointwise.predictions(units.unseen(), other))},
        }

    def _rows(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if new is None and not given:
            return self.data
        return self.model.reader.read(new, given, with_outcomes=with_outcomes)

    def predict(self, new: Any, seed: Seed, given: dict[str, Any], *, conditional: bool) -> Array:
        data = self._rows(new, given, with_outcomes=conditional)
        is_open = np.isnan(self.model.outcomes.recorded(data))
        if data.absent is not None:
            is_open &= ~data.absent
        if conditional and not is_open.any():
            warn(
                "These rows hold all their outcomes, so predict returns them as they are. "
                "Pass conditional=False to draw them afresh."
            )
        return self._pointwise.predictions(data if conditional else data.unseen(), spawn_seeds(seed, 1)[0])

    def log_likelihood(self, new: Any, seed: Seed, given: dict[str, Any]) -> Array:
        data = self._rows(new, given, with_outcomes=True)
        if data.cells.are_all_missing:
            raise ValueError("new holds no outcome or choice, so it has no likelihood. Add their columns.")
        return self._pointwise.log_likelihoods(data, spawn_seeds(seed, 1)[0])

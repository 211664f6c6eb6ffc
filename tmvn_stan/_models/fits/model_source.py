"""What stands behind a model's draws: its predictions, likelihoods and ArviZ groups."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.errors import inform, warn
from ..._base.inputs import as_choice, as_count
from ..._base.limits import MAX_OUTPUT_VALUES, MAX_POINTWISE_VALUES, check_limit
from ..._base.storable import NOT_STORED, stored_as
from ..._base.text import matching_name
from ..._base.types import Array, Indices, Rng, Seed
from ..._results.estimate import Estimate
from ..._results.source import Asked, Check, Curves, Folding, Map, Source
from ..._results.variables import Groups, Variable
from ..._running.plan import generator, spawn_seeds
from ..._tables.frames.table import as_table
from ..._tables.readers.data import Data
from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.new_rows import as_new_table
from ..._tables.readers.table_reader import TableReader
from ..checking.cross_validation import CrossValidation
from ..checking.observations import observation_units
from ..checking.predictive_checks import REPLICATES, PredictiveChecks, selected_outcomes
from ..checking.recording import as_recorded, estimated_limits, record_alike
from ..correlations.factors import Factors
from ..correlations.structured import Structured
from ..each_draw import Pace
from ..effects.answers import Answers, Averages
from ..effects.effects import ordered_index
from ..effects.maps import coordinate_columns, grid_table, map_of
from ..model import Model
from ..outcomes.measured import Measured
from ..parameters import Draws, draws_shape, one_draw
from ..predicting.causal import CausalOrder
from ..predicting.history import with_history
from ..predicting.imputation import completed
from ..predicting.new_occasions import with_occasions
from ..predicting.people import merge_rows, split_rows
from ..predicting.pointwise import Pointwise
from ..sampling import Sampling
from ..terms.groups import GroupEffects

if TYPE_CHECKING:
    import xarray as xr

_PLOTTED = 200  # of a series' first occasions
_MAPPED_DRAWS = 400
_CHECKED_CELLS, _LEAST_CHECKED = 60_000, 100  # the second in rows


@stored_as("model source")
@dataclass(frozen=True)
class ModelSource(Source):
    model: Model
    data: Data
    draws: Draws
    statistics: dict[str, np.ndarray]
    subject: dict[str, Any]
    entropy: list[int]  # of the fit's seed, from which ArviZ's pointwise groups take theirs
    table: FittedTable | None = None
    has_own_priors: bool = True  # else an edited program may have had others
    sampling: Sampling = field(default_factory=Sampling)
    pace: Pace = field(default_factory=Pace, metadata=NOT_STORED)

    def facts(self) -> dict[str, Any]:
        return self.subject | self.shown()

    def shown(self) -> dict[str, Any]:
        """A model on arrays has no formula, and prints one line."""
        if self.table is None:
            return {}
        lines = self.model.describe()
        if not self.has_own_priors:
            lines = {key: text for key, text in lines.items() if not key.startswith(("prior", "lkj_eta"))}
            lines["priors"] = "those of the Stan run"
        return lines | ({"rows dropped": self.table.dropped} if self.table.dropped else {})

    def for_storage(self) -> Source:
        for label in self.model.reader.unsafe_terms():
            warn(
                f"The term {label!r} is more than arithmetic, comparisons and known functions, so the loaded "
                "fit will not take new rows. Make it a column of the table."
            )
        return replace(self, table=self.table and self.table.with_only(self.model.reader.columns))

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

    def _given_rows(self) -> Indices:
        """For each row of the data, its place in the user's table; or a subject's among its kept subjects."""
        positions = None if self.table is None else self.table.positions
        return (
            positions
            if positions is not None and len(positions) == len(self.data)
            else np.arange(len(self.data))
        )

    def _limits(self, rows: Indices, seed: np.random.SeedSequence) -> tuple[Array, Array]:
        """Where the cells of those rows would be censored: by the formula, or else as the cells show."""
        outcomes = self.model.outcomes
        cells = self.data.cells.rows(rows)
        has_sigma = outcomes.scales.has_sigma if isinstance(outcomes, Measured) else np.zeros(1, bool)
        floor, ceiling = estimated_limits(cells, has_sigma, generator(seed))
        reader = self.model.reader
        if not isinstance(reader, TableReader):
            return floor, ceiling
        for place, outcome in enumerate(reader.outcomes):
            if outcome.recipe.has_limits and all(each.is_plain for each in outcome.recipe.expressions):
                table_rows = reader.table_rows(self._table(None))[rows]
                own = slice(place * table_rows.shape[1], (place + 1) * table_rows.shape[1])
                floor[:, own], ceiling[:, own] = (
                    each[table_rows] for each in outcome.limits(self._table(None))
                )
        return floor, ceiling

    def groups(self) -> Groups:
        rows, _ = observation_units(self.data.weights)
        values = as_recorded(self.model.outcomes.recorded(self.data), self.data.cells)
        observed = {"y": self._by_cell(values[rows])}
        if self._shows_bounds():
            for name, bounds in (("lower", self.data.cells.lower), ("upper", self.data.cells.upper)):
                observed[name] = replace(self._by_cell(bounds[rows]), is_coordinate=True)
        return {
            "sample_stats": {name: Variable(values) for name, values in self.statistics.items()},
            "observed_data": observed,
            "constant_data": {"row": self._by_unit(self._given_rows()[rows])},
        }

    def pointwise_groups(self) -> Groups:
        rows, weights = observation_units(self.data.weights)
        chains, length = draws_shape(self.draws)
        values = chains * length * len(rows)
        wants_predictions = values * len(self.model.outcomes.names) <= MAX_POINTWISE_VALUES
        # A structure's integrals are cheap enough to give where its predictions are too many.
        is_structured = isinstance(self.model.correlation, Structured)
        if not (wants_predictions or (is_structured and values <= MAX_POINTWISE_VALUES)):
            warn(
                f"Log-likelihoods and predictions would pass {MAX_POINTWISE_VALUES:,} values and are left "
                "out. Keep fewer draws."
            )
            return {}
        units = self.data.take(rows)
        one, other, third = (np.random.SeedSequence(self.entropy, spawn_key=(0, each)) for each in range(3))
        groups = {
            "log_likelihood": {"y": self._by_unit(self._pointwise.log_likelihoods(units, one) * weights)}
        }
        if not wants_predictions:
            inform(f"Predictions would pass {MAX_POINTWISE_VALUES:,} values and are left out.")
            return groups
        predictions = self._predictions(units.unseen(), None, other, rows)
        record_alike(predictions, units.cells, self._limits(rows, third))
        return groups | {"posterior_predictive": {"y": self._by_cell(predictions)}}

    def thinned(self, count: int) -> ModelSource:
        """With at most so many draws, evenly spaced, as one chain."""
        chains, length = draws_shape(self.draws)
        chosen = np.divmod(
            np.linspace(0, chains * length - 1, min(count, chains * length)).astype(int), length
        )
        return replace(self, draws={name: values[chosen][None] for name, values in self.draws.items()})

    def derived(self, name: str) -> Array | None:
        correlation = self.model.correlation
        if name != "Omega" or not isinstance(correlation, Structured):
            return None
        shape = draws_shape(self.draws)
        mend = "Its mean is in plot_correlations, and for factors in fit.info['Omega_mean']."
        check_limit(
            "The number of Omega's values", math.prod(shape) * correlation.size**2, MAX_OUTPUT_VALUES, mend
        )
        Omega = np.empty((*shape, correlation.size, correlation.size))
        for index in range(math.prod(shape)):
            Omega[divmod(index, shape[1])] = correlation.matrix(one_draw(self.draws, index))
        return Omega

    def mean_correlations(self) -> Variable | None:
        correlation = self.model.correlation
        if not isinstance(correlation, Structured) or correlation.size == 1:
            return None
        chosen = np.arange(
            correlation.size if isinstance(correlation, Factors) else min(correlation.size, _PLOTTED)
        )
        labels = self.model.outcomes.names[: len(chosen)]
        mean = correlation.mean_block(self.draws, chosen)
        return Variable(mean[None, None], {"outcome": labels, "other_outcome": labels}, is_correlation=True)

    def _tidied(self, new: Any) -> Any:
        """`new` under the fit's own headers, if the fit was to a table."""
        return new if new is None or self.table is None else as_new_table(new, self.model.reader)

    def _with_occasions(self, new: Any) -> ModelSource:
        return self if new is None else replace(self, model=with_occasions(self.model, new))

    def _table(self, new: Any) -> pd.DataFrame:
        """`new`, or else the fitted rows."""
        if self.table is None:
            raise ValueError(
                "This needs a fit from a formula and a table; see fit_regression and fit_choice."
            )
        return self.table.rows if new is None else as_table("new", new)

    def _predictions(
        self, data: Data, new: Any, seed: np.random.SeedSequence, rows: Indices | slice = slice(None)
    ) -> Array:
        """`data` holds those `rows` of what `new` gave."""
        reader = self.model.reader
        if not (isinstance(reader, TableReader) and reader.causes):
            return self._pointwise.predictions(data, seed)
        table = self._table(new)
        return CausalOrder(self._pointwise, data, table, reader.table_rows(table)[rows]).predictions(seed)

    def _rows(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if new is None and not given:
            return self.data
        return self.model.reader.read(new, given, with_outcomes=with_outcomes)

    def predict(self, new: Any, seed: Seed, given: dict[str, Any], *, conditional: bool) -> Array:
        new = self._tidied(new)
        return self._with_occasions(new)._predict(new, seed, given, conditional=conditional)

    def _predict(self, new: Any, seed: Seed, given: dict[str, Any], *, conditional: bool) -> Array:
        data = self._rows(new, given, with_outcomes=conditional)
        is_open = np.isnan(self.model.outcomes.recorded(data))
        reader = self.model.reader
        if data.absent is not None and not (isinstance(reader, TableReader) and reader.causes):
            is_open &= ~data.absent
        if conditional and not is_open.any():
            warn(
                "These rows hold all their outcomes, so predict returns them as they are. "
                "Pass conditional=False to draw them afresh."
            )
        stream = spawn_seeds(seed, 1)[0]
        is_history = np.zeros(is_open.shape, bool)
        if not conditional:
            data = data.unseen()
        elif new is not None and isinstance(reader, TableReader) and reader.occasions:
            data, is_history = with_history(reader, data, new, self._table(None))
        self.model.correlation.check_new_rows(self.draws, data)
        predictions = self._predictions(data, new, stream)
        predictions[..., is_history] = np.nan
        return predictions

    def log_likelihood(self, new: Any, seed: Seed, given: dict[str, Any]) -> Array:
        new = self._tidied(new)
        source = self._with_occasions(new)
        data = source._rows(new, given, with_outcomes=True)
        if data.cells.are_all_missing:
            raise ValueError("new holds no outcome or choice, so it has no likelihood. Add their columns.")
        source.model.correlation.check_new_rows(self.draws, data)
        return source._pointwise.log_likelihoods(data, spawn_seeds(seed, 1)[0])

    @property
    def _answers(self) -> Answers:
        return Answers(self.model, self.draws, self.pace)

    def expected(self, new: Any, asked: Asked) -> xr.DataArray:
        if self.table is None:
            return self._answers.expected_of_arrays(self._rows(new, {}, with_outcomes=False), asked)
        new = self._tidied(new)
        return self._with_occasions(new)._answers.expected(self._table(new), self._table(None), asked)

    def map(self, new: Any, asked: Asked, quantity: Any, threshold: Any) -> Map:
        fitted = self._table(None)
        coordinate_columns(self.model)
        table = grid_table(self.model, fitted) if new is None else self._tidied(new)
        expected = self.thinned(_MAPPED_DRAWS).expected(table, asked)
        return map_of(self.model, table, fitted, expected, quantity, threshold)

    def _averages(self, new: Any) -> Averages:
        new = self._tidied(new)
        return Averages(
            self._with_occasions(new)._answers,
            self._table(None),
            self._table(new),
            self.data if new is None else None,
        )

    def effects(self, variables: Any, new: Any, asked: Asked) -> pd.DataFrame:
        return self._averages(new).effects(variables, asked)

    def curves(self, variable: Hashable, new: Any, asked: Asked) -> Curves:
        return self._averages(new).curves(variable, asked)

    def reported_effects(self) -> tuple[pd.DataFrame, str] | None:
        if self.table is None or self.model.reader.unsafe_terms():
            return None
        return self._averages(None).reported()

    def _group(self, group: Hashable) -> GroupEffects:
        groups = {each.name: each for each in self.model.terms if isinstance(each, GroupEffects)}
        if not groups:
            raise ValueError("This model has no grouping term, such as (1 | g).")
        name = next(iter(groups)) if group is None else matching_name(str(group), groups)
        return groups[as_choice("group", name, groups)]

    def level_effects(self, group: Hashable) -> tuple[str, Sequence[Hashable], dict[str, Array]]:
        term = self._group(group)
        marks = np.array(list(term.figures(self.draws).values())[2:])
        return term.name, term.levels, dict(zip(term.pair_labels, np.moveaxis(marks, 2, 0)))

    def group_effects(self, group: Hashable) -> pd.DataFrame:
        own = self._group(group)
        keys = [(level, own.terms[term], own.outcomes[k]) for level in own.levels for term, k in own.pairs]
        columns = {name: values.ravel() for name, values in own.figures(self.draws).items()}
        return pd.DataFrame(columns, ordered_index(keys, ["level", "term", "outcome"]))

    def cross_validate(self, folding: Folding, info: dict[str, Any]) -> Estimate:
        if not self.has_own_priors or info.get("prior_only"):
            raise ValueError(
                "A refit would not have the priors and likelihood of this Stan run. Use compare_models."
            )
        table = None if self.table is None else self.table.rows
        return CrossValidation(self.model, self.data, self.draws, table, self.sampling, info).elpd(folding)

    def _checked_units(self, rng: Rng) -> tuple[Indices, Array]:
        """The observations that a predictive check takes: all, or a random part of very many."""
        rows, weights = observation_units(self.data.weights * ~self.data.cells.is_missing.all(axis=1))
        most = max(_CHECKED_CELLS // self.data.cells.lower.shape[1], _LEAST_CHECKED)
        if len(rows) < weights.sum() and (weights % 1 == 0).all():  # counts too great to expand
            return np.sort(rng.choice(rows, most, p=weights / weights.sum())), np.ones(most)
        if len(rows) <= most:
            return rows, weights
        chosen = np.sort(rng.choice(len(rows), most, replace=False))
        return rows[chosen], weights[chosen]

    def predictive_checks(self, seed: Seed) -> list[Check]:
        choosing, limiting, ranking, replicating = spawn_seeds(seed, 4)
        rows, weights = self._checked_units(generator(choosing))
        units = replace(self.data.take(rows), weights=weights)
        thinned = self.thinned(REPLICATES)
        replicates = thinned._predictions(units.unseen(), None, replicating, rows)
        selected = selected_outcomes(self.model, units)
        for k, stream in zip(selected, replicating.spawn(len(selected))):
            replicates[..., k] = thinned._predictions(units.without_outcome(k), None, stream, rows)[..., k]
        limits = self._limits(rows, limiting)
        record_alike(replicates, units.cells, limits)
        typical = {name: values.mean(axis=(0, 1)) for name, values in thinned.draws.items()}

        def independent_means() -> Array:
            return np.nan_to_num(thinned._predictions(units.unseen(), None, ranking, rows)).mean(axis=(0, 1))

        return PredictiveChecks(
            self.model, units, replicates[0], limits, selected, typical, independent_means
        ).all()

    def reported_checks(self) -> list[Check]:
        with suppress(ValueError):  # as when a loaded formula cannot be computed
            return self.predictive_checks(0)
        return []

    def impute(self, count: int, seed: Seed) -> list[Any]:
        self._table(None)
        assert self.table is not None
        total = math.prod(draws_shape(self.draws))
        check_limit("m", as_count("m", count), total, "Each table takes a draw of its own.")
        choosing, drawing = spawn_seeds(seed, 2)
        spaced = ((np.arange(count) + generator(choosing).random()) * total / count).astype(int)
        chosen = {
            name: each.reshape(1, total, *each.shape[2:])[:, spaced] for name, each in self.draws.items()
        }
        reader = self.model.reader
        is_open = (np.isnan(self.model.outcomes.recorded(self.data)) & self.data.is_present).any(axis=1)
        data, split, sources = split_rows(reader, self.data, self.table, is_open)
        is_unknown = np.asarray(data.cells.is_missing.all(axis=1))
        tables = []
        for drawn in replace(self, draws=chosen, table=split)._predictions(data, None, drawing)[0]:
            merged, kept = merge_rows(reader, split, sources, drawn)
            tables.append(completed(reader, merged, drawn[kept], is_unknown[kept]))
        return tables

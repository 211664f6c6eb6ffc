"""A regression's rows, from one or more formulas and a wide or long table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._base.labels import axis_labels
from ..._base.limits import MAX_MODEL_CELLS, check_design, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..formulas.covariates import Covariates
from ..formulas.groupings import Grouping
from ..frames.long_table import Grid
from ..frames.occasions import Clock
from ..frames.table import as_table, complete_column
from ..outcomes.cells import Cells, Scales
from ..outcomes.censoring import trials_of
from ..outcomes.outcome import Outcome
from .data import Data, Reader, Skeleton
from .equation import Equation, EquationRows
from .row_covariates import RowCovariates
from .systems import causal_depth, causes_of

_MOST_SHOWN = 30


def _some(labels: Sequence[Hashable]) -> str:
    if len(labels) <= _MOST_SHOWN:
        return ", ".join(map(str, labels))
    return f"{len(labels):,}, from {labels[0]} to {labels[-1]}"


def needed_rows(cells: Sequence[Cells], equations: int) -> np.ndarray:
    """Those in which an equation's covariates may not be missing. With one equation, that is all."""
    if equations == 1:
        return np.ones(len(cells[0].lower), bool)
    return np.asarray(np.any([~each.is_missing for each in cells], axis=0))


@stored_as("table reader")
@dataclass(frozen=True)
class TableReader(Reader):
    """In a long table, each outcome at each occasion has a latent variable."""

    equations: tuple[Equation, ...]
    subject: Hashable = None
    occasion: Hashable = None
    occasions: tuple[Hashable, ...] = ()
    groupings: tuple[Grouping, ...] = ()
    clock: Clock = field(default_factory=Clock)
    weights: Hashable = None
    scale: Covariates | None = None  # its first column is an intercept, which is left out

    @cached_property
    def outcomes(self) -> list[Outcome]:
        return [outcome for each in self.equations for outcome in each.outcomes]

    @property
    def cause_names(self) -> set[str]:
        """Of the outcomes that are also covariates."""
        return {cause.name for each in self.equations for cause in causes_of(each, self.equations)}

    @property
    def causes(self) -> list[Outcome]:
        names = self.cause_names
        return [outcome for outcome in self.outcomes if outcome.name in names]

    @property
    def causal_pairs(self) -> list[tuple[int, int]]:
        """The places, among the outcomes, of each cause and each outcome whose equation has it."""
        places = {each.name: place for place, each in enumerate(self.outcomes)}
        return [
            (places[cause.name], places[effect.name])
            for equation in self.equations
            for cause in causes_of(equation, self.equations)
            for effect in equation.outcomes
        ]

    @property
    def causal_depth(self) -> int:
        return causal_depth(self.equations)

    @property
    def has_offset(self) -> bool:
        return any(each.offset is not None for each in self.equations)

    @property
    def right_sides(self) -> list[Covariates]:
        return [*(side for each in self.equations for side in each.right_sides), *filter(None, [self.scale])]

    @property
    def scale_variables(self) -> tuple[Hashable, ...]:
        return () if self.scale is None else self.scale.variables

    @property
    def columns(self) -> list[Hashable]:
        names = [name for each in self.outcomes for name in each.recipe.columns]
        names += [name for each in self.right_sides for name in each.variables]
        names += [name for each in self.groupings for name in each.columns]
        names += [self.weights] * (self.weights is not None)
        return list(dict.fromkeys([*names, self.subject, self.occasion] if self.occasions else names))

    @property
    def required_columns(self) -> list[Hashable]:
        variables = self.equations[0].variables if len(self.equations) == 1 else ()
        variables = (*variables, *self.scale_variables)
        return [*variables, self.subject, self.occasion] if self.occasions else list(variables)

    def _latent_names(self) -> Sequence[Hashable]:
        names = tuple(each.name for each in self.outcomes)
        if not self.occasions:
            return names
        if len(names) == 1:
            return self.occasions
        return tuple(f"{name} {occasion}" for name in names for occasion in self.occasions)

    def _terms(self) -> tuple[tuple[str, ...], Indices | None]:
        """In order of first mention, with `Skeleton.sources`."""
        if len(self.equations) == 1:
            return self.equations[0].covariates.names, None
        terms = tuple(dict.fromkeys(name for each in self.equations for name in each.covariates.names))
        sources = []
        first = 0
        for equation in self.equations:
            own = {name: first + place for place, name in enumerate(equation.covariates.names)}
            sources += [[own.get(term, -1) for term in terms]] * len(equation.outcomes)
            first += len(own)
        return terms, np.array(sources, np.intp).T

    def skeleton(self) -> Skeleton:
        levels = np.array([2 if each.kind == "binomial" else len(each.levels) for each in self.outcomes])
        sizes = np.where(levels > 2, levels - 1, 0)
        first = np.where(sizes > 0, np.cumsum(sizes) - sizes, -1)
        has_sigma = np.array([each.kind in ("continuous", "censored") for each in self.outcomes])
        repeats = len(self.occasions) if self.occasions else 1
        column_axis: str | None = "outcome"
        if self.occasions:
            column_axis = "variable" if len(self.outcomes) > 1 else None
        ordinal = [each for each in self.outcomes if len(each.levels) > 2]
        terms, sources = self._terms()
        return Skeleton(
            outcomes=self._latent_names(),
            scales=Scales(*(np.repeat(each, repeats) for each in (has_sigma, levels, first))),
            covariates=terms,
            column_axis=column_axis,
            columns=tuple(each.name for each in self.outcomes),
            cutpoints=tuple(f"{each.name}: {a}|{b}" for each in ordinal for a, b in pairwise(each.levels)),
            sources=sources,
            kinds=tuple(each.family for each in self.outcomes),
            times=self.clock.times(self.occasions) if self.occasions else None,
        )

    def grid(self, table: pd.DataFrame) -> Grid | None:
        return Grid.of(table, self.subject, self.occasion, self.occasions) if self.occasions else None

    def table_rows(self, table: pd.DataFrame) -> Indices:
        """For each subject and occasion, its row of the table; -1 for none."""
        grid = self.grid(table)
        rows = np.arange(len(table))
        return rows[:, None] if grid is None else grid.spread(rows, -1)

    def _by_row(self, table: pd.DataFrame, designs: list[EquationRows]) -> Data:
        """As if the table were wide, with no outcomes."""
        each_outcome = [design for each, design in zip(self.equations, designs) for _ in each.outcomes]
        check_design(len(table), sum(design.X.shape[1] for design in designs))
        X = designs[0].X if len(designs) == 1 else np.hstack([design.X for design in designs])
        group_terms = {
            grouping.name: np.column_stack(
                [designs[equation].group_terms[term][:, place] for equation, term, place in grouping.sources]
            )
            for grouping in self.groupings
        }
        arguments: dict[str, Array] = {}
        for design in designs:
            for function, values in design.arguments.items():
                arguments[function] = np.where(
                    design.is_present[:, None], values, arguments.get(function, 0.0)
                )
        for name in self.scale_variables:
            complete_column(table, name)
        covariates = RowCovariates(
            X[:, None],
            offset=np.column_stack([design.offset for design in each_outcome]) if self.has_offset else None,
            scale=None if self.scale is None else self.scale.matrix(table)[:, 1:],
            levels={grouping.name: grouping.codes(table) for grouping in self.groupings},
            group_terms=group_terms,
            arguments=arguments,
        )
        absent = ~np.column_stack([design.is_present for design in each_outcome])
        cells = Cells.missing(absent.shape)
        return Data(covariates, cells, np.ones(len(table)), absent=absent if absent.any() else None)

    def _designs(self, table: pd.DataFrame, cells: list[list[Cells]]) -> list[EquationRows]:
        """An outcome that is a covariate may have no column."""
        lacking = [each.recipe.column for each in self.causes if each.recipe.column not in table]
        if lacking:
            table = table.reindex(columns=[*table.columns, *lacking])
        return [
            equation.design(table, needed_rows(own, len(self.equations)))
            for equation, own in zip(self.equations, cells)
        ]

    def by_row(self, table: pd.DataFrame) -> Data:
        """Each row of the table by itself, whatever its subject, and with its outcomes unknown."""
        return self._by_row(table, self._designs(table, self._cells(table[[]])))

    def _cells(self, table: pd.DataFrame) -> list[list[Cells]]:
        return [[outcome.cells(table) for outcome in each.outcomes] for each in self.equations]

    def data(
        self, table: pd.DataFrame, cells: list[Cells], designs: list[EquationRows], grid: Grid | None
    ) -> Data:
        """With weights of 1."""
        rows = len(table) if grid is None else len(grid.subjects)
        count = len(self._latent_names())
        check_limit("The number of cells", rows * count, MAX_MODEL_CELLS)

        def side_by_side(columns: Any, absent: float) -> Any:
            return np.column_stack([each if grid is None else grid.spread(each, absent) for each in columns])

        has_levels = any(len(each.levels) > 2 for each in self.outcomes)
        joined = Cells(
            lower=side_by_side([each.lower for each in cells], -np.inf),
            upper=side_by_side([each.upper for each in cells], np.inf),
            level=side_by_side([each.level for each in cells], -1) if has_levels else None,
        )
        flat = self._by_row(table, designs)
        absent = ~flat.is_present
        trials = None
        if any(each.kind == "binomial" for each in self.outcomes):
            trials, lacks_trials = self._trials(table, cells)
            absent = absent | lacks_trials
        if grid is None:
            covariates = replace(
                flat.covariates, trials=trials[:, 0] if trials is not None and count == 1 else trials
            )
            absent_or_none = absent if absent.any() or trials is not None else None
            return Data(covariates, joined, flat.weights, axis_labels(table, 0), absent=absent_or_none)
        X, offset = flat.covariates.X[:, 0], flat.covariates.offset
        check_design(grid.absent.size, X.shape[1])
        covariates = replace(
            replace(flat.covariates, X=X, offset=None).mapped(lambda values: grid.spread(values, 0)),
            offset=None if offset is None else side_by_side(offset.T, 0.0),
            trials=None if trials is None else side_by_side(trials.T, 0.0),
        )
        return Data(covariates, joined, np.ones(rows), grid.subjects, absent=side_by_side(absent.T, True))

    def _trials(self, table: pd.DataFrame, cells: list[Cells]) -> tuple[Array, np.ndarray]:
        """Each row's trials for each outcome, 1 unless it is binomial; and where a binomial's are missing."""
        trials = np.ones((len(table), len(cells)))
        is_missing = np.zeros(trials.shape, bool)
        for place, (outcome, own) in enumerate(zip(self.outcomes, cells)):
            if outcome.kind == "binomial":
                settings = outcome.recipe.settings
                trials[:, place] = trials_of(np.where(own.is_missing, np.nan, own.lower), settings, table)
                is_missing[:, place] = np.isnan(settings["trials"].numbers(table))
        return trials, is_missing

    def read(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if given:
            raise ValueError(f"There is no argument {next(iter(given))!r}. Put the outcomes in the table.")
        table = as_table("new", new)
        for outcome in self.outcomes:
            for each in outcome.recipe.expressions if with_outcomes and outcome.recipe.is_in(table) else ():
                each.check_for_new_rows()
        cells = self._cells(table if with_outcomes else table[[]])
        designs = self._designs(table, cells)
        return self.data(table, [each for own in cells for each in own], designs, self.grid(table))

    def describe(self) -> dict[str, Any]:
        shown = {"formula": "; ".join(each.formula for each in self.equations)}
        if self.scale is not None:
            shown["terms of the log sd"] = _some(self.scale.names[1:])
        if len(self.outcomes) <= _MOST_SHOWN:
            shown |= {f"outcome {each.name}": str(each) for each in self.outcomes}
        else:
            kinds = dict.fromkeys(each.kind for each in self.outcomes)
            for kind in kinds:
                shown[f"{kind} outcomes"] = _some([each.name for each in self.outcomes if each.kind == kind])
        if self.occasions:
            shown["occasions"] = _some(self.occasions)
        return shown

    def unsafe_terms(self) -> list[str]:
        left = [each for outcome in self.outcomes for each in outcome.recipe.expressions]
        labels = [each.label for each in left if not each.is_plain]
        return labels + [label for side in self.right_sides for label in side.unsafe_terms()]

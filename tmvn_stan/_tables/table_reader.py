"""A regression's rows, from one or more formulas and a wide or long table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import collecting_warnings
from .._base.labels import axis_labels
from .._base.limits import MAX_MODEL_CELLS, MAX_OUTCOMES, check_design, check_limit
from .._base.storable import stored_as
from .._base.types import Indices
from .cells import Cells, Scales
from .censoring import trials_of
from .data import Data, Reader, Skeleton
from .equation import Equation, EquationRows, RightSide
from .groupings import Grouping
from .left_side import read_outcomes
from .long_table import Grid
from .outcomes import Outcome
from .roles import Reading, Roles, say_what_is_dropped
from .syntax import split_formula
from .systems import causal_depth, causes_of, check_causes, warn_of_identification
from .table import are_complete, as_table, rows_of


def _needed_rows(cells: Sequence[Cells], equations: int) -> np.ndarray:
    """Those in which an equation's covariates may not be missing. With one equation, that is all."""
    return np.any([~each.is_missing for each in cells], axis=0) | (equations == 1)


@stored_as("table reader")
@dataclass(frozen=True)
class TableReader(Reader):
    """In a long table, each outcome at each occasion has a latent variable."""

    equations: tuple[Equation, ...]
    subject: Hashable = None
    occasion: Hashable = None
    occasions: tuple[Hashable, ...] = ()
    groupings: tuple[Grouping, ...] = ()

    @property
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
    def causal_depth(self) -> int:
        return causal_depth(self.equations)

    @property
    def has_offset(self) -> bool:
        return any(each.offset is not None for each in self.equations)

    @property
    def columns(self) -> list[Hashable]:
        names = [name for each in self.outcomes for name in each.recipe.columns]
        names += [name for each in self.equations for name in each.variables]
        names += [name for each in self.groupings for name in each.columns]
        return list(dict.fromkeys([*names, self.subject, self.occasion] if self.occasions else names))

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
        repeats = len(self.occasions) if self.occasions else 1
        column_axis: str | None = "outcome"
        if self.occasions:
            column_axis = "variable" if len(self.outcomes) > 1 else None
        ordinal = [each for each in self.outcomes if len(each.levels) > 2]
        terms, sources = self._terms()
        return Skeleton(
            outcomes=self._latent_names(),
            scales=Scales(*(np.repeat(each, repeats) for each in (levels == 0, levels, first))),
            covariates=terms,
            column_axis=column_axis,
            columns=tuple(each.name for each in self.outcomes),
            cutpoints=tuple(f"{each.name}: {a}|{b}" for each in ordinal for a, b in pairwise(each.levels)),
            sources=sources,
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
        covariates: dict[str, Any] = {"X": X[:, None]}
        if self.has_offset:
            covariates["offset"] = np.column_stack([design.offset for design in each_outcome])
        for grouping in self.groupings:
            terms = [
                designs[equation].group_terms[term][:, place] for equation, term, place in grouping.sources
            ]
            covariates[f"level of {grouping.name}"] = grouping.codes(table)
            covariates[f"terms of {grouping.name}"] = np.column_stack(terms)
        absent = ~np.column_stack([design.is_present for design in each_outcome])
        cells = Cells.missing(absent.shape)
        return Data(covariates, cells, np.ones(len(table)), absent=absent if absent.any() else None)

    def _designs(self, table: pd.DataFrame, cells: list[list[Cells]]) -> list[EquationRows]:
        """An outcome that is a covariate may have no column."""
        lacking = [each.recipe.column for each in self.causes if each.recipe.column not in table]
        if lacking:
            table = table.reindex(columns=[*table.columns, *lacking])
        return [
            equation.design(table, _needed_rows(own, len(self.equations)))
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
        check_limit("The number of outcomes", count, MAX_OUTCOMES)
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
        if grid is None:
            covariates = flat.covariates | self._trials(table, joined)
            return replace(flat, covariates=covariates, cells=joined, index=axis_labels(table, 0))
        X = flat.covariates["X"][:, 0]
        check_design(grid.absent.size, X.shape[1])
        covariates = {"X": grid.spread(X, 0.0)}
        if self.has_offset:
            covariates["offset"] = side_by_side(flat.covariates["offset"].T, 0.0)
        lacks_covariates = ~flat.cells.is_missing if flat.absent is None else flat.absent
        return Data(
            covariates, joined, np.ones(rows), grid.subjects, absent=side_by_side(lacks_covariates.T, True)
        )

    def _trials(self, table: pd.DataFrame, cells: Cells) -> dict[str, Any]:
        if self.outcomes[0].kind != "binomial":
            return {}
        cases = np.where(cells.is_missing, np.nan, cells.lower)[:, 0]
        return {"trials": trials_of(cases, self.outcomes[0].recipe.settings, table)}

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
        shown |= {f"outcome {each.name}": str(each) for each in self.outcomes}
        if self.occasions:
            shown["occasions"] = ", ".join(map(str, self.occasions))
        return shown

    def unsafe_terms(self) -> list[str]:
        left = [each for outcome in self.outcomes for each in outcome.recipe.expressions]
        right = [side for each in self.equations for side in each.right_sides]
        labels = [each.label for each in left if not each.is_plain]
        return labels + [label for side in right for label in side.unsafe_terms()]


def _as_formulas(formula: Any) -> list[str]:
    formulas = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not formulas:
        raise ValueError("The list of formulas is empty.")
    check_limit("The number of formulas", len(formulas), MAX_OUTCOMES)
    return formulas


def _sides(
    formulas: list[str], table: pd.DataFrame, roles: Roles, kinds: Any
) -> list[tuple[list[Outcome], RightSide]]:
    lefts, rights = zip(*map(split_formula, formulas))
    outcomes = read_outcomes(list(lefts), table, kinds)
    every = [each for own in outcomes for each in own]
    if any(each.kind == "binomial" for each in every) and (len(every) > 1 or roles.subject is not None):
        raise ValueError(
            "A binomial outcome stands alone in its model, with no other outcome and no occasions."
        )
    reserved = [*(name for each in every for name in each.recipe.columns), *roles.columns]
    return [(own, RightSide.of(right, table, reserved)) for own, right in zip(outcomes, rights)]


def _rows_to_keep(formulas: list[str], table: pd.DataFrame, roles: Roles, kinds: Any) -> np.ndarray:
    is_kept = np.ones(len(table), bool)
    if roles.missing == "raise":
        return is_kept
    with collecting_warnings():  # what still holds is said of the rows that are kept
        for outcomes, right in _sides(formulas, table, roles, kinds):
            cells = [each.cells(table if len(formulas) > 1 else table[[]]) for each in outcomes]
            is_kept &= are_complete(table, right.columns) | ~_needed_rows(cells, len(formulas))
    say_what_is_dropped(table, is_kept)
    return is_kept


def _groupings(equations: list[Equation], table: pd.DataFrame) -> tuple[Grouping, ...]:
    """a:b and b:a are one."""
    ends = np.cumsum([len(each.outcomes) for each in equations])
    outcomes = [range(end - len(each.outcomes), end) for each, end in zip(equations, ends)]
    terms = [each.groups for each in equations]
    distinct: dict[frozenset[Hashable], tuple[Hashable, ...]] = {}
    for term in (each for own in terms for each in own):
        distinct.setdefault(frozenset(term.columns), term.columns)
    groupings = tuple(Grouping.of(columns, table, terms, outcomes) for columns in distinct.values())
    if len({each.name for each in groupings}) < len(groupings):
        raise ValueError("Two groups have the same name in the results. Rename one of their columns.")
    return groupings


def read_table(
    formula: Any, data: Any, roles: Roles, kinds: Any, *, may_add_intercept: bool
) -> Reading[TableReader]:
    table = as_table("data", data)
    formulas = _as_formulas(formula)
    if (roles.subject is None) != (roles.within is None):
        raise ValueError("A long table needs both subject= and occasion=.")
    is_kept = _rows_to_keep(formulas, table, roles, kinds)
    if not is_kept.all():
        roles = roles.for_rows(table, is_kept)
    table = rows_of(table, is_kept)
    sides = _sides(formulas, table, roles, kinds)
    grid = None if roles.subject is None else Grid.of(table, roles.subject, roles.within)

    equations = []
    designs = []
    cells: list[Cells] = []
    for text, (outcomes, right) in zip(formulas, sides):
        own = [each.cells(table) for each in outcomes]
        equation, design = Equation.fit(text, outcomes, right, table, _needed_rows(own, len(formulas)))
        equation, design = equation.with_needed_intercept(design, may_add=may_add_intercept)
        equations.append(equation)
        designs.append(design)
        cells += own
    check_causes(equations)
    groupings = _groupings(equations, table)
    if groupings and grid is not None:
        raise ValueError(
            "Grouping terms do not go with subject= and occasion=. Drop those, and give the subjects a term "
            "of their own, such as (1 | subject) or (occasion | subject)."
        )
    occasions = () if grid is None else grid.places
    reader = TableReader(tuple(equations), roles.subject, roles.within, occasions, groupings)
    rows = replace(reader.data(table, cells, designs, grid), weights=roles.weights_of(table, grid))
    warn_of_identification(equations, cells)
    return Reading(reader, rows, table, is_kept)

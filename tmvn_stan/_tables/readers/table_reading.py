"""The first reading of a regression's formulas and table, which makes its reader."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import collecting_warnings, inform
from ..._base.limits import MAX_FACTORED_OUTCOMES, MAX_OUTCOMES, check_limit
from ..formulas.algebra import Layout
from ..formulas.groupings import Grouping, group_name
from ..formulas.syntax import split_formula
from ..frames.long_table import Grid
from ..frames.occasions import Clock, series_occasions
from ..frames.table import are_blank_at_the_end, are_complete, as_table, complete_column, listed_rows, rows_of
from ..outcomes.cells import Cells
from ..outcomes.left_side import left_terms, read_outcomes
from ..outcomes.listed_outcomes import listed_terms, right_side_alone
from ..outcomes.outcome import Outcome
from ..outcomes.recipe import Recipe
from ..outcomes.screening import screen_covariates, screen_grid
from .equation import Equation, RightSide
from .exposure import unexposed_rows
from .roles import Reading, Roles, TableRules, say_what_is_dropped
from .scale import fit_scale, scale_layout
from .slips import warn_of_proportions, warn_of_totals
from .systems import check_causes, warn_of_identification
from .table_reader import TableReader, needed_rows

GroupCheck = Callable[[list[str]], None]  # is given the groups' names as soon as they are known
_MORE_OCCASIONS = "With correlation='ar1' or 'exchangeable' there may be more."


def _as_formulas(formula: Any) -> list[str]:
    formulas = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not formulas:
        raise ValueError("The list of formulas is empty.")
    check_limit("The number of formulas", len(formulas), MAX_OUTCOMES)
    return formulas


def _check_outcomes(count: int, rules: TableRules) -> None:
    if rules.many_outcomes:
        check_limit("The number of outcomes", count, MAX_FACTORED_OUTCOMES)
    else:
        mend = f"With factors= it is {MAX_FACTORED_OUTCOMES:,}."
        check_limit("The number of outcomes", count, MAX_OUTCOMES, mend)


def _clock(table: pd.DataFrame, roles: Roles) -> Clock:
    if roles.subject is None or not roles.rules.many_occasions:
        return Clock()
    return Clock.of(complete_column(table, roles.within))


def _grid(table: pd.DataFrame, roles: Roles, clock: Clock, variables: int) -> Grid | None:
    if roles.subject is None:
        return None
    if roles.rules.many_occasions:
        occasions = series_occasions(table[roles.within], clock, needs_order=roles.rules.needs_order)
        return Grid.of(table, roles.subject, roles.within, occasions)
    grid = Grid.of(table, roles.subject, roles.within, mend=_MORE_OCCASIONS)
    check_limit("The number of outcomes", variables * len(grid.places), MAX_OUTCOMES)
    return grid


def _parsed_sides(
    formulas: list[str], table: pd.DataFrame, roles: Roles
) -> tuple[list[list[tuple[str, Recipe]]], list[RightSide]]:
    """Each formula's two sides, before any outcome or covariate is read."""
    if roles.outcomes is None:
        lefts, rights = zip(*map(split_formula, formulas))
        terms = [left_terms(each, table) for each in lefts]
    else:
        rights = (right_side_alone(formulas),)
        terms = [listed_terms(roles.outcomes, table)]
    _check_outcomes(sum(map(len, terms)), roles.rules)
    reserved = [name for own in terms for _, recipe in own for name in recipe.columns]
    return terms, [RightSide.of(right, table, [*reserved, *roles.columns]) for right in rights]


def _scale(formulas: list[str], table: pd.DataFrame, roles: Roles) -> Layout | None:
    if roles.scale is None:
        return None
    with collecting_warnings():  # they are given when the formulas are read
        terms, _ = _parsed_sides(formulas, table, roles)
    outcomes = [name for own in terms for _, recipe in own for name in recipe.columns]
    return scale_layout(roles.scale, table, [*outcomes, *roles.columns])


def _screen(formulas: list[str], table: pd.DataFrame, roles: Roles, check_groups: GroupCheck) -> None:
    """The checks that are cheap, however large the table is."""
    if roles.subject is not None:
        most = None if roles.rules.many_occasions else MAX_OUTCOMES
        screen_grid(table, roles.subject, roles.within, most, _MORE_OCCASIONS)
    with collecting_warnings():  # they are given when the table is read
        _, rights = _parsed_sides(formulas, table, roles)
        scale = _scale(formulas, table, roles)
    check_groups([group_name(each.columns) for right in rights for each in right.groups])
    for right in rights:
        kept = rows_of(table, are_complete(table, right.columns)) if roles.missing == "drop" else table
        for layout in filter(None, (right.terms, scale)):
            screen_covariates(layout, kept)


def _sides(
    formulas: list[str], table: pd.DataFrame, roles: Roles, kinds: Any
) -> list[tuple[list[Outcome], RightSide]]:
    terms, rights = _parsed_sides(formulas, table, roles)
    outcomes = read_outcomes(terms, table, kinds)
    return list(zip(outcomes, rights))


def _rows_to_keep(formulas: list[str], table: pd.DataFrame, roles: Roles, kinds: Any) -> np.ndarray:
    """Without missing='drop', only blank last rows may go."""
    may_go = np.ones(len(table), bool) if roles.missing == "drop" else are_blank_at_the_end(table)
    if not may_go.any():
        return ~may_go
    is_kept = roles.are_complete(table)
    with collecting_warnings():  # what still holds is said of the rows that are kept
        for outcomes, right in _sides(formulas, table, roles, kinds):
            cells = [each.cells(table if len(formulas) > 1 else table[[]]) for each in outcomes]
            is_kept &= are_complete(table, right.columns) | ~needed_rows(cells, len(formulas))
        if scale := _scale(formulas, table, roles):
            is_kept &= are_complete(table, scale.columns)
    if roles.missing == "drop":
        say_what_is_dropped(table, is_kept)
    return is_kept | ~may_go


def _say_what_is_unexposed(table: pd.DataFrame, is_unexposed: np.ndarray) -> None:
    if is_unexposed.all():
        raise ValueError("Every row has an exposure of 0, which leaves no data.")
    inform(f"Dropped {listed_rows(table, is_unexposed)}, where the exposure is 0.")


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
    formula: Any, data: Any, roles: Roles, kinds: Any, *, may_add_intercept: bool, check_groups: GroupCheck
) -> Reading[TableReader]:
    table = as_table("data", data)
    formulas = _as_formulas(formula)
    roles = roles.in_table(table)
    if (roles.subject is None) != (roles.within is None):
        raise ValueError("A long table needs both subject= and occasion=.")
    _screen(formulas, table, roles, check_groups)
    is_kept = _rows_to_keep(formulas, table, roles, kinds)
    sides = _sides(formulas, rows_of(table, is_kept), roles, kinds)
    is_unexposed = np.array([unexposed_rows(*each, rows_of(table, is_kept)) for each in sides])
    says_nothing = np.logical_and.reduce(is_unexposed)
    if says_nothing.any():
        _say_what_is_unexposed(rows_of(table, is_kept), says_nothing)
        is_kept[is_kept] = ~says_nothing
    if not is_kept.all():
        roles = roles.for_rows(table, is_kept)
    table = rows_of(table, is_kept)
    clock = _clock(table, roles)
    grid = _grid(table, roles, clock, sum(len(outcomes) for outcomes, _ in sides))

    equations = []
    designs = []
    cells: list[Cells] = []
    for text, (outcomes, right), is_blank in zip(formulas, sides, is_unexposed[:, ~says_nothing]):
        own = [each.cells(table).without(is_blank) for each in outcomes]
        equation, design = Equation.fit(text, outcomes, right, table, needed_rows(own, len(formulas)))
        equation, design = equation.with_needed_intercept(design, may_add=may_add_intercept)
        equations.append(equation)
        designs.append(design)
        cells += own
    check_causes(equations)
    groupings = _groupings(equations, table)
    occasions = () if grid is None else grid.places
    reader = TableReader(
        tuple(equations), roles.subject, roles.within, occasions, groupings, clock, roles.weights_column
    )
    reader = replace(reader, scale=fit_scale(_scale(formulas, table, roles), table, reader.outcomes))
    rows = replace(reader.data(table, cells, designs, grid), weights=roles.weights_of(table, grid))
    for grouping in groupings:
        warn_of_totals(grouping, table, reader.columns)
    if roles.weights is not None and grid is None:
        for outcome, own_cells in zip(reader.outcomes, cells):
            warn_of_proportions(outcome, own_cells, rows.weights)
    if not roles.rules.many_outcomes or len(equations) > 1:  # it looks at every pair
        warn_of_identification(equations, cells)
    return Reading(reader, rows, table, is_kept)

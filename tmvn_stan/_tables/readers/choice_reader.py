"""Choices, from a formula and a table with a row for each subject and alternative, or a wide one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.limits import check_design
from ..._base.storable import stored_as
from ..._base.types import Array
from ..formulas.covariates import Covariates
from ..formulas.groupings import Grouping, GroupSide, GroupTerm
from ..formulas.syntax import split_at, split_formula
from ..frames.levels import level_codes
from ..frames.long_table import Grid
from ..frames.table import (
    DROP_ADVICE,
    are_blank_at_the_end,
    are_complete,
    as_table,
    column,
    complete_column,
    rows_of,
    spellings,
    without_blanks,
)
from ..outcomes.cells import binary_cells
from ..outcomes.outcome import Outcome
from ..outcomes.recipe import Recipe
from .data import Data, Reader
from .equation import RightSide, fit_offset
from .roles import Reading, Roles, say_what_is_dropped
from .row_covariates import RowCovariates
from .slips import warn_of_booleans
from .wide_choices import ALTERNATIVE, SUBJECT, WideLayout


@stored_as("choice reader")
@dataclass(frozen=True)
class ChoiceReader(Reader):
    """Its rows have a binary cell for each alternative, `attributes` by alternative, and `traits`."""

    formula: str
    outcome: Outcome | None  # None if `column` names the alternative that was chosen
    column: Hashable
    attributes: Covariates
    traits: Covariates
    specifics: Covariates  # attributes with a coefficient for each alternative
    subject: Hashable
    alternative: Hashable
    alternatives: tuple[Hashable, ...]
    wide: WideLayout | None
    weights: Hashable = None
    offset: Covariates | None = None
    groupings: tuple[Grouping, ...] = ()  # each with an intercept for every alternative

    @property
    def attribute_names(self) -> tuple[str, ...]:
        """The specific ones count as an attribute for each alternative."""
        shared = [name for name in self.attributes.names if name != "Intercept"]
        specific = [name for name in self.specifics.names if name != "Intercept"]
        return (*shared, *(f"{name}: {each}" for name in specific for each in self.alternatives))

    @property
    def sides(self) -> tuple[Covariates, ...]:
        return self.attributes, self.traits, self.specifics, *filter(None, [self.offset])

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys(name for each in self.sides for name in each.variables))

    @property
    def columns(self) -> list[Hashable]:
        optional = [self.column] if self.weights is None else [self.column, self.weights]
        optional += [name for each in self.groupings for name in each.columns]
        return list(dict.fromkeys([*optional, *self.required_columns]))

    @property
    def required_columns(self) -> list[Hashable]:
        if self.wide is None:
            return [self.subject, self.alternative, *self.variables]
        return [*self.wide.columns, *(name for name in self.variables if name not in self.wide.attributes)]

    def as_long(self, table: pd.DataFrame) -> tuple[pd.DataFrame, Grid]:
        long = table if self.wide is None else self.wide.to_long(table, self.column)
        grid = Grid.of(long, self.subject, self.alternative, self.alternatives)
        return long, grid if self.wide is None else replace(grid, subjects=tuple(table.index))

    def _picks(self, table: pd.DataFrame) -> Array:
        if self.column not in table:
            return np.full(len(table), np.nan)
        if self.outcome is not None:
            return self.outcome.codes(table[self.column])
        picks = without_blanks(table[self.column])
        named = level_codes(picks, self.alternatives)
        offered = level_codes(table[self.alternative], self.alternatives)
        return np.where(picks.isna(), np.nan, named == offered)

    def _varying(self, attributes: Array, specifics: Array, grid: Grid) -> Array:
        shared = attributes[:, [name != "Intercept" for name in self.attributes.names]]
        specific = specifics[:, [name != "Intercept" for name in self.specifics.names]]
        check_design(grid.absent.size, len(self.attribute_names))
        is_own = np.eye(len(self.alternatives))[grid.place]
        by_alternative = (specific[:, :, None] * is_own[:, None]).reshape(len(is_own), -1)
        return grid.spread(np.hstack([shared, by_alternative]), 0.0)

    def level_codes(self, table: pd.DataFrame, grid: Grid) -> dict[str, Any]:
        """Each subject's level of each group, by the group's name."""
        first_rows = np.unique(grid.row, return_index=True)[1]
        codes = {}
        for grouping in self.groupings:
            own = grouping.codes(table)
            grid.by_subject(f"The group {grouping.name!r}", own.clip(-1))
            codes[grouping.name] = own[first_rows]
        return codes

    def data(self, table: pd.DataFrame, matrices: Sequence[Array], grid: Grid) -> Data:
        """From a long table and the matrix of each of `sides`. With weights of 1."""
        attributes, traits, specifics, *offsets = matrices
        picks = grid.spread(self._picks(table), np.nan)
        totals = np.nansum(picks, axis=1)
        is_known = ~np.isnan(picks).all(axis=1)
        is_wrong = is_known & (totals != 1)
        if is_wrong.any():
            first = is_wrong.argmax()
            raise ValueError(
                f"{self.subject} {grid.subjects[first]!r} has {totals[first]:.0f} chosen alternatives. "
                f"Each needs exactly one, or {self.column!r} missing throughout."
            )
        by_subject = np.empty((len(picks), traits.shape[1]))
        for place, name in enumerate(self.traits.names):
            by_subject[:, place] = grid.by_subject(f"After the '|', {name!r}", traits[:, place])
        utilities = grid.spread(offsets[0][:, 0], 0.0) if offsets else None
        covariates = RowCovariates(
            by_subject[:, None],
            attributes=self._varying(attributes, specifics, grid),
            offset=None if utilities is None else utilities[:, 1:] - utilities[:, :1],
            levels=self.level_codes(table, grid),
            group_terms={each.name: np.ones((len(picks), len(each.pairs))) for each in self.groupings},
        )
        return Data(
            covariates=covariates,
            cells=binary_cells(np.where(is_known[:, None], picks == 1, np.nan)),
            weights=np.ones(len(picks)),
            index=grid.subjects,
            absent=grid.absent,
        )

    def read(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if given:
            raise ValueError(f"There is no argument {next(iter(given))!r}. Put the choices in the table.")
        table, grid = self.as_long(as_table("new", new))
        matrices = [each.matrix(table) for each in self.sides]
        return self.data(
            table if with_outcomes else table.drop(columns=self.column, errors="ignore"), matrices, grid
        )

    def describe(self) -> dict[str, Any]:
        return {
            "formula": self.formula,
            "alternatives": ", ".join(map(str, self.alternatives)),
            "utilities measured from": self.alternatives[0],
        }

    def unsafe_terms(self) -> list[str]:
        return [label for each in self.sides for label in each.unsafe_terms()]


def _names_an_alternative(picks: pd.Series, grid: Grid) -> bool:
    """Or else it marks the chosen row."""
    picks = without_blanks(picks)
    is_known = picks.notna().to_numpy()
    places = pd.Series(level_codes(picks, grid.places)[is_known])
    return bool((places >= 0).all() and (places.groupby(grid.row[is_known]).nunique() <= 1).all())


def _right_sides(right: str, table: pd.DataFrame, reserved: list[Hashable]) -> list[RightSide]:
    """The attributes, the traits and the specific attributes. Any may hold an offset or groups."""
    parts = split_at(right, "|")
    if len(parts) > 3:
        raise ValueError(
            "The formula takes up to three parts between '|': terms that vary by alternative, the subject's "
            "own, and terms that vary by alternative and have a coefficient for each."
        )
    sides = [RightSide.of(part, table, reserved) for part in parts]
    if len(sides) == 1:
        sides.append(RightSide.of("1" if ("1",) in sides[0].terms.terms else "0", table, ()))
    if any(each.offset is not None for each in sides[1:]):
        raise ValueError("An offset adds to each alternative's utility, so put it before the first '|'.")
    for function in (name for each in sides for name in each.named):
        raise ValueError(f"A choice's formula cannot take {function}().")
    return sides if len(sides) == 3 else [*sides, RightSide.of("0", table, ())]


def _grouping(side: GroupSide, long: pd.DataFrame, alternatives: int) -> Grouping:
    """An independent intercept for each alternative. Of two alternatives, only the gap has one."""
    covariates, _ = Covariates.fit(side.layout, long)
    if covariates.names != ("Intercept",):
        raise ValueError("A choice takes random intercepts, as in (1 | household), but no random slopes.")
    varying = range(1, 2) if alternatives == 2 else range(alternatives)
    grouping = Grouping.of(side.columns, long, [[GroupTerm(side.columns, covariates, True)]], [varying])
    return replace(grouping, blocks=np.arange(len(varying)))


def _rows_to_keep(long: pd.DataFrame, columns: list[Hashable], roles: Roles, subject: Hashable) -> np.ndarray:
    """A subject goes whole, since dropping one alternative would change what was on offer."""
    is_complete = are_complete(long, columns)
    is_complete &= roles.are_complete(long)
    subjects = complete_column(long, subject)
    return ~subjects.isin(subjects[~is_complete]).to_numpy(bool)


def read_choices(formula: str, data: Any, roles: Roles) -> Reading[ChoiceReader]:
    table = as_table("data", data)
    roles = roles.in_table(table)
    is_filled = ~are_blank_at_the_end(table)
    if not is_filled.all():
        reading = read_choices(formula, table[is_filled], roles.for_rows(table, is_filled))
        return replace(reading, is_kept=np.append(reading.is_kept, is_filled[~is_filled]))
    left, right = split_formula(formula)
    picks = column(table, spellings(table).get(left.strip("`"), left.strip("`"))).name
    wide = WideLayout.of(table, picks) if roles.within is None else None
    if wide is None and roles.subject is None:
        raise ValueError("A long table needs both subject= and alternative=. A wide one needs neither.")
    if wide is not None and roles.subject is not None and column(table, roles.subject).duplicated().any():
        raise ValueError(f"{roles.subject!r} repeats, as in a long table. Pass alternative= too, or neither.")
    if wide is not None and set(wide.alternatives) <= {0, 1}:
        raise ValueError(
            f"{picks!r} marks rows, so the table looks long. Pass subject= and alternative=; or, in a wide "
            "table, give the name of the alternative that was chosen."
        )
    sides = _right_sides(right, table if wide is None else wide.header(table), [picks, *roles.columns])
    columns = [name for each in sides for name in each.columns]
    if wide is not None:
        wide = wide.for_variables(columns)
    subject, alternative = (roles.subject, roles.within) if wide is None else (SUBJECT, ALTERNATIVE)

    is_kept = np.ones(len(table), bool)
    if roles.missing == "drop":
        long = table if wide is None else wide.to_long(table, picks)
        is_kept = _rows_to_keep(long, columns, roles, subject)
        if wide is not None:
            is_kept = np.isin(np.arange(len(table)), long[SUBJECT][is_kept])
        say_what_is_dropped(table, is_kept)
        roles = roles.for_rows(table, is_kept)
        table = rows_of(table, is_kept)

    long = table if wide is None else wide.to_long(table, picks)
    grid = Grid.of(long, subject, alternative, None if wide is None else wide.alternatives)
    if len(grid.places) < 2:
        name = picks if wide else alternative
        raise ValueError(f"The column {name!r} has one level, so there is nothing to choose between.")
    (attributes, traits, specifics), matrices = zip(*(Covariates.fit(each.terms, long) for each in sides))
    offset, shift = fit_offset(sides[0].offset, long)
    matrices += () if shift is None else (shift,)
    groups = {frozenset(each.columns): each for side in sides for each in side.groups}.values()
    for name in (name for each in groups for name in each.columns):
        complete_column(long, name, DROP_ADVICE)
    warn_of_booleans(traits, long)
    for side in (attributes, specifics):
        warn_of_booleans(side, long, has_intercept=True)  # only differences count, so a constant is implied
    is_named = wide is not None or _names_an_alternative(long[picks], grid)
    reader = ChoiceReader(
        formula=formula,
        outcome=None if is_named else Outcome.of(str(picks), Recipe(picks), long, "binary"),
        column=picks,
        attributes=attributes,
        traits=traits,
        specifics=specifics,
        subject=subject,
        alternative=alternative,
        alternatives=grid.places,
        wide=wide,
        weights=roles.weights_column,
        offset=offset,
        groupings=tuple(_grouping(each, long, len(grid.places)) for each in groups),
    )
    weights = roles.weights_of(table, grid if wide is None else None)
    grid = grid if wide is None else replace(grid, subjects=tuple(table.index))
    return Reading(reader, replace(reader.data(long, matrices, grid), weights=weights), table, is_kept)

"""Choices, from a formula and a table with a row for each subject and alternative."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.storable import stored_as
from .._base.types import Array
from .cells import binary_cells
from .covariates import Covariates
from .data import Data, Reader
from .levels import level_codes
from .long_table import Grid
from .outcomes import Outcome, Recipe
from .syntax import split_at, split_formula
from .table import as_table, column, spellings
from .table_reader import Roles


@stored_as("choice reader")
@dataclass(frozen=True)
class ChoiceReader(Reader):
    """Its rows have a binary cell for each alternative, `attributes` by alternative, and `traits`."""

    formula: str
    outcome: Outcome | None  # None if `column` names the alternative that was chosen
    column: Hashable
    attributes: Covariates
    traits: Covariates
    subject: Hashable
    alternative: Hashable
    alternatives: tuple[Hashable, ...]

    @property
    def attribute_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.attributes.names if name != "Intercept")

    def _picks(self, table: pd.DataFrame) -> Array:
        if self.column not in table:
            return np.full(len(table), np.nan)
        if self.outcome is not None:
            return self.outcome.codes(table[self.column])
        named = level_codes(table[self.column], self.alternatives)
        offered = level_codes(table[self.alternative], self.alternatives)
        return np.where(table[self.column].isna(), np.nan, named == offered)

    def data(self, table: pd.DataFrame, attributes: Array, traits: Array, grid: Grid) -> Data:
        """With weights of 1."""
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
        varying = attributes[:, [name != "Intercept" for name in self.attributes.names]]
        return Data(
            covariates={"attributes": grid.spread(varying, 0.0), "traits": by_subject},
            cells=binary_cells(np.where(is_known[:, None], picks == 1, np.nan)),
            weights=np.ones(len(picks)),
            index=grid.subjects,
            absent=grid.absent,
        )

    def read(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if given:
            raise ValueError(f"There is no argument {next(iter(given))!r}. Put the choices in the table.")
        table = as_table("new", new)
        grid = Grid.of(table, self.subject, self.alternative, self.alternatives)
        matrices = self.attributes.matrix(table), self.traits.matrix(table)
        return self.data(table if with_outcomes else table[[]], *matrices, grid)

    def describe(self) -> dict[str, Any]:
        return {
            "formula": self.formula,
            "alternatives": ", ".join(map(str, self.alternatives)),
            "utilities measured from": self.alternatives[0],
        }

    def unsafe_terms(self) -> list[str]:
        return self.attributes.unsafe_terms() + self.traits.unsafe_terms()


def _names_an_alternative(picks: pd.Series, grid: Grid) -> bool:
    """Or else it marks the chosen row."""
    is_known = picks.notna().to_numpy()
    places = pd.Series(level_codes(picks, grid.places)[is_known])
    return bool((places >= 0).all() and (places.groupby(grid.row[is_known]).nunique() <= 1).all())


def read_choices(formula: str, data: Any, roles: Roles) -> tuple[ChoiceReader, Data]:
    table = as_table("data", data)
    grid = Grid.of(table, roles.subject, roles.within)
    if len(grid.places) < 2:
        raise ValueError(f"The column {roles.within!r} has one level, so there is nothing to choose between.")
    left, right = split_formula(formula)
    picks = column(table, spellings(table).get(left.strip("`"), left.strip("`")))
    parts = split_at(right, "|")
    if len(parts) > 2:
        raise ValueError(
            "The formula takes one '|': terms that vary by alternative, and then the subject's own."
        )
    reserved = [picks.name, *roles.columns]
    attributes, by_alternative = Covariates.fit(parts[0], table, reserved)
    if len(parts) == 1:
        parts.append("1" if "Intercept" in attributes.names else "0")
    traits, by_subject = Covariates.fit(parts[1], table, reserved)
    reader = ChoiceReader(
        formula=formula,
        outcome=None
        if _names_an_alternative(picks, grid)
        else Outcome.of(str(picks.name), Recipe(picks.name), table, "binary"),
        column=picks.name,
        attributes=attributes,
        traits=traits,
        subject=roles.subject,
        alternative=roles.within,
        alternatives=grid.places,
    )
    rows = reader.data(table, by_alternative, by_subject, grid)
    return reader, replace(rows, weights=roles.weights_of(table, grid))

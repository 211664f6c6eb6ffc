"""A regression's rows, from a formula and a wide or long table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import warn
from .._base.labels import axis_labels
from .._base.limits import MAX_MODEL_CELLS, MAX_OUTCOMES, check_design, check_limit
from .._base.storable import stored_as
from .._base.types import Array
from .cells import Cells, Scales
from .covariates import Covariates
from .data import Data, Reader, Skeleton
from .design import spans_a_constant
from .left_side import read_outcomes
from .long_table import Grid
from .outcomes import Outcome
from .syntax import split_formula
from .table import as_table, read_weights


@dataclass(frozen=True)
class Roles:
    """The columns and values that have a part outside the formula."""

    subject: Hashable
    within: Hashable  # the occasion, or the alternative
    weights: Any

    @property
    def columns(self) -> list[Hashable]:
        named = [self.subject, self.within]
        return [*named, self.weights] if isinstance(self.weights, str) else named

    def weights_of(self, table: pd.DataFrame, grid: Grid | None) -> Array:
        weights = read_weights(self.weights, table)
        return weights if grid is None else grid.by_subject("weights", weights)


@stored_as("table reader")
@dataclass(frozen=True)
class TableReader(Reader):
    """In a long table, each outcome at each occasion has a latent variable."""

    formula: str
    outcomes: tuple[Outcome, ...]
    covariates: Covariates
    subject: Hashable = None
    occasion: Hashable = None
    occasions: tuple[Hashable, ...] = ()

    def _latent_names(self) -> Sequence[Hashable]:
        names = tuple(each.name for each in self.outcomes)
        if not self.occasions:
            return names
        if len(names) == 1:
            return self.occasions
        return tuple(f"{name} {occasion}" for name in names for occasion in self.occasions)

    def skeleton(self) -> Skeleton:
        levels = np.array([len(each.levels) for each in self.outcomes])
        sizes = np.where(levels > 2, levels - 1, 0)
        first = np.where(sizes > 0, np.cumsum(sizes) - sizes, -1)
        repeats = len(self.occasions) if self.occasions else 1
        column_axis: str | None = "outcome"
        if self.occasions:
            column_axis = "variable" if len(self.outcomes) > 1 else None
        ordinal = [each for each in self.outcomes if len(each.levels) > 2]
        return Skeleton(
            outcomes=self._latent_names(),
            scales=Scales(*(np.repeat(each, repeats) for each in (levels == 0, levels, first))),
            covariates=self.covariates.names,
            column_axis=column_axis,
            columns=tuple(each.name for each in self.outcomes),
            cutpoints=tuple(f"{each.name}: {a}|{b}" for each in ordinal for a, b in pairwise(each.levels)),
        )

    def _cells(self, table: pd.DataFrame, grid: Grid | None) -> Cells:
        def side_by_side(columns: list[Any], absent: float) -> Any:
            return np.column_stack(
                columns if grid is None else [grid.spread(each, absent) for each in columns]
            )

        cells = [each.cells(table) for each in self.outcomes]
        has_levels = any(len(each.levels) > 2 for each in self.outcomes)
        return Cells(
            lower=side_by_side([each.lower for each in cells], -np.inf),
            upper=side_by_side([each.upper for each in cells], np.inf),
            level=side_by_side([each.level for each in cells], -1) if has_levels else None,
        )

    def data(self, table: pd.DataFrame, X: Array, grid: Grid | None) -> Data:
        """With weights of 1."""
        rows = len(table) if grid is None else len(grid.subjects)
        count = len(self._latent_names())
        check_limit("The number of outcomes", count, MAX_OUTCOMES)
        check_limit("The number of cells", rows * count, MAX_MODEL_CELLS)
        cells = self._cells(table, grid)
        if grid is None:
            return Data({"X": X[:, None]}, cells, np.ones(rows), axis_labels(table, 0))
        check_design(grid.absent.size, X.shape[1])
        absent = np.tile(grid.absent, len(self.outcomes))
        return Data({"X": grid.spread(X, 0.0)}, cells, np.ones(rows), grid.subjects, absent=absent)

    def read(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if given:
            raise ValueError(f"There is no argument {next(iter(given))!r}. Put the outcomes in the table.")
        table = as_table("new", new)
        grid = Grid.of(table, self.subject, self.occasion, self.occasions) if self.occasions else None
        return self.data(table if with_outcomes else table[[]], self.covariates.matrix(table), grid)

    def describe(self) -> dict[str, Any]:
        shown = {"formula": self.formula} | {f"outcome {each.name}": str(each) for each in self.outcomes}
        if self.occasions:
            shown["occasions"] = ", ".join(map(str, self.occasions))
        return shown

    def unsafe_terms(self) -> list[str]:
        return self.covariates.unsafe_terms()


def _with_intercept(covariates: Covariates, X: Array, *, may_add: bool) -> tuple[Covariates, Array]:
    """It goes last, so that the other coefficients keep their places."""
    reason = "An ordinal outcome's first cutpoint is fixed at 0, so with no intercept its slopes are biased."
    mend = "Remove '0 +' or '- 1' from the formula."
    if not may_add:
        warn(f"{reason} {mend}")
        return covariates, X
    warn(f"{reason} One was added, as the last term. {mend}")
    return covariates.with_intercept(), np.column_stack([X, np.ones(len(X))])


def read_table(
    formula: str, data: Any, roles: Roles, kinds: Any, *, may_add_intercept: bool
) -> tuple[TableReader, Data]:
    table = as_table("data", data)
    left, right = split_formula(formula)
    if (roles.subject is None) != (roles.within is None):
        raise ValueError("A long table needs both subject= and occasion=.")
    outcomes = tuple(read_outcomes([left], table, kinds)[0])
    grid = None if roles.subject is None else Grid.of(table, roles.subject, roles.within)
    covariates, X = Covariates.fit(
        right, table, [*(name for each in outcomes for name in each.recipe.columns), *roles.columns]
    )
    if not covariates.names:
        raise ValueError("The formula has no terms. Write '~ 1' for an intercept alone.")
    for outcome in outcomes:
        if set(outcome.recipe.value_columns) <= set(covariates.variables):
            raise ValueError(
                f"The column {outcome.recipe.value_columns[0]!r} stands on both sides of the formula."
            )
    if any(len(each.levels) > 2 for each in outcomes) and not spans_a_constant(X):
        covariates, X = _with_intercept(covariates, X, may_add=may_add_intercept)
    occasions = () if grid is None else grid.places
    reader = TableReader(formula, outcomes, covariates, roles.subject, roles.within, occasions)
    return reader, replace(reader.data(table, X, grid), weights=roles.weights_of(table, grid))

"""One formula: its outcomes, their covariates and any offset."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import warn
from .._base.storable import stored_as
from .._base.types import Array
from .algebra import Layout, read_layout
from .covariates import Covariates
from .design import spans_a_constant
from .outcomes import Outcome
from .syntax import as_call, split_at
from .table import DROP_ADVICE, are_complete, complete_column, rows_of


class RightSide(NamedTuple):
    """As it is read, before it has learnt from the data."""

    terms: Layout
    offset: Layout | None

    @classmethod
    def of(cls, text: str, table: pd.DataFrame, reserved: Iterable[Hashable]) -> RightSide:
        """A dot stands for every column that is neither `reserved` nor in an offset."""
        terms = []
        offsets = []
        for part in split_at(text, "+"):
            first, *removed = split_at(part, "-")
            function, arguments = as_call(first)
            if function == "offset" and len(arguments) == 1 and first not in table:
                offsets.append(f"({arguments[0]})")
                part = " - ".join(["", *removed]).strip()
            if part or function != "offset":
                terms.append(part)
        if not offsets:
            return cls(read_layout(text, table, reserved), None)
        offset = read_layout(f"0 + I({' + '.join(offsets)})", table, ())
        return cls(read_layout(" + ".join(terms) or "1", table, [*reserved, *offset.columns]), offset)

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return self.terms.columns + (self.offset.columns if self.offset else ())


class Design(NamedTuple):
    """An equation's rows. They are 0 where it has no covariates."""

    X: Array
    offset: Array
    is_present: np.ndarray

    @classmethod
    def placed(cls, X: Array, offset: Array | None, is_present: np.ndarray) -> Design:
        """From the rows that are present."""
        shift = np.zeros(len(is_present))
        if offset is not None:
            shift[is_present] = offset[:, 0]
        if is_present.all():
            return cls(X, shift, is_present)
        whole = np.zeros((len(is_present), X.shape[1]))
        whole[is_present] = X
        return cls(whole, shift, is_present)


def _rows_with(columns: Iterable[Hashable], table: pd.DataFrame, is_needed: np.ndarray) -> np.ndarray:
    """Those in which no covariate is missing, which every needed row must be."""
    is_present = are_complete(table, columns)
    if (is_needed & ~is_present).any():
        for name in columns:
            complete_column(table[is_needed], name, DROP_ADVICE)
    return is_present


def _fit_offset(layout: Layout | None, table: pd.DataFrame) -> tuple[Covariates | None, Array | None]:
    if layout is None:
        return None, None
    offset, values = Covariates.fit(layout, table)
    if any(factor.levels or factor.width != 1 for factor in offset.factors.values()):
        raise ValueError("An offset must be one number for each row.")
    return offset, values


@stored_as("equation")
@dataclass(frozen=True)
class Equation:
    formula: str
    outcomes: tuple[Outcome, ...]
    covariates: Covariates
    offset: Covariates | None

    @classmethod
    def fit(
        cls,
        formula: str,
        outcomes: list[Outcome],
        right: RightSide,
        table: pd.DataFrame,
        is_needed: np.ndarray,
    ) -> tuple[Equation, Design]:
        is_present = _rows_with(right.columns, table, is_needed)
        present = rows_of(table, is_present)
        covariates, X = Covariates.fit(right.terms, present)
        if not covariates.names:
            raise ValueError("The formula has no terms. Write '~ 1' for an intercept alone.")
        offset, shift = _fit_offset(right.offset, present)
        for outcome in outcomes:
            if outcome.recipe.is_read_by(right.columns):
                shared = next(name for name in outcome.recipe.value_columns if name in right.columns)
                raise ValueError(f"The column {shared!r} stands on both sides of the formula.")
        return cls(formula, tuple(outcomes), covariates, offset), Design.placed(X, shift, is_present)

    def with_needed_intercept(self, design: Design, *, may_add: bool) -> tuple[Equation, Design]:
        """It goes last, so that the other coefficients keep their places."""
        if all(len(each.levels) <= 2 for each in self.outcomes):
            return self, design
        if spans_a_constant(design.X if design.is_present.all() else design.X[design.is_present]):
            return self, design
        reason = (
            "An ordinal outcome's first cutpoint is fixed at 0, so with no intercept its slopes are biased."
        )
        mend = "Remove '0 +' or '- 1' from the formula."
        if not may_add:
            warn(f"{reason} {mend}")
            return self, design
        warn(f"{reason} One was added, as the last term. {mend}")
        equation = replace(self, covariates=self.covariates.with_intercept())
        return equation, design._replace(X=np.column_stack([design.X, design.is_present]))

    @property
    def right_sides(self) -> list[Covariates]:
        return [self.covariates] if self.offset is None else [self.covariates, self.offset]

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys(name for each in self.right_sides for name in each.variables))

    def design(self, table: pd.DataFrame, is_needed: np.ndarray) -> Design:
        """For new rows."""
        is_present = _rows_with(self.variables, table, is_needed)
        if not is_present.any():
            return Design.placed(np.empty((0, len(self.covariates.names))), None, is_present)
        present = rows_of(table, is_present)
        shift = None if self.offset is None else self.offset.matrix(present)
        return Design.placed(self.covariates.matrix(present), shift, is_present)

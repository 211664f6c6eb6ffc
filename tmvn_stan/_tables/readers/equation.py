"""One formula: its outcomes, their covariates and any offset."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array
from ..formulas.algebra import Layout, read_layout
from ..formulas.covariates import Covariates
from ..formulas.groupings import GroupSide, GroupTerm, group_sides
from ..formulas.syntax import KEYWORD, as_call, split_at
from ..frames.design import spans_a_constant
from ..frames.table import DROP_ADVICE, are_complete, complete_column, rows_of
from ..outcomes.kinds import COUNT_KINDS
from ..outcomes.outcome import Outcome
from .slips import warn_of_booleans, warn_of_double_bars

# The functions that stand in a formula for a term of their own. `BY_FUNCTION`, a layer up, has their classes.
NAMED_TERMS = ("gp",)

_LITERALS = {"TRUE": "True", "FALSE": "False"}


def _named_call(function: str, arguments: list[str], table: pd.DataFrame) -> tuple[Layout, dict[str, Any]]:
    """A named term's arguments, and its options, which are numbers or flags."""
    values = []
    options = {}
    for argument in arguments:
        keyword = KEYWORD.fullmatch(argument)
        if keyword is None:
            values.append(f"I({argument})")
            continue
        key, text = keyword.groups()
        try:
            options[key] = ast.literal_eval(_LITERALS.get(text, text))
        except (ValueError, SyntaxError):
            raise ValueError(f"In {function}(), {key} must be a number, True or False; got {text}.") from None
    if not all(each != "I()" for each in values) or not values:
        raise ValueError(f"{function}() needs a column, as in {function}(x).")
    return read_layout(" + ".join(["0", *values]), table, ()), options


class RightSide(NamedTuple):
    """As it is read, before it has learnt from the data."""

    terms: Layout
    offset: Layout | None
    groups: list[GroupSide]
    named: dict[str, Layout]  # the arguments of each of `NAMED_TERMS` that it has
    options: dict[str, dict[str, Any]]  # and their options

    @classmethod
    def of(cls, text: str, table: pd.DataFrame, reserved: Sequence[Hashable]) -> RightSide:
        """A dot stands for every column that is not `reserved`, in an offset, or a group."""
        terms = []
        offsets = []
        groups: list[GroupSide] = []
        named: dict[str, Layout] = {}
        options: dict[str, dict[str, Any]] = {}
        for part in split_at(text, "+"):
            first, *removed = split_at(part, "-")
            function, arguments = as_call(first)
            is_offset = function == "offset" and len(arguments) == 1 and first not in table
            own_groups = group_sides(first, table, reserved)
            if function in named:
                raise ValueError(f"The formula has {function}() twice.")
            if function in NAMED_TERMS:
                named[function], options[function] = _named_call(function, arguments, table)
            elif not (is_offset or own_groups):
                terms.append(part)
                continue
            offsets += [f"({arguments[0]})"] if is_offset else []
            groups += own_groups
            terms += [f"- {each}" for each in removed]
        offset = read_layout(f"0 + I({' + '.join(offsets)})", table, ()) if offsets else None
        taken = [
            *reserved,
            *(offset.columns if offset else ()),
            *(name for each in groups for name in each.columns),
            *(name for each in named.values() for name in each.columns),
        ]
        plain = (" + ".join(terms) or "1") if offsets or groups or named else text
        return cls(read_layout(plain, table, taken), offset, groups, named, options)

    @property
    def columns(self) -> tuple[Hashable, ...]:
        in_groups = (name for each in self.groups for name in (*each.layout.columns, *each.columns))
        others = (name for each in (self.offset, *self.named.values()) if each for name in each.columns)
        return (*self.terms.columns, *others, *in_groups)


def _spread(present: Array, is_present: np.ndarray) -> Array:
    if is_present.all():
        return present
    whole = np.zeros((len(is_present), present.shape[1]))
    whole[is_present] = present
    return whole


class EquationRows(NamedTuple):
    """An equation's rows. They are 0 where it has no covariates."""

    X: Array
    offset: Array
    is_present: np.ndarray
    group_terms: list[Array]
    arguments: dict[str, Array]  # of the named terms, by their functions

    @classmethod
    def placed(
        cls,
        X: Array,
        offset: Array | None,
        group_terms: list[Array],
        named: dict[str, Array],
        is_present: np.ndarray,
    ) -> EquationRows:
        """From the rows that are present."""
        shift = np.zeros(len(is_present)) if offset is None else _spread(offset, is_present)[:, 0]
        groups = [_spread(each, is_present) for each in group_terms]
        arguments = {name: _spread(each, is_present) for name, each in named.items()}
        return cls(_spread(X, is_present), shift, is_present, groups, arguments)


def _rows_with(columns: Iterable[Hashable], table: pd.DataFrame, is_needed: np.ndarray) -> np.ndarray:
    """Those in which no covariate is missing, which every needed row must be."""
    is_present = are_complete(table, columns)
    if (is_needed & ~is_present).any():
        for name in columns:
            complete_column(table[is_needed], name, DROP_ADVICE)
    return is_present


def are_counts(outcomes: Iterable[Outcome]) -> bool:
    return all(each.kind in COUNT_KINDS for each in outcomes)


def fit_offset(
    layout: Layout | None, table: pd.DataFrame, *, is_exposure: bool = False
) -> tuple[Covariates | None, Array | None]:
    if layout is None:
        return None, None
    offset, values = Covariates.fit(layout, table, is_exposure=is_exposure)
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
    groups: tuple[GroupTerm, ...] = ()
    named: dict[str, Covariates] = field(default_factory=dict)
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the named terms

    @classmethod
    def fit(
        cls,
        formula: str,
        outcomes: list[Outcome],
        right: RightSide,
        table: pd.DataFrame,
        is_needed: np.ndarray,
    ) -> tuple[Equation, EquationRows]:
        is_present = _rows_with(right.columns, table, is_needed)
        present = rows_of(table, is_present)
        covariates, X = Covariates.fit(right.terms, present)
        if not (covariates.names or right.groups or right.named):
            raise ValueError("The formula has no terms. Write '~ 1' for an intercept alone.")
        warn_of_booleans(covariates, present)
        offset, shift = fit_offset(right.offset, present, is_exposure=are_counts(outcomes))
        for outcome in outcomes:
            if outcome.recipe.is_read_by(right.columns):
                shared = next(name for name in outcome.recipe.value_columns if name in right.columns)
                raise ValueError(f"The column {shared!r} stands on both sides of the formula.")
        groups = []
        group_terms = []
        for side in right.groups:
            own, values = Covariates.fit(side.layout, present)
            if not own.names:
                raise ValueError("A grouping term has no terms before its '|'. Write (1 | g) for intercepts.")
            groups.append(GroupTerm(side.columns, own, side.is_correlated))
            group_terms.append(values)
            warn_of_booleans(own, present)
            warn_of_double_bars(groups[-1], present)
        named = {}
        arguments = {}
        for function, layout in right.named.items():
            named[function], arguments[function] = Covariates.fit(layout, present)
            if any(each.levels or each.width != 1 for each in named[function].factors.values()):
                raise ValueError(f"Each argument of {function}() must be one number for each row.")
        equation = cls(formula, tuple(outcomes), covariates, offset, tuple(groups), named, right.options)
        return equation, EquationRows.placed(X, shift, group_terms, arguments, is_present)

    def with_needed_intercept(self, design: EquationRows, *, may_add: bool) -> tuple[Equation, EquationRows]:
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
        in_groups = (each.covariates for each in self.groups)
        return [self.covariates, *filter(None, [self.offset]), *in_groups, *self.named.values()]

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys(name for each in self.right_sides for name in each.variables))

    def design(self, table: pd.DataFrame, is_needed: np.ndarray) -> EquationRows:
        """For new rows."""
        is_present = _rows_with(self.variables, table, is_needed)
        present = rows_of(table, is_present)

        def matrix(side: Covariates) -> Array:
            return side.matrix(present) if len(present) else np.empty((0, len(side.names)))

        shift = None if self.offset is None else matrix(self.offset)
        group_terms = [matrix(each.covariates) for each in self.groups]
        arguments = {function: matrix(each) for function, each in self.named.items()}
        return EquationRows.placed(matrix(self.covariates), shift, group_terms, arguments, is_present)

"""The right side of a formula, with what it learnt from the data: types, levels, centres and knots."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_COEFFICIENTS, check_design, check_limit
from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array
from ..frames.columns import Column
from ..frames.table import are_complete, listed_rows, rows_of
from .algebra import SAFE_FACTOR, Layout
from .factors import Factor, PlainTable
from .smoothness import FactorCurve

NO_EXPOSURE = -700.0  # stands for the log of 0 in a count's offset
_FEWER = "Use fewer levels or interactions."


def _warn_of_ratios(layout: Layout, factors: dict[str, Factor], table: PlainTable) -> None:
    for pair in layout.nestings:
        if not all(name in factors and not factors[name].levels for name in pair):
            continue
        outer, inner = (factors[name].expression for name in pair)
        if any(table.columns[name].nunique() > 2 for name in outer.columns):
            a, b = outer.label, inner.label
            warn(f"In a formula, {a}/{b} means {a} + {a}:{b}. For the ratio, write I({a}/{b}).")


@stored_as("covariates")
@dataclass(frozen=True)
class Covariates:
    products: tuple[tuple[str, ...], ...]  # see `Layout`
    factors: dict[str, Factor]
    columns: tuple[Column, ...]
    names: tuple[str, ...] = ()  # of the design's columns
    ends_with_ones: bool = False
    is_trusted: bool = field(default=False, metadata=NOT_STORED)  # a user typed it, and it is from no file
    is_exposure: bool = False  # it is the offset of counts

    @classmethod
    def fit(
        cls, layout: Layout, table: pd.DataFrame, *, is_exposure: bool = False
    ) -> tuple[Covariates, Array]:
        columns = tuple(Column.of(table, name) for name in layout.columns)
        plain = PlainTable.of(table, columns)
        factors = {name: Factor.fit(each, plain) for name, each in layout.expressions.items()}
        _warn_of_ratios(layout, factors, plain)
        terms = cls(layout.terms, factors, columns, is_trusted=True, is_exposure=is_exposure)
        terms._check_width(len(table))
        terms = replace(terms, names=terms.column_names(table))
        return terms, terms._matrix(plain)

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return tuple(each.name for each in self.columns)

    def unsafe_terms(self) -> list[str]:
        return [factor.expression.label for factor in self.factors.values() if not factor.is_plain]

    def is_smooth(self, variable: Hashable, table: pd.DataFrame) -> bool:
        """Whether the terms have no jump over that number's range in `table`, and a slope at every row."""
        for factor in self.factors.values():
            names = factor.expression.columns
            if variable not in names or factor.expression.is_column:
                continue
            if factor.levels:
                return False
            factor.check_for_new_rows(is_trusted=self.is_trusted)
            complete = rows_of(table, are_complete(table, names))
            if len(complete) == 0:
                continue
            types = tuple(each for each in self.columns if each.name in names)
            curve = FactorCurve(factor, variable, PlainTable.of(complete, types))
            if curve.has_jump() or curve.lacks_slope_at_a_row():
                return False
        return True

    def with_intercept(self) -> Covariates:
        return replace(self, names=(*self.names, "Intercept"), ends_with_ones=True)

    def _check_width(self, rows: int) -> None:
        """By a lower bound, before even one row is made."""
        least = 0
        for product in self.products:
            own = [self.factors[name] for name in product if name in self.factors]
            full = math.prod(factor.width for factor in own)
            check_limit("The number of coefficients of an interaction", full, MAX_COEFFICIENTS, _FEWER)
            least += math.prod(factor.width - bool(factor.levels) for factor in own)
        check_design(rows, least)

    def _build(self, table: PlainTable) -> tuple[Array, list[str]]:
        from formulaic import Formula
        from formulaic.parser import types

        def as_factor(name: str) -> types.Factor:
            return types.Factor(name, eval_method="lookup" if name in self.factors else "literal")

        if not self.products:
            return np.empty((len(table.given), 0)), []
        values = {name: factor.values(table) for name, factor in self.factors.items()}
        formula = Formula([types.Term(map(as_factor, product)) for product in self.products])
        no_columns = pd.DataFrame(index=range(len(table.given)))
        try:
            with np.errstate(all="ignore"):
                built = formula.get_model_matrix(no_columns, context=values, na_action="ignore")
        except (ValueError, TypeError, KeyError) as error:  # as from contrasts that do not suit the levels
            raise ValueError(f"The formula fails: {self._labelled(str(error))}") from None
        return np.array(built.to_numpy(float), order="C", copy=True), list(built.columns)

    def _labelled(self, text: str) -> str:
        def label(found: re.Match[str]) -> str:
            return self.factors[found[0]].expression.label if found[0] in self.factors else found[0]

        return SAFE_FACTOR.sub(label, text)

    def sample_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """Enough of the table to compute the terms from: one row, unless a term needs the others."""
        return table if self.unsafe_terms() else table.iloc[:1]

    def column_names(self, table: pd.DataFrame) -> tuple[str, ...]:
        """The names of the design's columns."""
        _, safe_names = self._build(PlainTable.of(self.sample_of(table), self.columns))
        names = pd.Index([self._labelled(name) for name in safe_names])
        if names.has_duplicates:
            raise ValueError(
                f"Two terms are both named {names[names.duplicated()][0]!r}. Rename that column."
            )
        return tuple(names)

    def _matrix(self, table: PlainTable) -> Array:
        check_design(len(table.given), len(self.names))
        matrix, _ = self._build(table)
        if self.is_exposure:
            matrix[matrix == -np.inf] = NO_EXPOSURE
        is_finite = np.isfinite(matrix)
        if not is_finite.all():
            place = int(is_finite.all(axis=0).argmin())
            rows = listed_rows(table.given, ~is_finite[:, place])
            raise ValueError(f"The term {self.names[place]!r} is not a finite number in {rows}.")
        return matrix

    def matrix(self, table: pd.DataFrame) -> Array:
        """For new rows. It changes nothing here, whatever they hold."""
        for factor in self.factors.values():
            factor.check_for_new_rows(is_trusted=self.is_trusted)
        matrix = self._matrix(PlainTable.of(table, self.columns))
        return np.column_stack([matrix, np.ones(len(table))]) if self.ends_with_ones else matrix

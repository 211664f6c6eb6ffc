"""How a formula makes an outcome's values and bounds from a table."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._base.storable import stored_as
from ..._base.types import Array
from ..formulas.computed import Computed
from ..frames.table import column
from . import censoring
from .censoring import Bounds
from .laboratory import parse_censored

_OTHER_OPTIONS = (
    " parse_censored takes that option; interval(low, high) takes the two columns of bounds that it gives."
)


@stored_as("recipe")
@dataclass(frozen=True)
class Recipe:
    """From a column or else an expression, in a wrapper, in a logarithm."""

    column: Hashable
    computed: Computed | None = None
    log_base: float | None = None
    wrapper: str = ""
    settings: dict[str, Computed] = field(default_factory=dict)
    link: str = "probit"  # of a binary outcome

    @property
    def value_columns(self) -> tuple[Hashable, ...]:
        own = (self.column,) if self.computed is None else self.computed.columns
        return own + (self.settings["high"].columns if self.wrapper == "interval" else ())

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return (*self.value_columns, *(name for each in self.settings.values() for name in each.columns))

    @property
    def expressions(self) -> list[Computed]:
        return [*self.settings.values(), *filter(None, [self.computed])]

    @property
    def is_one_column(self) -> bool:
        """Then a value of the outcome gives the column's."""
        return self.computed is None and self.wrapper != "interval"

    @property
    def has_limits(self) -> bool:
        """Whether it is censored by `lower` or `upper` alone."""
        return bool(self.settings) and self.settings.keys() <= {"lower", "upper"}

    def is_read_by(self, variables: Collection[Hashable]) -> bool:
        """Whether covariates from those columns could hold the outcome, or one end of its interval."""
        holds = [name in variables for name in self.value_columns]
        return any(holds) if self.wrapper == "interval" else all(holds)

    def is_in(self, table: pd.DataFrame) -> bool:
        return self.is_read_by(table.columns)

    def values(self, table: pd.DataFrame) -> pd.Series:
        return column(table, self.column) if self.computed is None else self.computed.values(table)

    def _parsed(self, values: pd.Series, *, log: bool) -> Bounds:
        try:
            lower, upper = parse_censored(values, log=log)
        except ValueError as error:
            advice = _OTHER_OPTIONS * bool(re.search("limits=|decimal=", str(error)))
            raise ValueError(f"{error}{advice}") from None
        return lower.to_numpy(), upper.to_numpy()

    def recorded_numbers(self, values: pd.Series) -> Array:
        """The cells of one of its columns that are plain numbers; else NaN."""
        if pd.api.types.is_numeric_dtype(values):
            return values.to_numpy(float, na_value=np.nan)
        lower, upper = self._parsed(values, log=False)
        return np.where(lower == upper, lower, np.nan)

    def _recorded_bounds(self, values: pd.Series, table: pd.DataFrame) -> Bounds:
        if not pd.api.types.is_numeric_dtype(values):
            lower, upper = self._parsed(values, log=False)
            if self.wrapper != "interval":
                return lower, upper
            is_range = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
            censoring.refuse_rows(table, is_range, "The interval's low end is no plain number")
            values = pd.Series(np.where(lower == upper, lower, np.nan))
        numbers = values.to_numpy(float, na_value=np.nan)
        if self.wrapper == "interval":
            return censoring.between(numbers, self.settings, table)
        return np.where(np.isnan(numbers), -np.inf, numbers), np.where(np.isnan(numbers), np.inf, numbers)

    def bounds(self, name: str, table: pd.DataFrame) -> Bounds:
        values = self.values(table)
        if self.log_base is not None and not self.wrapper and not pd.api.types.is_numeric_dtype(values):
            return self._in_base(self._parsed(values, log=True))  # whose errors quote the cells
        bounds = self._recorded_bounds(values, table)
        if self.wrapper == "censored":
            bounds = censoring.censored(bounds, self.settings, table)
        is_infinite = (bounds[0] == np.inf) | (bounds[1] == -np.inf)
        censoring.refuse_rows(table, is_infinite, f"The outcome {name!r} is infinite")
        return bounds if self.log_base is None else self._in_base(censoring.logarithms(bounds, name, table))

    def _in_base(self, natural: Bounds) -> Bounds:
        unit = math.log(self.log_base or math.e)  # exactly 1 for e, which NumPy's vector code can miss
        return natural[0] / unit, natural[1] / unit

    def limits(self, table: pd.DataFrame) -> Bounds:
        """Of `censored`, on the outcome's scale."""
        lower, upper = censoring.limits_of(self.settings, table)
        if self.log_base is None:
            return lower, upper
        return self._in_base(censoring.logarithms((lower.clip(0), upper), "A limit in a logarithm", table))

    def without_logarithm(self, values: Array) -> Array:
        return values if self.log_base is None else self.log_base**values

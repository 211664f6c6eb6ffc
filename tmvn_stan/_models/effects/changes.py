"""How a covariate is changed to show its effect: between its levels, by a step, or by a hair."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._tables.formulas.covariates import Covariates
from ..._tables.frames.levels import level_codes, levels_of
from ..._tables.frames.table import gaps_of

_FEW_VALUES = 12
_HAIR = 1e-4


class Changes(NamedTuple):
    levels: Sequence[Any]  # to compare with the first; empty for a number
    step: float  # 0 if the terms are smooth in it
    least: float
    most: float
    sd: float

    @classmethod
    def of(
        cls, variable: Hashable, sides: Sequence[Covariates], fitted: pd.DataFrame, averaged: pd.DataFrame
    ) -> Changes:
        """From the fitted table, and that which the effect is averaged over."""
        values = fitted[variable][~gaps_of(fitted[variable])]
        factors = [
            each for side in sides for each in side.factors.values() if variable in each.expression.columns
        ]
        kind = next(each for side in sides for each in side.columns if each.name == variable)
        if kind.levels:
            used = np.unique(level_codes(values, kind.levels))
            return cls([kind.levels[code] for code in used], 0, 0, 0, 0)
        distinct = np.unique(values.to_numpy(float))
        are_codes = any(len(each.levels) == len(distinct) for each in factors)
        if set(distinct[:3]) <= {0, 1} or are_codes:
            return cls(levels_of(values), 0, 0, 0, 0)
        tables = [fitted] if averaged is fitted else [fitted, averaged]
        is_smooth = all(side.is_smooth(variable, table) for side in sides for table in tables)
        if not is_smooth and len(distinct) <= _FEW_VALUES:
            return cls(levels_of(values), 0, 0, 0, 0)
        sd = float(values.to_numpy(float).std()) or 1.0
        step = 1.0 if (distinct % 1 == 0).all() else float(f"{sd:.2g}")
        return cls((), 0.0 if is_smooth else step, distinct[0], distinct[-1], sd)

    def neighbours(self, values: Array) -> tuple[Array, Array]:
        """For a central difference. They keep to the fitted range, past which a spline or a root may fail."""
        floor = 0.0 if self.least > 0 else 1e-3 * self.sd  # near 0, a logarithm needs a small step
        hair = _HAIR * np.minimum(self.sd, np.abs(values) + floor)
        hair = np.maximum(hair, 1e-12 * np.abs(values))
        if self.least == self.most:
            return values - hair, values + hair
        below = np.maximum(values - hair, np.minimum(values, self.least))
        above = np.minimum(values + hair, np.maximum(values, self.most))
        return below, above

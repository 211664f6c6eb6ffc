"""Whether a formula's factor has a slope in one of its columns, found from the values that it computes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._base.types import Array, Indices
from .factors import Factor, PlainTable

_GRID = 256  # stretches of the column's range, in each of which a jump is looked for
_MOST_ROWS = 1000  # for each of which the whole range is searched
_MOST_POINTS = 50_000  # at which the slope is checked
_THIRDINGS = 18
_LAST_THIRDINGS = 6  # over which a jump keeps its size, while any other change shrinks or grows
_LEAST_JUMP = 1e-9  # of the factor's largest value
_HAIRS = (1e-4, 1e-7)  # in the column's sds


def _evenly(count: int, most: int) -> Indices:
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)


@dataclass(frozen=True)
class FactorCurve:
    """A numeric factor as a function of one column, with the others held at a row's values."""

    factor: Factor
    variable: Hashable
    table: PlainTable

    @property
    def _column(self) -> Array:
        return self.table.columns[self.variable].to_numpy(float)

    def _at(self, rows: Indices, points: Array) -> Array:
        """From `points` as (point, row) to (point, row, the factor's column). NaN where it has no value."""
        rows = np.tile(rows, len(points))
        columns = {name: each.iloc[rows].reset_index(drop=True) for name, each in self.table.columns.items()}
        columns[self.variable] = pd.Series(points.ravel())
        table = PlainTable(pd.DataFrame(index=range(len(rows))), self.table.types, columns)
        try:
            value = self.factor.computed(table)
            values = np.column_stack(list(value.values())) if isinstance(value, dict) else value
            values = np.asarray(values, float).reshape(*points.shape, -1)
        except ValueError:
            return np.full((*points.shape, 1), np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    def has_jump(self) -> bool:
        """Within the column's range. Each stretch is cut in three, and the third that stands out is kept."""
        distinct = np.unique(self._column)
        edges = distinct[_evenly(len(distinct), _GRID + 1)]
        whole = _evenly(len(self._column), _MOST_ROWS if len(self.table.columns) > 1 else 1)
        rows = np.append(np.resize(whole, len(edges) - 1), whole)
        low = np.append(edges[:-1], np.full(len(whole), edges[0]))
        high = np.append(edges[1:], np.full(len(whole), edges[-1]))
        stretches = np.arange(len(rows))
        sizes = []
        largest = 0.0
        for _ in range(_THIRDINGS):
            points = np.linspace(low, high, 4)
            values = self._at(rows, points)
            largest = max(largest, float(np.abs(np.nan_to_num(values)).max()))
            changes = np.diff(values, axis=0)
            excess = np.nan_to_num(np.abs(changes - np.median(changes, axis=0))).max(axis=2)
            third = excess.argmax(axis=0)
            sizes.append(excess[third, stretches])
            low = points[third, stretches]
            high = points[third + 1, stretches]
        earlier = sizes[-1 - _LAST_THIRDINGS]
        is_kept = np.abs(sizes[-1] - earlier) < 1e-3 * earlier
        return bool((is_kept & (sizes[-1] > _LEAST_JUMP * largest)).any())

    def lacks_slope_at_a_row(self) -> bool:
        """Whether the slope at some row grows as its step shrinks, as a root's does at 0, or has no value."""
        column = self._column
        if column.min() == column.max():
            return False
        order = np.argsort(column, kind="stable")
        firsts = np.unique(column, return_index=True)[1]
        rows = np.union1d(
            order[_evenly(len(order), _MOST_POINTS)], firsts[_evenly(len(firsts), _MOST_POINTS)]
        )
        here = column[rows]
        sd = float(column.std())
        reach = np.minimum(sd, np.where(here == 0, sd, np.abs(here)))  # so that a logarithm has a slope
        slopes = []
        for hair in _HAIRS:
            step = np.maximum(hair * reach, 1e-13 * np.abs(here))
            points = np.clip([here - step, here, here + step], column.min(), column.max())
            values = self._at(rows, points)
            with np.errstate(invalid="ignore"):
                sides = np.abs(np.diff(values, axis=0)) / np.diff(points, axis=0)[..., None]
            slopes.append(np.fmax(*sides))
        coarse, fine = slopes
        is_no_rounding = fine * step[:, None] > 1e-12 * np.abs(np.nan_to_num(values)).max()
        return bool(np.isnan(fine).any() or ((fine > 1.5 * coarse) & is_no_rounding).any())

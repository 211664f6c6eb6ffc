"""Each outcome's cells sorted by kind, as the sweep's kernels take them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.regression.arrays import MISSING, OBSERVED, ONE_SIDED, TWO_SIDED
from ..._tables.outcomes.cells import Cells

THIN_INTERVAL = 1e-6  # of the outcome's sd: narrower ones count as observed, which errs by 1e-13


class SortedCells(NamedTuple):
    """See `Regression`, `Extras` and `State`."""

    starts: Indices
    rows: np.ndarray
    level: np.ndarray
    lower: Array
    upper: Array

    @classmethod
    def of(cls, cells: Cells, sigma: Array, first_cutpoint: Indices) -> SortedCells:
        lower = cells.lower.T
        upper = cells.upper.T
        kind = np.where(np.isfinite(upper - lower), TWO_SIDED, ONE_SIDED)
        kind[upper - lower <= THIN_INTERVAL * sigma[:, None]] = OBSERVED
        kind[cells.is_missing.T] = MISSING
        kind[cells.is_ordinal.T] = TWO_SIDED
        with np.errstate(invalid="ignore"):
            bound = np.where(kind == OBSERVED, lower / 2 + upper / 2, np.where(np.isinf(lower), upper, lower))
        sign_or_upper = np.where(kind == ONE_SIDED, np.where(np.isinf(upper), 1.0, -1.0), upper)
        level = np.zeros(kind.shape) if cells.level is None else cells.level.T + first_cutpoint[:, None] - 1
        rows = np.argsort(kind, axis=1, kind="stable")

        def in_order(values: np.ndarray, dtype: type) -> np.ndarray:
            return np.ascontiguousarray(np.take_along_axis(values, rows, 1), dtype)

        return cls(
            starts=np.stack([(kind < each).sum(axis=1) for each in range(MISSING + 2)], axis=1).astype(
                np.intp
            ),
            rows=np.ascontiguousarray(rows, np.uint32),
            level=in_order(level.clip(0), np.uint32),
            lower=in_order(bound, float),
            upper=in_order(sign_or_upper, float),
        )

    @property
    def has_two_sided(self) -> bool:
        return bool((self.starts[:, OBSERVED] > self.starts[:, TWO_SIDED]).any())


def plain_bounds(starts: Indices, lower: Array, upper: Array) -> tuple[Array, Array]:
    """One outcome's sorted cells, as two bounds each."""
    kind = np.repeat(np.arange(MISSING + 1), np.diff(starts))
    is_open_below = (kind == MISSING) | ((kind == ONE_SIDED) & (upper < 0))
    is_open_above = (kind == MISSING) | ((kind == ONE_SIDED) & (upper > 0))
    high = np.where(kind == TWO_SIDED, upper, lower)
    return np.where(is_open_below, -np.inf, lower), np.where(is_open_above, np.inf, high)

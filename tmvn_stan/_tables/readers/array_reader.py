"""The rows of a model that is fitted to arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.labels import aligned, as_pandas, axis_labels, is_a
from ..._base.storable import stored_as
from ..._base.types import Array, Labels
from ..frames.design import as_outcomes, make_design
from ..frames.table import as_weights
from ..outcomes.array_cells import observed_in, read_binary, read_bounds, read_box
from ..outcomes.cells import Cells, Scales
from ..outcomes.laboratory import parse_censored
from .data import Data, Reader, Skeleton
from .row_covariates import RowCovariates

_KEYS = {
    "binary": ("y",),
    "observed": ("y",),
    "censored": ("y", "lower", "upper"),
    "truncated": ("y", "lower", "upper"),
}


def _labels(names: Sequence[Hashable]) -> Labels:
    return None if isinstance(names, range) else tuple(names)


@stored_as("array reader")
@dataclass(frozen=True)
class ArrayReader(Reader):
    kind: str  # of the outcomes; one of _KEYS
    outcomes: Sequence[Hashable]
    covariates: Sequence[Hashable]
    is_shared: bool  # whether the outcomes share their coefficients
    is_intercept_only: bool
    usual_box: dict[str, Array]  # each bound of the truncation, if it was the same in every row

    def skeleton(self) -> Skeleton:
        scales = Scales.alike(len(self.outcomes), binary=self.kind == "binary")
        kinds = ("binary" if self.kind == "binary" else "censored",) * len(self.outcomes)
        if self.is_shared:
            return Skeleton(self.outcomes, scales, self.covariates, None, self.outcomes[:1], kinds=kinds[:1])
        return Skeleton(self.outcomes, scales, self.covariates, "outcome", self.outcomes, kinds=kinds)

    def _split_table(self, table: Any) -> tuple[Any, Any]:
        """A table's covariates and outcomes, by the names that the fit knows."""
        held = [name for name in _labels(self.outcomes) or () if name in table]
        y = table.reindex(columns=list(self.outcomes)) if held else None
        if self.is_intercept_only:
            is_all_outcomes = _labels(self.outcomes) is None and table.shape[1] > 0
            return np.ones((len(table), 1)), table if is_all_outcomes else y
        if _labels(self.covariates) is None:
            return table.drop(columns=held).to_numpy(), y
        lacking = [name for name in self.covariates if name not in table]
        if lacking:
            raise ValueError(f"new lacks the covariate {lacking[0]!r}. Its columns are {list(table)[:20]}.")
        return table[list(self.covariates)], y

    def _aligned(self, given: dict[str, Any], index: Labels) -> dict[str, Any]:
        given = dict(given)
        for key, value in given.items():
            if np.ndim(value) == 2 or (len(self.outcomes) == 1 and np.ndim(value) == 1):
                index = index or axis_labels(value, 0)
                given[key] = aligned(key, aligned(key, value, 0, index), 1, _labels(self.outcomes))
        return given

    def _covariates(self, X: Any, shape: tuple[int, int]) -> Array:
        if X is None and not self.is_intercept_only:
            raise ValueError("This model has covariates, so new rows need them too.")
        design = make_design(X, None, shape)
        occasions = len(self.outcomes) if self.is_shared else 1
        if design.X.shape[1:] != (occasions, len(self.covariates)):
            wanted = (occasions, len(self.covariates)) if self.is_shared else (len(self.covariates),)
            raise ValueError(
                f"The new X has shape {np.shape(X)}, but each row of the fit's had shape {wanted}."
            )
        if self.is_shared and _labels(design.covariates) and _labels(self.covariates):
            X = aligned("X", aligned("X", X, -1, _labels(self.covariates)), 1, _labels(self.outcomes))
            return make_design(X, None, shape).X
        return design.X

    def _box(self, given: dict[str, Any], outcomes: Array) -> Cells:
        bounds = self.usual_box | given
        for name in ("lower", "upper"):
            if name not in bounds:
                raise ValueError(
                    f"The fit's {name} differs from row to row, so new rows need their own {name}=."
                )
        return read_box(bounds["lower"], bounds["upper"], given.get("y"), outcomes)

    def _cells(self, given: dict[str, Any], shape: tuple[int, int]) -> tuple[Cells, Cells | None]:
        """With the box of a truncation."""
        y = given.get("y")
        if self.kind == "censored" and (given.get("lower") is None) != (given.get("upper") is None):
            raise ValueError("Give both lower and upper, or neither.")
        if self.kind == "censored" and given.get("lower") is not None:
            return read_bounds(given["lower"], given["upper"]), None
        if self.kind == "censored" and y is not None:
            return read_bounds(*parse_censored(y)), None
        if self.kind == "binary" and y is not None:
            return read_binary(y), None
        outcomes = np.full(shape, np.nan) if y is None else as_outcomes("y", y, missing=True)
        box = self._box(given, outcomes) if self.kind == "truncated" else None
        return observed_in(box or Cells.missing(outcomes.shape), outcomes), box

    def read(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if isinstance(new, Mapping):
            given = {key: value for key, value in new.items() if key != "X"} | given
            new = new.get("X")
        keys = _KEYS[self.kind]
        for key in given:
            if key not in keys:
                raise ValueError(
                    f"There is no argument {key!r}. This model's new rows take X, {', '.join(keys)}."
                )
        new = as_pandas(new)
        index = axis_labels(new, 0)
        if is_a(new, "pandas", "DataFrame"):
            new, y = self._split_table(new)
            given = given if y is None else {"y": y} | given
        given = self._aligned(given, index)
        rows = len(new) if new is not None else max((np.shape(value) or (1,))[0] for value in given.values())
        shape = rows, len(self.outcomes)
        X = self._covariates(new, shape)
        cells, box = self._cells(given, shape)
        if cells.lower.shape != shape:
            raise ValueError(
                f"The new outcomes have shape {cells.lower.shape}; give {shape}, with NaN where unknown."
            )
        return Data(RowCovariates(X), cells, np.ones(rows), box=box)


def read_arrays(
    kind: str, cells: Cells, y: Any, X: Any, *, weights: Any = None, box: Cells | None = None
) -> tuple[ArrayReader, Data]:
    """`y` is what the cells were read from, and gives their labels."""
    design = make_design(X, y, cells.lower.shape)
    bounds = {} if box is None else {"lower": box.lower, "upper": box.upper}
    usual_box = {name: bound[0] for name, bound in bounds.items() if (bound == bound[0]).all()}
    reader = ArrayReader(kind, design.outcomes, design.covariates, design.shared, X is None, usual_box)
    counts = as_weights(weights, len(design.X), design.index)
    return reader, Data(RowCovariates(design.X), cells, counts, design.index, box)

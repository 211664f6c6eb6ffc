"""Checked rows for a model, and what a reader of them offers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.limits import MAX_MODEL_CELLS, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices, Labels
from ..outcomes.cells import Cells, Scales
from .row_covariates import RowCovariates


@stored_as("data")
@dataclass(frozen=True)
class Data:
    """Every array has the rows in front. A long table has a row for each subject."""

    covariates: RowCovariates
    cells: Cells  # inside the box, if there is one
    weights: Array
    index: Labels = None
    box: Cells | None = None  # outside which a row would have gone unseen
    absent: np.ndarray | None = None  # cells that have no covariates, or alternatives not on offer

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def occasions(self) -> int:
        """How many sets of covariates a row has: 1 unless the table is long."""
        return self.covariates.X.shape[1]

    @property
    def trials(self) -> Array:
        """For each cell. Any outcome but a binomial has one."""
        shape = self.cells.lower.shape
        return np.ones(shape) if self.covariates.trials is None else self.covariates.trials.reshape(shape)

    @property
    def offsets(self) -> Array:
        """For each latent cell, or 0 if the model has none."""
        return np.zeros(self.cells.lower.shape) if self.covariates.offset is None else self.covariates.offset

    @property
    def attributes(self) -> Array:
        """Of choices' alternatives."""
        assert self.covariates.attributes is not None
        return self.covariates.attributes

    @property
    def scale_terms(self) -> Array:
        """Those of a formula for the log sd, as (row, occasion, term)."""
        assert self.covariates.scale is not None
        return self.covariates.scale.reshape(len(self), self.occasions, self.covariates.scale.shape[-1])

    @property
    def is_present(self) -> np.ndarray:
        """For each cell, whether it exists, though its outcome may be missing."""
        return np.ones(self.cells.lower.shape, bool) if self.absent is None else ~self.absent

    def take(self, rows: Indices) -> Data:
        if np.array_equal(rows, np.arange(len(self))):  # which spares a copy of a large design
            return self
        return Data(
            covariates=self.covariates.mapped(lambda values: values[rows]),
            cells=self.cells.rows(rows),
            weights=self.weights[rows],
            box=self.box and self.box.rows(rows),
            absent=None if self.absent is None else self.absent[rows],
        )

    def unseen(self) -> Data:
        """The same rows, before their outcomes were known."""
        return replace(self, cells=self.box or Cells.missing(self.cells.lower.shape), box=None)

    def without_outcome(self, column: int) -> Data:
        """The same rows, with one column of their cells missing."""
        is_own = np.arange(self.cells.lower.shape[1]) == column
        return replace(self, cells=self.cells.without(is_own))

    def distinct(self, *first: np.ndarray) -> tuple[Data, Indices]:
        """One row of each kind with their summed weight, sorted by `first`; and the kind of every row."""
        arrays = [*first, self.cells.lower, self.cells.upper, self.cells.level, self.absent]
        columns = [
            each.reshape(len(self), -1) for each in (*arrays, *self.covariates.arrays()) if each is not None
        ]
        _, rows, kinds = np.unique(np.hstack(columns) + 0.0, axis=0, return_index=True, return_inverse=True)
        kinds = kinds.ravel()
        return replace(self.take(rows), weights=np.bincount(kinds, self.weights).astype(float)), kinds


@dataclass(frozen=True)
class Skeleton:
    """A regression's labels. `Data.covariates.X` is (row, occasion, covariate), with perhaps one occasion.

    beta has a column for each run of so many outcomes.
    """

    outcomes: Sequence[Hashable]
    scales: Scales
    covariates: Sequence[Hashable]
    column_axis: str | None  # None if beta has one column, which is then shown as a vector
    columns: Sequence[Hashable]
    cutpoints: tuple[str, ...] = ()
    # If the columns of beta have different terms: each coefficient's place in X, or -1 if there is none.
    sources: Indices | None = None
    times: Array | None = None  # of a long table's occasions
    kinds: tuple[str, ...] = ()  # of the columns' outcomes, as `Outcome.family` has them

    def terms_of(self, column: int) -> Indices:
        if self.sources is None:
            return np.arange(len(self.covariates))
        own = np.flatnonzero(self.sources[:, column] >= 0)
        return own[np.argsort(self.sources[own, column])]


class Reader:
    """Turns what a user passes to `predict` into rows, just as the fit's own were read."""

    weights: Hashable = None  # the column that the fit took them from

    @property
    def columns(self) -> list[Hashable]:
        """Those of a table that it reads."""
        return []

    @property
    def required_columns(self) -> list[Hashable]:
        """The columns in which every new row needs a value."""
        return []

    def read(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        """Unless `with_outcomes`, it need not read them."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return {}

    def unsafe_terms(self) -> list[str]:
        """Those that a fit from a file would not compute for new rows."""
        return []


def added_cells(data: Data) -> int:
    """The number of cells that `repeated` would add."""
    return int(data.weights.sum() - np.count_nonzero(data.weights)) * data.cells.lower.shape[1]


def repeated(data: Data, mend: str) -> Data:
    """Each row as many times as its whole weight says."""
    cells = int(data.weights.sum()) * data.cells.lower.shape[1]
    check_limit("The number of latent cells", cells, MAX_MODEL_CELLS, mend)
    rows = np.repeat(np.arange(len(data)), data.weights.astype(np.intp))
    return replace(data.take(rows), weights=np.ones(len(rows)))

"""The arguments that say how a table is read, beside its formula."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..._base.errors import inform
from ..._base.inputs import as_choice
from ..._base.labels import aligned, axis_labels
from ..._base.text import matching_name
from ..._base.types import Array
from ..frames.long_table import Grid
from ..frames.table import are_complete, listed_rows, read_weights
from .data import Data, Reader

R = TypeVar("R", bound=Reader)


class TableRules(NamedTuple):
    """What a correlation structure allows of a table, or asks of it."""

    many_outcomes: bool = False
    many_occasions: bool = False
    needs_order: bool = False


@dataclass(frozen=True)
class Roles:
    subject: Hashable
    within: Hashable  # the occasion, or the alternative
    weights: Any
    missing: str = "raise"
    outcomes: Any = None  # a list of columns or a pattern, in place of the formula's left side
    scale: Any = None  # the formula for the sd
    rules: TableRules = field(default_factory=TableRules)

    def __post_init__(self) -> None:
        as_choice("missing", self.missing, ("raise", "drop"))

    @property
    def columns(self) -> list[Hashable]:
        named = [self.subject, self.within]
        return [*named, self.weights] if isinstance(self.weights, str) else named

    @property
    def weights_column(self) -> Hashable:
        return self.weights if isinstance(self.weights, str) else None

    def in_table(self, table: pd.DataFrame) -> Roles:
        """The same roles, with each column's name as the table spells it."""
        subject = matching_name(self.subject, table.columns)
        within = matching_name(self.within, table.columns)
        weights = (
            matching_name(self.weights, table.columns) if isinstance(self.weights, str) else self.weights
        )
        if isinstance(self.weights, str) and not isinstance(weights, str):
            weights = table[weights]
        return replace(self, subject=subject, within=within, weights=weights)

    def are_complete(self, table: pd.DataFrame) -> np.ndarray:
        """For each row, whether it has its subject, occasion and weight."""
        return are_complete(table, [name for name in self.columns if name is not None])

    def weights_of(self, table: pd.DataFrame, grid: Grid | None) -> Array:
        weights = read_weights(self.weights, table)
        return weights if grid is None else grid.by_subject("weights", weights)

    def for_rows(self, table: pd.DataFrame, rows: np.ndarray) -> Roles:
        """For `table.iloc[rows]`."""
        if self.weights is None or isinstance(self.weights, str):
            return self
        weights = np.asarray(aligned("weights", self.weights, 0, axis_labels(table, 0)))
        if weights.shape != (len(table),):
            raise ValueError(
                f"weights has shape {weights.shape}; give {len(table)} values, one for each row."
            )
        return replace(self, weights=weights[rows])


@dataclass(frozen=True)
class Reading(Generic[R]):
    reader: R
    data: Data
    table: pd.DataFrame  # the rows that were kept
    is_kept: np.ndarray  # of the table that was given


def say_what_is_dropped(table: pd.DataFrame, is_kept: np.ndarray) -> None:
    if not is_kept.any():
        raise ValueError("Every row lacks a covariate, so missing='drop' leaves no data.")
    if not is_kept.all():
        inform(
            f"Dropped {(~is_kept).sum():,} of {len(table):,} rows for missing covariates: "
            f"{listed_rows(table, ~is_kept)}."
        )

"""Splitting a row that counts several people, so that each gets an imputation of their own."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_REPEATED_CELLS
from ..._base.types import Array, Indices
from ..._tables.readers.choice_reader import ChoiceReader
from ..._tables.readers.data import Data, Reader
from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.table_reader import TableReader

_MOST_PARTS = 1000  # of one row, past which each part counts several people


def _subjects(reader: Reader, table: pd.DataFrame) -> tuple[Hashable, Indices]:
    """A long table's column of subjects, or else None; and for each of its rows, that of the model's data."""
    if isinstance(reader, ChoiceReader) and reader.wide is None:
        return reader.subject, reader.as_long(table)[1].row
    if isinstance(reader, TableReader) and (grid := reader.grid(table)) is not None:
        return reader.subject, grid.row
    return None, np.arange(len(table))


def _counting_up(counts: Indices) -> Indices:
    """0 to count - 1, for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


def split_rows(
    reader: Reader, data: Data, fitted: FittedTable, is_open: np.ndarray
) -> tuple[Data, FittedTable, Indices]:
    """The data and the table with a copy, for each person, of every row that has an open cell and a count.

    The last array gives each new row's row in `data`.
    """
    is_split = is_open & (data.weights > 1) & (not (data.weights % 1).any())
    if is_split.any() and reader.weights is None:
        warn(
            "Some rows to impute count several people, who all get the same draw, since the weights are no "
            "column of the table. Make them one, and pass its name as weights=."
        )
    if not is_split.any() or reader.weights is None:
        return data, fitted, np.arange(len(data))
    room = 1 + MAX_REPEATED_CELLS // (is_split.sum() * data.cells.lower.shape[1])
    parts = np.where(is_split, data.weights.clip(max=min(room, _MOST_PARTS)), 1).astype(np.intp)
    subject, owner = _subjects(reader, fitted.rows)
    positions = np.repeat(np.arange(len(owner)), parts[owner])
    part = _counting_up(parts[owner])
    owner = owner[positions]
    each, left_over = np.divmod(data.weights[owner], parts[owner])
    columns = {reader.weights: each + (part < left_over)}
    if subject is not None:
        labels = fitted.rows[subject].iloc[positions]
        columns[subject] = np.array(
            [
                f"{label} #{n + 1}" if is_part else str(label)
                for label, n, is_part in zip(labels, part, is_split[owner])
            ]
        )
    sources = np.repeat(np.arange(len(data)), parts)
    return replace(data.take(sources), index=None), fitted.take(positions, columns), sources


def merge_rows(
    reader: Reader, split: FittedTable, sources: Indices, drawn: Array
) -> tuple[FittedTable, Indices]:
    """Merge a wide table's copies that were drawn alike. Also returns the rows of `drawn` that stay."""
    if len(sources) == sources[-1] + 1 or _subjects(reader, split.rows)[0] is not None:
        return split, np.arange(len(sources))
    keys = np.column_stack([sources, np.nan_to_num(drawn)])
    _, kept, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(kinds.ravel(), split.rows[reader.weights].to_numpy(float))
    return split.take(kept, {reader.weights: weights}), kept

"""Whole weights as repeated rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.limits import MAX_MODEL_CELLS, check_limit
from ..._tables.readers.data import Data


def added_cells(data: Data) -> int:
    """The number of cells that `repeated` would add."""
    return int(data.weights.sum() - np.count_nonzero(data.weights)) * data.cells.lower.shape[1]


def repeated(data: Data, mend: str) -> Data:
    """Each row as many times as its whole weight says."""
    cells = int(data.weights.sum()) * data.cells.lower.shape[1]
    check_limit("The number of latent cells", cells, MAX_MODEL_CELLS, mend)
    rows = np.repeat(np.arange(len(data)), data.weights.astype(np.intp))
    return replace(data.take(rows), weights=np.ones(len(rows)))

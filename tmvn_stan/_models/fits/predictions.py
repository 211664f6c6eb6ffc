"""Draws of the outcomes that rows lack: of new rows, and of the fitted table's gaps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.inputs import as_count
from ..._base.limits import check_limit
from ..._base.types import Array, Seed
from ..._running.plan import generator, spawn_seeds
from ..._tables.readers.table_reader import TableReader
from ..parameters import draws_shape
from ..predicting.history import with_history
from ..predicting.imputation import completed
from ..predicting.people import merge_rows, split_rows
from .fitted_model import FittedModel


def predict(fitted: FittedModel, new: Any, seed: Seed, given: dict[str, Any], *, conditional: bool) -> Array:
    """As `ModelFit.predict`. `given` holds the outcomes that were passed as arrays."""
    new = fitted.tidied(new)
    fitted = fitted.with_occasions(new)
    data = fitted.data_of(new, given, with_outcomes=conditional)
    is_open = np.isnan(fitted.model.outcomes.recorded(data))
    reader = fitted.model.reader
    if data.absent is not None and not (isinstance(reader, TableReader) and reader.causes):
        is_open &= ~data.absent
    if conditional and not is_open.any():
        warn(
            "These rows hold all their outcomes, so predict returns them as they are. "
            "Pass conditional=False to draw them afresh."
        )
    stream = spawn_seeds(seed, 1)[0]
    is_history = np.zeros(is_open.shape, bool)
    if not conditional:
        data = data.unseen()
    elif new is not None and isinstance(reader, TableReader) and reader.occasions:
        data, is_history = with_history(reader, data, new, fitted.table_of())
    fitted.model.correlation.check_new_rows(fitted.draws, data)
    predictions = fitted.predictions(data, new, stream)
    predictions[..., is_history] = np.nan
    return predictions


def impute(fitted: FittedModel, count: int, seed: Seed) -> list[Any]:
    """As `ModelFit.impute`."""
    fitted.table_of()
    assert fitted.table is not None
    total = math.prod(draws_shape(fitted.draws))
    check_limit("m", as_count("m", count), total, "Each table takes a draw of its own.")
    choosing, drawing = spawn_seeds(seed, 2)
    spaced = ((np.arange(count) + generator(choosing).random()) * total / count).astype(int)
    chosen = {name: each.reshape(1, total, *each.shape[2:])[:, spaced] for name, each in fitted.draws.items()}
    reader = fitted.model.reader
    is_open = (np.isnan(fitted.model.outcomes.recorded(fitted.data)) & fitted.data.is_present).any(axis=1)
    data, split, sources = split_rows(reader, fitted.data, fitted.table, is_open)
    is_unknown = np.asarray(data.cells.is_missing.all(axis=1))
    tables = []
    for drawn in replace(fitted, draws=chosen, table=split).predictions(data, None, drawing)[0]:
        merged, kept = merge_rows(reader, split, sources, drawn)
        tables.append(completed(reader, merged, drawn[kept], is_unknown[kept]))
    return tables

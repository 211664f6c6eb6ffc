"""A map of an expected value over a field's area."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._base.inputs import as_array, as_choice
from ..._base.types import Array
from ..._results.plot_data import Map
from ..._tables.readers.table_reader import TableReader
from ..model import Model
from ..terms.field import Field

_SIDE, _LINE = 50, 400  # points


def coordinate_columns(model: Model) -> list[Any]:
    reader = model.reader
    sides = (
        [each.named.get(Field.function) for each in reader.equations]
        if isinstance(reader, TableReader)
        else []
    )
    if not any(sides):
        raise ValueError("This model has no field to map, such as gp(east, north).")
    return list(next(filter(None, sides)).variables)


def _typical(values: pd.Series) -> Any:
    """The median of numbers, which is one of them, or else the commonest level."""
    known = values.dropna()
    if pd.api.types.is_numeric_dtype(known):
        return known.sort_values().iloc[len(known) // 2]
    return known.value_counts().index[0]


def grid_table(model: Model, fitted: pd.DataFrame) -> pd.DataFrame:
    """A grid over the first two coordinates. Other columns take a typical value, and groups a new level."""
    reader = model.reader
    assert isinstance(reader, TableReader)
    axes = coordinate_columns(model)[:2]
    lines = [
        np.linspace(fitted[name].min(), fitted[name].max(), _SIDE if len(axes) > 1 else _LINE)
        for name in axes
    ]
    grid = pd.DataFrame({name: each.ravel() for name, each in zip(axes, np.meshgrid(*lines))})
    others = [name for side in reader.right_sides for name in side.variables] + [reader.occasion] * bool(
        reader.occasions
    )
    return grid.join(
        pd.DataFrame({name: [_typical(fitted[name])] * len(grid) for name in others if name not in axes})
    )


def map_of(
    model: Model, table: pd.DataFrame, fitted: pd.DataFrame, expected: Any, quantity: Any, threshold: Any
) -> Map:
    """`expected` is what `ModelFit.expected` gives for the table."""
    labels = expected["quantity"].values.tolist()
    label = labels[0] if quantity is None else as_choice("quantity", quantity, labels)
    values: Array = expected.values[0, :, :, labels.index(label)]
    layers = {f"posterior mean of {label}": values.mean(axis=0), "its posterior sd": values.std(axis=0)}
    if threshold is not None:
        limit = as_array("threshold", threshold)
        if limit.ndim:
            raise ValueError(f"threshold must be one number; got the shape {limit.shape}.")
        layers = {f"chance that {label} exceeds {limit:g}": np.mean(values > limit, axis=0)}
    axes = coordinate_columns(model)[:2]
    places, sites = (each[axes].to_numpy(float, na_value=np.nan) for each in (table, fitted))
    return Map([str(name) for name in axes], places, sites, layers, is_chance=threshold is not None)

"""The labels of pandas, xarray and polars objects, and aligning arguments by them."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable
from typing import Any

from .types import Labels


def is_a(value: Any, package: str, *kinds: str) -> bool:
    """`isinstance`, without importing the package."""
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, kind) for kind in kinds))


def _one_nan(label: Hashable) -> Hashable:
    """A NaN equals no other, but containers take one object to equal itself."""
    if isinstance(label, tuple):
        return tuple(map(_one_nan, label))
    return math.nan if sys.modules["pandas"].isna(label) else label


def axis_labels(value: Any, axis: int) -> Labels:
    """The labels along an axis; None if it has none."""
    if is_a(value, "polars", "DataFrame"):
        unnamed = value.columns == [f"column_{k}" for k in range(value.width)]
        return tuple(value.columns) if axis in (1, -1) and not unnamed else None
    if is_a(value, "pandas", "Series", "DataFrame") and -value.ndim <= axis < value.ndim:
        index = value.axes[axis]
    elif is_a(value, "xarray", "DataArray") and -value.ndim <= axis < value.ndim:
        index = value.indexes.get(value.dims[axis])
    else:
        return None
    if index is None:
        return None
    return tuple(map(_one_nan, index) if index.nlevels > 1 or index.hasnans else index)


def row_labels(value: Any) -> Labels:
    """Those of a table's rows. A vector has none."""
    return axis_labels(value, 0) if len(getattr(value, "shape", ())) > 1 else None


def as_pandas(value: Any) -> Any:
    """A polars table or column as a pandas one, with no need of pyarrow; anything else as it is."""
    if not is_a(value, "polars", "DataFrame", "Series"):
        return value
    import pandas as pd

    polars = sys.modules["polars"]
    if isinstance(value, polars.DataFrame):
        return pd.DataFrame({column.name: as_pandas(column) for column in value.get_columns()})
    cells = value.cast(float).to_numpy() if value.dtype == polars.Decimal else value.to_numpy()
    if value.dtype == polars.Enum:
        cells = pd.Categorical(cells, value.dtype.categories.to_list(), ordered=True)
    elif value.dtype == polars.Categorical:
        cells = pd.Categorical(cells)
    return pd.Series(cells, name=value.name)


def first_labels(*candidates: Labels) -> Labels:
    return next((labels for labels in candidates if labels is not None), None)


def aligned(name: str, value: Any, axis: int, labels: Labels) -> Any:
    """`value` in the order of `labels` along an axis, if both are labelled."""
    own = axis_labels(value, axis)
    if own is None or labels is None or own == labels:
        return value
    position = {label: index for index, label in enumerate(own)}
    if len(position) < len(own):
        raise ValueError(f"{name} repeats a label, so it cannot be aligned. Make its labels unique.")
    wanted = set(labels)
    missing = [label for label in labels if label not in position]
    unknown = [label for label in own if label not in wanted]
    if missing or unknown:
        raise ValueError(
            f"The labels of {name} do not match the other arguments': it lacks {missing[:5]} and adds "
            f"{unknown[:5]}. Use the same labels throughout, or pass a plain array."
        )
    order = [position[label] for label in labels]
    if is_a(value, "pandas", "Series", "DataFrame"):
        return value.take(order, axis=axis % value.ndim)
    return value[(slice(None),) * (axis % len(value.shape)) + (order,)]


def check_unique(labels: Labels) -> None:
    if labels is not None and len(set(map(str, labels))) < len(labels):
        twice = next(label for index, label in enumerate(labels) if str(label) in map(str, labels[:index]))
        raise ValueError(f"The label {twice!r} names two coordinates. Make the labels unique.")

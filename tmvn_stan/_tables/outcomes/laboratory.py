"""Reading laboratory columns as bounds."""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._base.inputs import as_array, as_choice
from ..._base.labels import aligned, as_pandas, axis_labels, is_a, row_labels
from ..._base.limits import MAX_MODEL_CELLS, check_limit
from ..._base.types import Array
from .laboratory_cells import Reading, read_cell


def _limits(limits: Any, table: Any, shape: tuple[int, ...]) -> Array:
    """A detection limit, or NaN, for each cell."""
    columns = axis_labels(table, 1) or (getattr(table, "name", None),)
    if isinstance(limits, pd.Series) and len(shape) == 2 and axis_labels(table, 1):
        limits = limits.to_dict()
    if isinstance(limits, Mapping):
        unknown = [name for name in limits if name not in columns]
        if unknown:
            raise ValueError(f"limits names {unknown[0]!r}, which is not a column of the table.")
        each = [aligned("limits", limits.get(name, math.nan), 0, axis_labels(table, 0)) for name in columns]
        return np.column_stack([_limits(own, None, shape[:1]) for own in each]).reshape(shape)
    if row_labels(limits) is not None:
        limits = aligned("limits", limits, 0, axis_labels(table, 0))
    limits = aligned("limits", limits, -1, axis_labels(table, -1))
    values = as_array("limits", math.nan if limits is None else limits, missing=True)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"limits has shape {values.shape}; give a scalar, one a column, or {shape}."
        ) from None


def _bounds(reading: Reading, limit: float, log: bool) -> tuple[float, float]:
    low, high = reading.low, limit if math.isnan(reading.high) else reading.high
    if math.isnan(high):
        raise ValueError("A non-detect needs its detection limit: write it as '<5', or pass limits=.")
    if not log:
        return low, high
    if high <= 0 or -math.inf < low < 0:
        raise ValueError(
            "With log=True, values must be positive; write a zero as '<' and the detection limit."
        )
    return (math.log(low) if low > 0 else -math.inf), math.log(high)


def _mixed_units(units: dict[tuple[int, ...], str]) -> dict[tuple[int, ...], str]:
    """The cells whose unit is not their column's usual one, with what to say."""
    tallies: dict[tuple[int, ...], Counter[str]] = {}
    for index, unit in units.items():
        tallies.setdefault(index[1:], Counter())[unit] += 1
    usual = {column: tally.most_common(1)[0][0] for column, tally in tallies.items()}
    return {
        index: f"The column mixes {usual[index[1:]] or 'no unit'} with {unit or 'no unit'}. "
        "Give it one unit throughout."
        for index, unit in units.items()
        if unit != usual[index[1:]]
    }


def _like(table: Any, values: Array) -> Any:
    if isinstance(table, pd.Series):
        return pd.Series(values, table.index, name=table.name)
    if isinstance(table, pd.DataFrame):
        return pd.DataFrame(values, table.index, table.columns)
    if is_a(table, "polars", "DataFrame"):
        return sys.modules["polars"].DataFrame(values, table.columns, orient="row")
    if is_a(table, "polars", "Series"):
        return sys.modules["polars"].Series(table.name, values)
    return table.copy(data=values) if is_a(table, "xarray", "DataArray") else values


def _unreadable(table: Any, cells: np.ndarray, faults: dict[tuple[int, ...], str]) -> ValueError:
    labels = [axis_labels(table, axis) or range(size) for axis, size in enumerate(cells.shape)]
    if cells.ndim == 1 and getattr(table, "name", None) is not None:
        labels.append((table.name,))
    places = []
    for index in list(faults)[:10]:
        axes = zip(("row", "column", "layer"), labels, (*index, 0))
        places.append(f"{str(cells[index])[:40]!r} at {', '.join(f'{a} {own[i]!r}' for a, own, i in axes)}")
    more = f"; and {len(faults) - 10:,} more" if len(faults) > 10 else ""
    return ValueError(f"Cannot read {'; '.join(places)}{more}. {next(iter(faults.values()))}")


def parse_censored(
    table: Any, *, log: bool = False, decimal: str = ".", thousands: str | None = None, limits: Any = None
) -> tuple[Any, Any]:
    """Turn cells such as ``<5``, ``ND (0.5)``, ``3.2``, ``2 to 5`` and blanks into bounds for `fit_censored`.

    Parameters
    ----------
    table
        A table, a column or an array, of text or numbers. Masked cells are missing.
    log
        Whether to return the bounds of the natural logarithms.
    decimal, thousands
        The decimal mark, ``"."`` or ``","``; and the mark, if any, between groups of three digits.
    limits
        The detection limits of cells such as ``ND``, ``BDL`` and ``<LOD``: a scalar, one for each column
        (a list or a dict), or one for each cell.

    Returns
    -------
    lower, upper
        Shaped and labelled as `table`. Raises ``ValueError``, naming the cells that it cannot read.

    Examples
    --------
    >>> lower, upper = ts.parse_censored(["<5", "7.2", "8 to 9"])
    >>> lower.tolist(), upper.tolist()
    ([-inf, 7.2, 8.0], [5.0, 7.2, 9.0])
    """
    as_choice("decimal", decimal, (".", ","))
    if thousands is not None:
        thousands = " " if str(thousands).isspace() else "'" if thousands == "’" else thousands
        as_choice("thousands", thousands, [mark for mark in ",. '_" if mark != decimal])
    check_limit("The number of cells", math.prod(getattr(table, "shape", ())), MAX_MODEL_CELLS)
    cells = np.array(as_pandas(table), dtype=object)
    check_limit("The number of cells", cells.size, MAX_MODEL_CELLS)
    if isinstance(table, np.ma.MaskedArray):
        cells[np.ma.getmaskarray(table)] = None
    read_text, limit = lru_cache(2**16)(read_cell), _limits(limits, table, cells.shape)
    lower, upper, faults, units = np.empty(cells.shape), np.empty(cells.shape), {}, {}
    for index, cell in np.ndenumerate(cells):
        try:
            reading = (read_text if isinstance(cell, str) else read_cell)(cell, decimal, thousands)
            lower[index], upper[index] = _bounds(reading, float(limit[index]), log)
        except ValueError as error:
            faults[index] = str(error)
            continue
        if reading.unit or math.isfinite(reading.low):  # a non-detect often leaves its unit out
            units[index] = reading.unit
    if faults := faults or (_mixed_units(units) if any(units.values()) else {}):
        raise _unreadable(table, cells, faults)
    return _like(table, lower), _like(table, upper)

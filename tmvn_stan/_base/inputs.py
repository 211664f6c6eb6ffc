"""Turning what users pass into checked arrays."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from .labels import as_pandas, axis_labels, is_a
from .limits import check_output
from .types import Array, Indices, Labels

_MENDS = {
    "X": "Code categories as 0 and 1 with pandas.get_dummies, or give fit_regression a formula.",
    "y": "Code it as numbers, or give the table to fit_regression, which reads text.",
    **dict.fromkeys(("lower", "upper"), "For cells such as '<5', use parse_censored."),
}


def place(name: str, mask: Any) -> tuple[str, tuple[int, ...]]:
    """The first true element of `mask`, as `name[i, j]` and as an index."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(mask), np.shape(mask)))
    return (f"{name}[{', '.join(map(str, index))}]" if index else name), index


def _text_in(name: str, value: Any) -> str | None:
    """What to say of the first cell that holds text other than a number."""
    try:
        cells = np.asarray(value, dtype=object)
    except ValueError:
        return None
    for index, cell in np.ndenumerate(cells):
        try:
            float(cell if isinstance(cell, str) else 0)
        except ValueError:
            columns = axis_labels(value, 1) or range(cells.shape[1] if cells.ndim == 2 else 0)
            column = columns[index[1]] if cells.ndim == 2 else getattr(value, "name", None)
            where = "it" if column is None else f"its column {column!r}"
            mend = _MENDS.get(name, "")
            return f"{name} must be real numbers, but {where} holds the text {cell[:40]!r}. {mend}".strip()
    return None


def as_array(name: str, value: Any, *, infinite: bool = False, missing: bool = False) -> Array:
    """A float copy of `value`, which must hold real numbers."""
    check_output(math.prod(getattr(value, "shape", ())))
    value = as_pandas(value)
    if is_a(value, "pandas", "Series", "DataFrame") and value.isna().to_numpy().any():
        value = value.astype(object).where(value.notna(), np.nan)
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    elif hasattr(value, "toarray"):
        value = value.toarray()
    try:
        raw = np.asarray(value)
        if raw.dtype.kind in "cmM":
            raise TypeError(f"found {raw.dtype}")
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        fault = _text_in(name, value) or f"{name} must be real numbers in rows of equal length ({error})."
        raise ValueError(fault) from None
    if not np.isfinite(array).all():
        if not missing and np.isnan(array).any():
            mend = "Use -inf or inf for no bound." if infinite else "Give a finite number."
            raise ValueError(f"{place(name, np.isnan(array))[0]} is NaN. {mend}")
        if not infinite and np.isinf(array).any():
            raise ValueError(f"{place(name, np.isinf(array))[0]} is infinite. Give a finite number.")
    return array


def as_vector(name: str, array: Array, size: int, match: str) -> Array:
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} has shape {array.shape}; give a scalar or {size} values, to match {match}.")
    return np.full(size, array)


def as_bound(name: str, value: Any) -> Array:
    """`lower` or `upper` as an array; None is no bound."""
    if value is None:
        return np.array(-np.inf if name == "lower" else np.inf)
    return as_array(name, value, infinite=True)


def check_bounds(lower: Array, upper: Array) -> None:
    """Refuse bounds, of one shape, that no number satisfies."""
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        where, index = place("", crossed)
        raise ValueError(
            f"lower{where} is {lower[index]} and upper{where} is {upper[index]}, so no number lies "
            "between them. Each lower bound must be at most its upper bound."
        )


def as_count(name: str, value: Any, least: int = 1) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def as_positive(name: str, value: Any, below: float | None = math.inf) -> float:
    """A number above 0 and under `below`; with None, infinity passes too."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and value > 0 and (below is None or value < below)):
        limit = "" if below is None else " and finite" if below == math.inf else f" and below {below:g}"
        raise ValueError(f"{name} must be a number above 0{limit}; got {value!r}.")
    return float(value)


def as_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return value


def as_position(name: str, key: Hashable, labels: Labels, size: int) -> int:
    """The position of a coordinate that is given by its label or, failing that, by number."""
    if labels is not None and key in labels:
        return labels.index(key)
    if isinstance(key, int | np.integer) and -size <= key < size:
        return int(key) % size
    raise ValueError(f"{name} is {key!r}, which is neither a label nor a position from 0 to {size - 1}.")


def as_shape(name: str, size: Any) -> tuple[int, ...]:
    sizes = () if size is None else size if isinstance(size, tuple | list) else (size,)
    return tuple(as_count(name, each, least=0) for each in sizes)


def broadcast(arrays: dict[str, Array]) -> tuple[int, ...]:
    """The shape that the arguments broadcast to."""
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"These shapes do not broadcast together: {shapes}.") from None
    check_output(math.prod(shape))
    return shape


def as_positions(name: str, keys: Any, labels: Labels, size: int) -> Indices:
    """Of the coordinates given by labels, numbers, a slice or a mask."""
    chosen = np.arange(size)[keys] if isinstance(keys, slice) else np.atleast_1d(np.asarray(keys))
    if chosen.dtype == bool and chosen.shape == (size,):
        chosen = np.flatnonzero(chosen)
    elif chosen.dtype == bool:
        raise ValueError(f"{name} is a mask of shape {chosen.shape}, but there are {size:,} coordinates.")
    elif not isinstance(keys, slice):
        by_label = {label: i for i, label in enumerate(labels or ())}
        listed = keys if isinstance(keys, list | tuple) and labels else chosen.tolist()
        chosen = np.array(
            [
                by_label[k] if isinstance(k, Hashable) and k in by_label else as_position(name, k, None, size)
                for k in listed
            ]
        )
    if len(chosen) == 0 or len(np.unique(chosen)) < len(chosen):
        raise ValueError(f"{name} must name at least one coordinate, and none twice.")
    return chosen.astype(np.intp)

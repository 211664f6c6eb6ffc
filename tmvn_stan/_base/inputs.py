"""Turning what users pass into checked arrays, aligned by pandas labels."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from .limits import check_output
from .types import Array, Labels


def axis_labels(value: Any, axis: int) -> Labels:
    """The labels of a Series or DataFrame along an axis; None for anything else."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.Series | pandas.DataFrame) and -value.ndim <= axis < value.ndim:
        return tuple(value.axes[axis])
    return None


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
    return value.take([position[label] for label in labels], axis=axis % value.ndim)


def check_unique(labels: Labels) -> None:
    if labels is not None and len(set(map(str, labels))) < len(labels):
        twice = next(label for index, label in enumerate(labels) if str(label) in map(str, labels[:index]))
        raise ValueError(f"The label {twice!r} names two coordinates. Make the labels unique.")


def place(name: str, mask: Any) -> tuple[str, tuple[int, ...]]:
    """The first true element of `mask`, as `name[i, j]` and as an index."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(mask), np.shape(mask)))
    return (f"{name}[{', '.join(map(str, index))}]" if index else name), index


def as_array(name: str, value: Any, *, infinite: bool = False, missing: bool = False) -> Array:
    """A float copy of `value`, which must hold real numbers."""
    check_output(math.prod(getattr(value, "shape", ())))
    if axis_labels(value, 0) is not None and value.isna().to_numpy().any():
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
        raise ValueError(f"{name} must be real numbers in rows of equal length ({error}).") from None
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

"""Outcomes that are given as arrays: binary ones, bounds, and values seen inside a box."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.inputs import as_bound, check_bounds, place
from ..._base.labels import aligned, axis_labels, row_labels
from ..._base.types import Array
from ..frames.design import as_outcomes
from .cells import Cells, binary_cells


def read_binary(y: Any) -> Cells:
    outcomes = as_outcomes("y", y, missing=True)
    is_stray = ~(np.isin(outcomes, (0, 1)) | np.isnan(outcomes))
    if is_stray.any():
        where, index = place("y", is_stray)
        raise ValueError(f"{where} is {outcomes[index]:g}; use 0, 1, or NaN for a missing outcome.")
    return binary_cells(outcomes)


def read_bounds(lower: Any, upper: Any) -> Cells:
    upper = aligned("upper", upper, 0, axis_labels(lower, 0))
    upper = aligned("upper", upper, 1, axis_labels(lower, 1))
    low = as_outcomes("lower", lower, infinite=True, missing=True)
    high = as_outcomes("upper", upper, infinite=True, missing=True)
    if low.shape != high.shape:
        raise ValueError(f"lower has shape {low.shape} and upper has {high.shape}; they must be the same.")
    if (np.isnan(low) != np.isnan(high)).any():
        where, _ = place("", np.isnan(low) != np.isnan(high))
        raise ValueError(
            f"Only one of lower{where} and upper{where} is NaN. Use -inf or inf for an open side, "
            "and NaN in both for a missing cell."
        )
    low[np.isnan(low)] = -np.inf
    high[np.isnan(high)] = np.inf
    check_bounds(low, high)
    return Cells(low, high)


def _bound(name: str, bound: Any, y: Any, shape: tuple[int, ...]) -> Array:
    if row_labels(bound) is not None:
        bound = aligned(name, bound, 0, axis_labels(y, 0))
    values = as_bound(name, aligned(name, bound, -1, axis_labels(y, -1)))
    is_by_row = values.shape == (shape[0],) and shape[1] == 1
    try:
        return np.array(np.broadcast_to(values.reshape(shape) if is_by_row else values, shape))
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}; give a scalar, ({shape[1]},) or {shape}."
        ) from None


def read_box(lower: Any, upper: Any, y: Any, outcomes: Array) -> Cells:
    """That in which `outcomes`, the checked `y`, had to fall."""
    low = _bound("lower", lower, y, outcomes.shape)
    high = _bound("upper", upper, y, outcomes.shape)
    check_bounds(low, high)
    is_outside = (outcomes < low) | (outcomes > high) | (low == high)
    if is_outside.any():
        where, index = place("y", is_outside)
        raise ValueError(
            f"{where} is {outcomes[index]:g}, not inside the interval from {low[index]:g} to "
            f"{high[index]:g}. Truncated data lie between their bounds; "
            "for detection limits, use fit_censored."
        )
    return Cells(low, high)


def observed_in(box: Cells, outcomes: Array) -> Cells:
    """A NaN is a cell that lies anywhere in the box."""
    is_missing = np.isnan(outcomes)
    return Cells(np.where(is_missing, box.lower, outcomes), np.where(is_missing, box.upper, outcomes))

"""New rows for a model that was fitted to arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.labels import aligned, as_pandas, axis_labels, is_a
from .design import Design, make_design
from .latent import Cells
from .pointwise import Rows


def _split_table(design: Design, table: Any, has_intercept: bool) -> tuple[Any, Any]:
    """A table's covariates and outcomes, by the names that the fit knows."""
    named = not isinstance(design.outcomes, range)
    held = [name for name in design.outcomes if named and name in table]
    y = table.reindex(columns=list(design.outcomes)) if held else None
    if has_intercept:
        return np.ones((len(table), 1)), table if y is None and not named and table.shape[1] else y
    if isinstance(design.covariates, range):
        return table.drop(columns=held).to_numpy(), y
    lacking = [name for name in design.covariates if name not in table]
    if lacking:
        raise ValueError(f"new lacks the covariate {lacking[0]!r}. Its columns are {list(table)[:20]}.")
    return table[list(design.covariates)], y


def read_arrays(
    design: Design,
    has_intercept: bool,
    keys: tuple[str, ...],
    cells_of: Callable[..., Cells],
    new: Any,
    **given: Any,
) -> Rows:
    """`cells_of(shape, **outcomes)` reads the outcomes, which are `keys`. `has_intercept` is for X=None."""
    if isinstance(new, Mapping):
        new, given = new.get("X"), {key: value for key, value in new.items() if key != "X"} | given
    for key in given:
        if key not in keys:
            raise ValueError(
                f"There is no argument {key!r}. This model's new rows take X, {', '.join(keys)}."
            )
    new, count = as_pandas(new), len(design.outcomes)
    labels = None if isinstance(design.outcomes, range) else tuple(design.outcomes)
    index = axis_labels(new, 0)
    if is_a(new, "pandas", "DataFrame"):
        new, y = _split_table(design, new, has_intercept)
        given = given if y is None else {"y": y} | given
    for key, value in given.items():
        if np.ndim(value) == 2 or (count == 1 and np.ndim(value) == 1):
            index = index or axis_labels(value, 0)
            given[key] = aligned(key, aligned(key, value, 0, index), 1, labels)
    if new is None and not has_intercept:
        raise ValueError("This model has covariates, so new rows need them too.")
    rows = len(new) if new is not None else max((np.shape(value) or (1,))[0] for value in given.values())
    own = make_design(new, None, (rows, count))
    if own.X.shape[1:] != design.X.shape[1:]:
        wanted = design.X.shape[1 if design.shared else 2 :]
        raise ValueError(
            f"The new X has shape {np.shape(new)}, but each row of the fit's had shape {wanted}."
        )
    if design.shared and not isinstance(own.covariates, range) and not isinstance(design.covariates, range):
        own = make_design(
            aligned("X", aligned("X", new, -1, tuple(design.covariates)), 1, labels), None, (rows, count)
        )
    cells = cells_of((rows, count), **given)
    if cells.lower.shape != (rows, count):
        raise ValueError(
            f"The new outcomes have shape {cells.lower.shape}; give {(rows, count)}, with NaN where unknown."
        )
    return Rows(replace(design, X=own.X, index=None), cells)

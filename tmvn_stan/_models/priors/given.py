"""The priors that a model may have, and reading those that a user sets."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.inputs import as_array, as_choice, as_positive, place
from ..._base.labels import aligned, axis_labels
from ..._base.storable import stored_as
from ..._base.text import matching_name
from ..._base.types import Array

WIDTH = 2.5  # of a default prior, in the data's own spread
_MOST_LINES = 8  # in a printed fit, for the priors of one variable


def span(values: Any) -> str:
    low = f"{np.min(values):.3g}"
    high = f"{np.max(values):.3g}"
    return low if low == high else f"{low} to {high}"


@stored_as("normal")
@dataclass(frozen=True)
class Normal:
    """Independent normals. On a positive parameter, with a `loc` of 0, they are half-normals."""

    loc: Array
    scale: Array
    is_default: bool

    def describe(
        self, name: str, terms: Sequence[Hashable], columns: Sequence[Hashable], is_free: Any = True
    ) -> dict[str, str]:
        """Lines for the printed fit: one for each coefficient, if few. The arrays are (term, column)."""
        places = np.argwhere(np.broadcast_to(is_free, self.loc.shape))
        if len(places) > _MOST_LINES:
            chosen = "scaled to the data" if self.is_default else "as given"
            return {f"prior on {name}": f"independent normals, {chosen}; fit.info['priors'] has each"}
        lines = {}
        for term, column in places:
            label = f"{terms[term]}, {columns[column]}" if self.loc.shape[1] > 1 else terms[term]
            loc, scale = self.loc[term, column], self.scale[term, column]
            if abs(loc) < 1e-9 * scale:  # rounding
                loc = 0
            lines[f"prior on {name}[{label}]"] = f"normal({loc:.3g}, {scale:.3g})"
        return lines

    def log_density(self, draws: Array, units: Array | None = None) -> Array:
        """Up to a constant, as (chain, draw). `units` multiply the scales."""
        scores = (draws - self.loc) / self.scale
        if units is not None:
            scores /= units
        flat = scores.reshape(*draws.shape[:2], math.prod(scores.shape[2:]))
        return -0.5 * np.einsum("cdi,cdi->cd", flat, flat)

    def log_density_at(self, points: Array) -> Array:
        """The same, with one axis in front."""
        return self.log_density(points[None])[0]


class GivenPriors:
    """A user's `priors`."""

    def __init__(self, given: Mapping[str, Any] | None, keys: Collection[str]) -> None:
        self.values = {}
        for typed, value in (given or {}).items():
            key = as_choice("Each key of priors", matching_name(typed, keys), keys)
            if value is not None:
                self.values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def number(self, key: str, default: float) -> float:
        return as_positive(key, self.values.get(key, default))

    def array(self, key: str, default: Array, *axes: Sequence[Hashable]) -> Array:
        """`axes` are the labels of `default`. A vector runs along its first axis."""
        if key not in self:
            return default
        value = self.values[key]
        for axis, labels in enumerate(axes):
            if axis_labels(value, axis) is not None:
                value = aligned(key, value, axis, tuple(labels))
        values = as_array(key, value)
        is_column = values.ndim == 1 and default.ndim == 2
        try:
            values = np.broadcast_to(values[:, None] if is_column else values, default.shape)
        except ValueError:
            raise ValueError(
                f"{key} has shape {values.shape}, which does not broadcast to {default.shape}."
            ) from None
        if key.endswith("scale") and (values <= 0).any():
            where, _ = place(key, values <= 0)
            raise ValueError(f"{where} must be positive.")
        return np.array(values)

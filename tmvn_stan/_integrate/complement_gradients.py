"""Gradients of probabilities near 1, from the boxes in which a bound is first crossed.

Points inside a box that holds nearly all the mass seldom come near its walls, so their slopes are noise.
Each piece of the complement lies against a wall, and has slopes as precise as its value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.types import Array, Indices
from .._kernels.boxes.row_gradients import Gradients
from .._running.progress import Monitor
from .boxes import Boxes
from .gradients import on_fixed_points, to_tolerance

Integrate = Callable[[Boxes], tuple[Array, Gradients]]  # the first is (row, 2): values and errors

_BLEND_FROM, _BLEND_TO = math.log(0.8), math.log(0.9)
_LEAST_POINTS, _FEWER_POINTS = 32, 4  # a piece's error counts only as much as the piece
_CHUNK_VALUES = 2**22


def _by_row(factors: Array, slopes: Array) -> Array:
    return factors.reshape(-1, *[1] * (slopes.ndim - 1)) * slopes


def _densities(boxes: Boxes, *, gradients: bool) -> tuple[Array, Gradients]:
    """Of the observed cells alone, which is 1 where there are none."""
    observed = boxes.lower == boxes.upper
    lower = np.where(observed, boxes.lower, -np.inf)
    upper = np.where(observed, boxes.upper, np.inf)
    return on_fixed_points(1, replace(boxes, lower=lower, upper=upper), gradients=gradients)


def _near_one(boxes: Boxes, values: Array) -> tuple[Indices, Array]:
    """The rows that need the complement, and their log-probabilities given their observed cells."""
    rows = np.flatnonzero((boxes.bounded.sum(axis=1) > 2) & np.isfinite(values))
    given = values[rows]
    has_observed = (boxes.lower[rows] == boxes.upper[rows]).any(axis=1)
    if has_observed.any():
        given[has_observed] -= _densities(boxes.rows(rows[has_observed]), gradients=False)[0]
    return rows[given > _BLEND_FROM], given[given > _BLEND_FROM]


def _pieces(boxes: Boxes, row: Indices, axis: Indices, is_upper: np.ndarray) -> tuple[Boxes, np.ndarray]:
    """One bound is crossed, those of later cells hold, and those of earlier cells are lifted.

    So the crossing cell is integrated first. Returns the boxes, and which of their cells that is.
    """
    pieces = boxes.rows(row)
    places = np.arange(pieces.mean.shape[1])
    is_lifted = (places <= axis[:, None]) & (pieces.lower < pieces.upper)
    is_crossing = places == axis[:, None]
    lower = np.where(is_lifted, -np.inf, pieces.lower)
    upper = np.where(is_lifted, np.inf, pieces.upper)
    lower = np.where(is_crossing & is_upper[:, None], pieces.upper, lower)
    upper = np.where(is_crossing & ~is_upper[:, None], pieces.lower, upper)
    return replace(pieces, lower=lower, upper=upper), is_crossing


def _by_complement(integrate: Integrate, boxes: Boxes, *, gradients: bool) -> tuple[Array, Gradients]:
    count, dim = boxes.mean.shape
    densities, totals = _densities(boxes, gradients=gradients)
    has_wall = np.isfinite(np.dstack([boxes.lower, boxes.upper])) & boxes.bounded[..., None]
    rows, axes, sides = np.nonzero(has_wall)
    outside = np.zeros(count)
    variances = np.zeros(count)
    step = max(1, _CHUNK_VALUES // dim**2)
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        row = rows[chunk]
        pieces, is_crossing = _pieces(boxes, row, axes[chunk], sides[chunk] == 1)
        found, slopes = integrate(pieces)
        shares = np.nan_to_num(np.exp(found[:, 0] - densities[row]))
        outside += np.bincount(row, shares, count)
        variances += np.bincount(row, np.square(shares * np.fmin(found[:, 1], 1.0)), count)
        if gradients:
            # The crossed upper bound of the box is the lower bound of its piece.
            in_lower = np.where(is_crossing, slopes.upper, slopes.lower)
            in_upper = np.where(is_crossing, slopes.lower, slopes.upper)
            for total, part in zip(totals, (slopes.mean, slopes.cov, in_lower, in_upper)):
                np.subtract.at(total, row, _by_row(shares, np.nan_to_num(part)))
    inside = np.maximum(1 - outside, 1e-16)
    values = np.column_stack([densities + np.log1p(-np.minimum(outside, 1 - 1e-16)), variances**0.5 / inside])
    return values, Gradients(*(_by_row(1 / inside, each) for each in totals)) if gradients else totals


def to_tolerance_near_one(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> tuple[Array, Gradients]:
    """`to_tolerance`, by way of the complement wherever a probability is near 1."""
    values, slopes = to_tolerance(rtol, max_points, boxes, seed, monitor)
    rows, _ = _near_one(boxes, values[:, 0])
    if len(rows) == 0:
        return values, slopes

    def integrate(pieces: Boxes) -> tuple[Array, Gradients]:
        return to_tolerance(rtol, max_points, pieces, seed.spawn(1)[0], monitor)

    near_values, near_slopes = _by_complement(integrate, boxes.rows(rows), gradients=True)
    is_sound = near_values[:, 1] <= np.maximum(values[rows, 1], rtol)  # slivers may have none
    values[rows[is_sound]] = near_values[is_sound]
    for whole, part in zip(slopes, near_slopes):
        whole[rows[is_sound]] = part[is_sound]
    return values, slopes


def _on_points(points: int, gradients: bool, boxes: Boxes) -> tuple[Array, Gradients]:
    values, slopes = on_fixed_points(points, boxes, gradients=gradients)
    return np.column_stack([values, np.zeros(len(values))]), slopes


def on_fixed_points_near_one(points: int, boxes: Boxes, *, gradients: bool) -> tuple[Array, Gradients]:
    """`on_fixed_points`, which passes smoothly over to the complement as a probability nears 1."""
    values, slopes = on_fixed_points(points, boxes, gradients=gradients)
    rows, given = _near_one(boxes, values)
    if len(rows) == 0:
        return values, slopes
    near = boxes.rows(rows)
    integrate = partial(_on_points, max(points // _FEWER_POINTS, _LEAST_POINTS), gradients)
    near_values, near_slopes = _by_complement(integrate, near, gradients=gradients)
    progress = np.minimum((given - _BLEND_FROM) / (_BLEND_TO - _BLEND_FROM), 1.0)
    weight = progress**3 * (10 - 15 * progress + 6 * progress**2)
    weight_slope = 30 * (progress * (1 - progress)) ** 2 / (_BLEND_TO - _BLEND_FROM)
    gap = near_values[:, 0] - values[rows]
    values[rows] = (1 - weight) * values[rows] + weight * near_values[:, 0]
    if gradients:
        for whole, part, of_density in zip(slopes, near_slopes, _densities(near, gradients=True)[1]):
            through_weight = _by_row(gap * weight_slope, whole[rows] - of_density)
            whole[rows] = _by_row(1 - weight, whole[rows]) + _by_row(weight, part) + through_weight
    return values, slopes

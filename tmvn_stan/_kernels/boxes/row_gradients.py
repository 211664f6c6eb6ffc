"""The log-probabilities of many boxes, with their gradients. Observed cells contribute their density."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..jit import allocating, kernel
from ..linear import add_row, cholesky, row_dot
from ..scalar.normal import LOG_SQRT_2PI
from .ghk import A, B, Rule, by_points, exactly
from .ordering import order_and_factor
from .saddle import UnitBox, unit_box


class Gradients(NamedTuple):
    """Each has a leading axis of rows, and starts at 0."""

    mean: Array
    cov: Array
    lower: Array
    upper: Array


class BoxArrays(NamedTuple):
    cov: Array  # for each row, or one for all
    mean: Array
    lower: Array
    upper: Array
    stream: Indices  # rows with one stream get the same points


@allocating
def _in_given_order(cov: Array, lower: Array, upper: Array) -> tuple[Indices, Array]:
    """Observed cells, bounded ones, then the rest. The factor is NaN unless `cov` is definite."""
    order, factor, at = np.empty(len(cov), np.intp), np.zeros(cov.shape), 0
    for kind in range(3):
        for i in range(len(cov)):
            if kind == (
                0 if lower[i] == upper[i] else 2 if lower[i] == -math.inf and upper[i] == math.inf else 1
            ):
                order[at], at = i, at + 1
    for k in range(len(cov)):
        for j in range(k + 1):
            factor[k, j] = 0.5 * (cov[order[k], order[j]] + cov[order[j], order[k]])
    if not cholesky(factor, len(cov)):
        factor[0, 0] = math.nan
    return order, factor


@kernel
def _through_cholesky(factor: Array, slopes: Array, order: Indices, size: int, out: Array) -> None:
    """From the slopes in a factor, which are overwritten, to the symmetric ones in its matrix."""
    for i in range(size - 1, -1, -1):
        for j in range(i, -1, -1):
            slope = slopes[i, j] / factor[j, j]
            if i > j:
                slopes[j, j] -= slope * factor[i, j]
                add_row(slopes[j], -slope, factor, i, j)
            add_row(slopes[i], -slope, factor, j, j)
            out[order[i], order[j]] = out[order[j], order[i]] = 0.5 * slope


@allocating
def _through_conditioning(
    box: UnitBox, slopes: Array, order: Indices, factor: Array, white: Array, out: Gradients, row: int
) -> None:
    """From the slopes in the bounded cells' box to those in the row's arguments. `white` is the observed."""
    seen = len(white)
    in_factor = np.zeros(factor.shape)
    in_white = np.zeros(seen)
    for k in range(seen):
        in_white[k] = -white[k]
    for k in range(seen + len(box.a) - 1, -1, -1):
        i = order[k]
        unit = 1.0 / factor[k, k]
        at = k - seen
        if at >= 0:
            out.lower[row, i] = slopes[A, at] * unit
            out.upper[row, i] = slopes[B, at] * unit
            stretch = row_dot(slopes, at, box.factor[at], at)
            stretch += slopes[A, at] * box.a[at] if slopes[A, at] else 0.0
            stretch += slopes[B, at] * box.b[at] if slopes[B, at] else 0.0
            add_row(in_factor[k, seen:], unit, slopes, at, at)
        else:  # the two bounds of an observed cell move as one, so each takes half
            out.lower[row, i] = 0.5 * in_white[k] * unit
            out.upper[row, i] = out.lower[row, i]
            stretch = 1.0 + in_white[k] * white[k]
        in_factor[k, k] = -stretch * unit
        out.mean[row, i] = -out.lower[row, i] - out.upper[row, i]
        for j in range(min(k, seen)):
            in_factor[k, j] = out.mean[row, i] * white[j]
            in_white[j] += out.mean[row, i] * factor[k, j]
    _through_cholesky(factor, in_factor, order, seen + len(box.a), out.cov[row])


@allocating
def _row(
    rule: Rule, row: int, blocks: int, boxes: BoxArrays, out: Gradients | None
) -> tuple[float, float, int]:
    cov = boxes.cov[row if len(boxes.cov) > 1 else 0]
    mean = boxes.mean[row]
    lower = boxes.lower[row]
    upper = boxes.upper[row]
    order, factor = (
        order_and_factor(cov, mean, lower, upper) if rule.reorders else _in_given_order(cov, lower, upper)
    )
    white, seen, size, value = np.empty(len(mean)), 0, 0, 0.0
    for k, i in enumerate(order):
        if math.isnan(mean[i] - mean[i]) or math.isnan(lower[i]) or math.isnan(upper[i]):
            return math.nan, math.nan, 1
        if (
            lower[i] > upper[i]
            or lower[i] == math.inf
            or upper[i] == -math.inf
            or not factor[k, k] < math.inf
        ):
            return -math.inf, 0.0, 1
        if lower[i] == upper[i]:
            white[k] = (lower[i] - mean[i] - row_dot(factor, k, white, k)) / factor[k, k]
            seen, value = seen + 1, value - math.log(factor[k, k]) - LOG_SQRT_2PI - 0.5 * white[k] ** 2
        elif lower[i] > -math.inf or upper[i] < math.inf:
            size += 1
    root, vectors = np.zeros((size, size)), np.empty((3, size))
    for k in range(size):
        i = order[seen + k]
        vectors[0, k], vectors[1, k], vectors[2, k] = (
            mean[i] + row_dot(factor, seen + k, white, seen),
            lower[i],
            upper[i],
        )
        for j in range(k + 1):
            root[k, j] = factor[seen + k, seen + j]
    box = unit_box(vectors[0], root, vectors[1], vectors[2])
    slopes = None if out is None else np.zeros((size + 3, size))
    part = (0.0, 0.0, 10)
    if size > 2:
        part = by_points(box, rule, rule.key + boxes.stream[row], blocks, slopes)
    elif size:
        part = exactly(box, slopes)
    if out is not None:
        assert slopes is not None
        _through_conditioning(box, slopes, order, factor, white[:seen], out, row)
    return value + part[0], max(part[1], 1e-14 * abs(part[0])), part[2]


@allocating
def rows_with_gradients(
    rule: Rule,
    blocks: Indices,
    boxes: BoxArrays,
    rows: Indices,
    values: Array,
    out: Gradients | None,
    budget: int,
) -> int:
    """values[row] = the log-probability and its error, for leading `rows`. Returns how many were done.

    If `out` is None, no code is compiled for the gradients.
    """
    spent = 0
    for position, row in enumerate(rows):
        values[row, 0], values[row, 1], work = _row(rule, row, blocks[row], boxes, out)
        spent += work + boxes.mean.shape[1] ** 2
        if spent > budget:
            return position + 1
    return len(rows)

"""A row's likelihood as an integral over its scores, and draws of them.

A cell is loadings . scores + z, for a standard normal z. Both start from a normal fit at the scores' mode.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import FIRST, Array, Rng
from ..cells.arrays import FAR
from ..cells.normal import two_sided_factors, two_sided_logs, two_sided_slopes
from ..copying import copy
from ..jit import allocating, kernel, looping
from ..linear import (
    add_row,
    add_rows,
    cholesky,
    project_rows,
    row_dot,
    rows_dot,
    solve_lower,
    solve_transposed,
)
from ..scalar import lanes
from ..scalar.normal import LOG_SQRT_2PI
from ..scalar.variates import exponential, gamma, gaussian, uniform

POINTS, REPLICATES = 32, 4  # in a block, which holds as many of each replicate, in opposite pairs
PAIRS = POINTS // REPLICATES // 2
_WANTED = 0.007  # the error's estimate is rough, and the promise is 0.01
# Few cells leave a skewed density, whose long tail a short run would miss, and then stop.
_FEW_CELLS, _LEAST_BLOCKS = 24, 8
_GRID_STEP, _GRID_DEPTH, _MOST_BLOCKS = 1.3, 10.0, 100_000  # for one factor: in sds, and in the log density
_NEWTON_STEPS, _SETTLED = 100, 0.01
_PROPOSAL_BLOCKS, _PROPOSAL_DF = 2, 6.0
_RUN = 16  # so many factors multiply without underflow
# Rows of Row.by_cell and Row.by_point.
_LOWER, _UPPER, _MEANS, _SLOPES, _SPARE, _OTHER_SPARE, _LOGS, _PRODUCTS, _FIELDS = range(9)
# Rows of Row.small.
_PULL, _MODE, _STEP, _GRADIENT, _WHITE, _SMALL = range(6)


class Row(NamedTuple):
    """Scratch. The bounded cells are packed to the front, and the observed ones are in a normal part."""

    loadings: Array  # (factor, cell)
    by_cell: Array
    precision: Array  # of the normal part, with the scores' prior
    curvature: Array  # a Cholesky factor of that at the mode
    small: Array
    scores: Array  # (factor, point)
    by_point: Array


@kernel
def _pack(loadings: Array, lower: Array, upper: Array, row: Row) -> tuple[int, float]:
    """Returns the number of bounded cells, and the normal part's log density at scores of 0."""
    factors = loadings.shape[1]
    row.precision.fill(0.0)
    row.small.fill(0.0)
    for i in range(factors):
        row.precision[i, i] = 1.0
    count = 0
    constant = 0.0
    for k in range(len(lower)):
        if lower[k] == upper[k]:
            constant -= 0.5 * lower[k] ** 2 + LOG_SQRT_2PI
            for i in range(factors):
                row.small[_PULL, i] += lower[k] * loadings[k, i]
                for j in range(factors):
                    row.precision[i, j] += loadings[k, i] * loadings[k, j]
        elif lower[k] > -math.inf or upper[k] < math.inf:
            row.by_cell[_LOWER, count] = max(lower[k], -FAR)
            row.by_cell[_UPPER, count] = min(upper[k], FAR)
            for i in range(factors):
                row.loadings[i, count] = loadings[k, i]
            count += 1
    return count, constant


@looping
def _set_information(by_cell: Array, count: int) -> None:
    """In _SPARE, from the slopes in the bounds."""
    for i in range(count):
        at_lower = by_cell[_SPARE, i] * (by_cell[_LOWER, i] - by_cell[_MEANS, i])
        at_upper = by_cell[_OTHER_SPARE, i] * (by_cell[_UPPER, i] - by_cell[_MEANS, i])
        by_cell[_SPARE, i] = min(max(by_cell[_SLOPES, i] ** 2 + at_lower + at_upper, 0.0), 1.0)


@kernel
def _expand(count: int, row: Row) -> float:
    """The log density at _MODE, with its gradient and curvature."""
    by_cell = row.by_cell
    mode = row.small[_MODE]
    factors = len(mode)
    means = by_cell[_MEANS, :count]
    slopes = by_cell[_SLOPES, :count]
    spare = by_cell[_SPARE, :count]
    other_spare = by_cell[_OTHER_SPARE, :count]
    bounds = by_cell[_LOWER, :count], by_cell[_UPPER, :count]
    means.fill(0.0)
    add_rows(mode, row.loadings, factors, means)
    two_sided_factors(means, 1.0, bounds, slopes, spare, other_spare)
    total = two_sided_logs(means, 1.0, bounds, spare, other_spare)
    two_sided_slopes(means, 1.0, bounds, means[:0], slopes, spare, other_spare)
    project_rows(row.loadings, factors, slopes, row.small[_GRADIENT])
    _set_information(by_cell, count)
    for i in range(factors):
        pulled = row_dot(row.precision, i, mode, factors)
        total += mode[i] * (row.small[_PULL, i] - 0.5 * pulled)
        row.small[_GRADIENT, i] += row.small[_PULL, i] - pulled
        for k in range(count):
            other_spare[k] = spare[k] * row.loadings[i, k]
        project_rows(row.loadings, i + 1, other_spare, row.curvature[i])
        add_row(row.curvature[i], 1.0, row.precision, i, i + 1)
    cholesky(row.curvature, factors)
    return total


@kernel
def _find_mode(count: int, row: Row) -> float:
    """By Newton's steps, halved if they overshoot. Returns the log density there."""
    mode = row.small[_MODE]
    step = row.small[_STEP]
    best = -math.inf
    value = 0.0
    for left in range(_NEWTON_STEPS - 1, -1, -1):
        value = _expand(count, row)
        if value < best and left:
            for j in range(len(mode)):
                step[j] *= 0.5
                mode[j] -= step[j]
            continue
        best = value
        copy(row.small[_GRADIENT], step)
        solve_lower(row.curvature, step, len(mode))
        if row_dot(row.small, _STEP, step, len(mode)) < _SETTLED or not left:
            break
        solve_transposed(row.curvature, step, len(mode))
        add_row(mode, 1.0, row.small, _STEP, len(mode))
    return value


@looping
def _add_one_sided(means: Array, bound: float, side: float, logs: Array, products: Array) -> None:
    for p in range(POINTS):
        score = side * (means[p] - bound)
        tail = lanes.scaled_tail(abs(score))
        products[p] *= tail if score < 0.0 else 1.0 - tail * lanes.exp(-0.5 * score * score)
        logs[p] -= 0.5 * min(score, 0.0) * score


@looping
def _add_two_sided(by_point: Array) -> None:
    for p in range(POINTS):
        near = min(by_point[_MEANS, p] - by_point[_LOWER, p], by_point[_UPPER, p] - by_point[_MEANS, p])
        by_point[_LOGS, p] += lanes.log(by_point[_SPARE, p]) - 0.5 * min(near, 0.0) * near


@looping
def _take_logs(logs: Array, products: Array) -> None:
    for p in range(POINTS):
        logs[p] += lanes.log(products[p])
        products[p] = 1.0


@kernel
def _set_logs(count: int, row: Row) -> None:
    """The log density at each of a block's scores."""
    by_point = row.by_point
    means = by_point[_MEANS]
    logs = by_point[_LOGS]
    factors = len(row.scores)
    logs.fill(0.0)
    by_point[_PRODUCTS].fill(1.0)
    for i in range(factors):
        means.fill(0.0)
        add_rows(row.precision[i], row.scores, factors, means)
        for p in range(POINTS):
            logs[p] += row.scores[i, p] * (row.small[_PULL, i] - 0.5 * means[p])
    for k in range(count):
        means.fill(0.0)
        for i in range(factors):
            add_row(means, row.loadings[i, k], row.scores, i, POINTS)
        lower = row.by_cell[_LOWER, k]
        upper = row.by_cell[_UPPER, k]
        if upper == FAR:
            _add_one_sided(means, lower, 1.0, logs, by_point[_PRODUCTS])
        elif lower == -FAR:
            _add_one_sided(means, upper, -1.0, logs, by_point[_PRODUCTS])
        else:
            by_point[_LOWER].fill(lower)
            by_point[_UPPER].fill(upper)
            bounds = by_point[_LOWER], by_point[_UPPER]
            two_sided_factors(means, 1.0, bounds, by_point[_SLOPES], by_point[_SPARE], by_point[_OTHER_SPARE])
            _add_two_sided(by_point)
        if k % _RUN == _RUN - 1 or k == count - 1:
            _take_logs(logs, by_point[_PRODUCTS])


@kernel
def _log_root(factor: Array) -> float:
    total = 0.0
    for j in range(len(factor)):
        total += math.log(factor[j, j])
    return total


@allocating
def _log_correction(rng: Rng, count: int, top: float, nodes: Array, row: Row) -> float:
    """The log of the integral over the normal fit's. On the same points, most of their error cancels.

    `nodes` is (replicate, point, field): whitened scores, minus their log density, and the normal's weight.
    """
    factors = len(row.scores)
    white = row.small[_WHITE]
    first = int(uniform(rng) * (len(nodes) - REPLICATES + 1))
    sums = np.zeros((2, REPLICATES))
    products = np.zeros(3)  # of the two weights, over pairs
    value = 0.0
    for block in range(nodes.shape[1] // PAIRS):
        for pair in range(POINTS // 2):
            copy(nodes[first + pair // PAIRS, block * PAIRS + pair % PAIRS, :factors], white)
            solve_transposed(row.curvature, white, factors)
            for j in range(factors):
                row.scores[j, 2 * pair] = row.small[_MODE, j] + white[j]
                row.scores[j, 2 * pair + 1] = row.small[_MODE, j] - white[j]
        _set_logs(count, row)
        logs = row.by_point[_LOGS]
        for pair in range(POINTS // 2):
            node = nodes[first + pair // PAIRS, block * PAIRS + pair % PAIRS]
            true = math.exp(logs[2 * pair] - top + node[factors]) + math.exp(
                logs[2 * pair + 1] - top + node[factors]
            )
            fitted = 2.0 * node[factors + 1]
            sums[0, pair // PAIRS] += true
            sums[1, pair // PAIRS] += fitted
            products[0] += true * true
            products[1] += true * fitted
            products[2] += fitted * fitted
        if block & (block + 1):  # the points are balanced at each power of 2
            continue
        if block + 1 < _LEAST_BLOCKS and count <= _FEW_CELLS:
            continue
        value = sums[0].sum() / sums[1].sum()
        squares = 0.0
        for replicate in range(REPLICATES):
            squares += (sums[0, replicate] / value - sums[1, replicate]) ** 2
        # Replicates can agree by chance, so the error is not taken to fall much faster than at random.
        at_random = products[0] / value**2 - 2.0 * products[1] / value + products[2]
        variance = max(squares * REPLICATES / (REPLICATES - 1), at_random / (2.0 * (block + 1) ** 0.75))
        if variance < (_WANTED * sums[1].sum()) ** 2:
            break
    return math.log(value)


@kernel
def _block_sum(block: int, step: float, count: int, top: float, row: Row) -> float:
    """Of the density over its top, on a block of an even grid. Block 0 is centred on the mode."""
    for p in range(POINTS):
        row.scores[0, p] = row.small[_MODE, 0] + step * ((block - 0.5) * POINTS + p + 0.5)
    _set_logs(count, row)
    total = 0.0
    for p in range(POINTS):
        total += lanes.exp(row.by_point[_LOGS, p] - top)
    return total


@kernel
def _log_integral_of_one_factor(count: int, top: float, row: Row) -> float:
    """Over the density's top, by the trapezoid rule, on a step that resolves the sharpest bend there can be.

    The density is log-concave, so the grid grows each way until it has fallen far enough.
    """
    step = _GRID_STEP / math.sqrt(row.precision[0, 0] + rows_dot(row.loadings, 0, 0, count))
    logs = row.by_point[_LOGS]
    total = _block_sum(FIRST, step, count, top, row)
    for side, edge in ((-1, logs[0]), (1, logs[POINTS - 1])):
        for block in range(1, _MOST_BLOCKS):
            if not edge > top - _GRID_DEPTH:
                break
            total += _block_sum(side * block, step, count, top, row)
            edge = logs[0 if side < 0 else POINTS - 1]
    return math.log(total * step) - LOG_SQRT_2PI


@kernel
def _whitened_square(factor: Array, scores: Array, p: int, mode: Array) -> float:
    total = 0.0
    for j in range(len(mode)):
        white = 0.0
        for i in range(j, len(mode)):
            white += factor[i, j] * (scores[i, p] - mode[i])
        total += white**2
    return total


@allocating
def _draw_scores(rng: Rng, count: int, row: Row, out: Array) -> None:
    """By independent Metropolis steps. Half propose a t, and half the normal part, whose tails are wider."""
    factors = len(out)
    mode = row.small[_MODE]
    white = row.small[_WHITE]
    wide = row.precision.copy()
    cholesky(wide, factors)
    power = 0.5 * (_PROPOSAL_DF + factors)
    t_height = (
        math.lgamma(power) - math.lgamma(0.5 * _PROPOSAL_DF) - 0.5 * factors * math.log(0.5 * _PROPOSAL_DF)
    )
    t_height += _log_root(row.curvature)
    wide_height = _log_root(wide)
    kept = -math.inf
    for _ in range(_PROPOSAL_BLOCKS):
        for p in range(POINTS):
            is_wide = uniform(rng) < 0.5
            scale = 1.0 if is_wide else math.sqrt(0.5 * _PROPOSAL_DF / gamma(rng, 0.5 * _PROPOSAL_DF))
            for j in range(factors):
                white[j] = scale * gaussian(rng)
            solve_transposed(wide if is_wide else row.curvature, white, factors)
            for j in range(factors):
                row.scores[j, p] = mode[j] + white[j]
        _set_logs(count, row)
        for p in range(POINTS):
            by_t = t_height - power * math.log1p(
                _whitened_square(row.curvature, row.scores, p, mode) / _PROPOSAL_DF
            )
            by_wide = wide_height - 0.5 * _whitened_square(wide, row.scores, p, mode)
            weight = row.by_point[_LOGS, p] - np.logaddexp(by_t, by_wide)
            if weight > kept - exponential(rng):
                kept = weight
                for j in range(factors):
                    out[j] = row.scores[j, p]


@allocating
def factor_rows(rng: Rng, loadings: Array, lower: Array, upper: Array, nodes: Array, scores: Array) -> Array:
    """Fills `scores` or, if that is empty, returns the log-likelihoods. `loadings` is (cell, factor)."""
    size, factors = loadings.shape
    row = Row(
        np.zeros((factors, size)),
        np.zeros((_FIELDS, size)),
        np.zeros((factors, factors)),
        np.zeros((factors, factors)),
        np.zeros((_SMALL, factors)),
        np.zeros((factors, POINTS)),
        np.zeros((_FIELDS, POINTS)),
    )
    out = np.zeros(len(lower))
    for n in range(len(lower)):
        count, constant = _pack(loadings, lower[n], upper[n], row)
        top = _find_mode(count, row)
        if len(scores):
            _draw_scores(rng, count, row, scores[n])
            continue
        if factors == 1 and count:
            out[n] = constant + top + _log_integral_of_one_factor(count, top, row)
            continue
        out[n] = constant + top - _log_root(row.curvature)
        if count:
            out[n] += _log_correction(rng, count, top, nodes, row)
        else:  # what is left of Newton's step
            out[n] += 0.5 * row_dot(row.small, _STEP, row.small[_STEP], factors)
    return out

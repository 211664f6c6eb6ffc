"""Tilted proposals in vector lanes. On small, tame normal boxes it is the faster way."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array, Indices, Rng
from .._kernels.boxes.qmc import draw_variable, set_centres
from .._kernels.boxes.saddle import CENTRE, LOG_MASS, SLOPE, TILT
from .._kernels.boxes.tilted import Proposal
from .._kernels.jit import allocating, kernel, looping
from .._kernels.scalar import lanes
from .._kernels.scalar.variates import stream_key
from .._problem.form import Form
from .._problem.tilt import tilt_of

LEAST_DRAWS = 8000  # fewer would not repay the compile
_BLOCK = 248  # not a power of 2, so that the rows do not contend for cache lines
# Above these, for one bound and for two, dropping a failed proposal early saves more.
_MOST_DIMENSIONS = (30, 100)


def suits_blocks(form: Form) -> bool:
    """Inversion would lose the digits of a thin or far interval, which rejection from its bound keeps."""
    _, _, root, lower, upper, table, *_ = tilt_of(form).proposal
    wide = (upper - lower > 0.01 * np.diag(root)).all()
    near = table[LOG_MASS].min() > -100 and np.abs(table[TILT]).max() < 30
    small = form.dim <= _MOST_DIMENSIONS[bool(np.isfinite(upper - lower).all())]
    return bool(form.is_normal and form.is_box and small and wide and near)


@looping
def _draw_first(a: float, b: float, eta: float, points: Array, gaps: Array, scratch: Array) -> None:
    """Every proposal has the same interval for its first variable."""
    side = -1.0 if b - eta > eta - a else 1.0
    below = lanes.cdf(min(side * (a - eta), side * (b - eta)))
    mass = lanes.cdf(max(side * (a - eta), side * (b - eta))) - below
    for i in range(len(points)):
        points[i] = below + points[i] * mass
    lanes.invert_cdf(points, scratch)
    constant = math.log(mass) + 0.5 * eta * eta
    for i in range(len(points)):
        points[i] = side * points[i] + eta
        gaps[i] = constant - eta * points[i]


@looping
def _accepted(gaps: Array, bound: float, uniforms: Array, kept: Indices) -> int:
    """Lists the proposals that pass, and returns their number."""
    for i in range(len(gaps)):
        gaps[i] = lanes.exp(gaps[i] - bound) - uniforms[i]
    count = 0
    for i in range(len(gaps)):
        kept[np.uint64(count)] = i
        count += gaps[i] > 0.0
    return count


@kernel
def _write(proposal: Proposal, points: Array, kept: Indices, scratch: Array, out: Array) -> None:
    order, mean, root, lower, upper, _, _, _, _ = proposal
    for k in range(len(mean)):
        set_centres(root, k, 0.0, points, scratch)
        centre, sd, low, high, white = mean[k], root[k, k], lower[k], upper[k], points[k]
        for i in range(len(scratch)):
            scratch[i] = min(max(centre + sd * (scratch[i] + white[i]), low), high)
        column = np.uint64(order[k])
        for row in range(len(kept)):
            out[row, column] = scratch[np.uint64(kept[row])]


@allocating
def accept_reject_blocks(rng: Rng, proposal: Proposal, out: Array, budget: int) -> tuple[int, int, int]:
    """As `accept_reject`. The tilt cancels the tangents' linear terms, so their sum is a constant bound."""
    _, mean, root, lower, upper, table, _, _, _ = proposal
    tilt, size, bound = table[TILT], len(mean), 0.0
    for k in range(size):
        bound += table[LOG_MASS, k] + table[SLOPE, k] * (tilt[k] - table[CENTRE, k]) + 0.5 * tilt[k] * tilt[k]
    points, kept = np.empty((size + 1, _BLOCK)), np.empty(_BLOCK, np.intp)
    mixing, gaps, scratch = np.ones(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    a, b = (lower[0] - mean[0]) / root[0, 0], (upper[0] - mean[0]) / root[0, 0]
    filled, proposals = 0, 0
    while filled < len(out) and proposals * size < budget:
        key = stream_key(rng)
        for k in range(size + 1):
            lanes.fill_uniform(np.int64(lanes.hashed_bits(key, k)), points[k])
        _draw_first(a, b, tilt[0], points[0], gaps, scratch)
        for k in range(1, size):
            low, high, width = lower[k] - mean[k], upper[k] - mean[k], upper[k] - lower[k]
            draw_variable(k, low, high, width, root, tilt[k], np.bool_(False), mixing, points, gaps, scratch)
        passed = _accepted(gaps, bound, points[size], kept)
        count = min(passed, len(out) - filled)
        _write(proposal, points, kept[:count], scratch, out[filled:])
        filled, proposals = filled + count, proposals + (_BLOCK if count == passed else kept[count])
    return filled, proposals, proposals * size

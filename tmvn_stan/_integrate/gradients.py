"""Log-probabilities of normal boxes with their gradients: to a tolerance, or on fixed points."""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Indices
from .._kernels.boxes.ghk import Rule
from .._kernels.boxes.qmc import REPLICATES
from .._kernels.boxes.row_gradients import BoxArrays, Gradients, rows_with_gradients
from .._running.progress import Monitor
from .boxes import Boxes, most_points
from .sobol import sobol_digits

_SLICE_WORK = 1_000_000
_SMOOTH_TILT = 1e-20  # solved to rounding, so that the estimate is a smooth function with its own gradient
_ROUGH_TILT = 0.05
_LEAST_BLOCK, _BLOCK, _MOST_BLOCK = 16, 32, 128
_MOST_CHEAP_POINTS = 2**14
_MARGIN = 0.7  # of the error asked for, since a few samples only estimate it


def _empty_gradients(count: int, dim: int) -> Gradients:
    return Gradients(
        np.zeros((count, dim)), np.zeros((count, dim, dim)), np.zeros((count, dim)), np.zeros((count, dim))
    )


def _fill(
    rule: Rule,
    blocks: Indices | int,
    boxes: Boxes,
    rows: Indices,
    values: Array,
    out: Gradients | None,
    monitor: Monitor,
) -> None:
    done, each = 0, np.full(len(values), blocks, np.intp)
    stream = np.arange(len(values)) if boxes.stream is None else boxes.stream
    arrays = BoxArrays(boxes.cov, boxes.mean, boxes.lower, boxes.upper, stream)
    for _ in range(len(rows)):
        done += rows_with_gradients(rule, each, arrays, rows[done:], values, out, _SLICE_WORK)
        monitor.tick()
        if done == len(rows):
            break


def _key(seed: np.random.SeedSequence) -> int:
    return int(seed.generate_state(1, np.uint64)[0] >> np.uint64(2))


def to_tolerance(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> tuple[Array, Gradients]:
    """As `integrate_boxes`, with the gradients."""
    (count, dim), most = boxes.mean.shape, most_points(max_points, boxes.mean.shape[1])
    values, out, rows = np.empty((count, 2)), _empty_gradients(count, dim), np.arange(count)
    for points in sorted({min(most, 1024), most}):
        digits = sobol_digits(dim, points, _LEAST_BLOCK)
        _fill(
            Rule(digits, REPLICATES, rtol, True, 1e-4, _key(seed)),
            len(digits),
            boxes,
            rows,
            values,
            out,
            monitor,
        )
        rows = rows[values[rows, 1] > max(rtol, 1e-9)]
        if len(rows) == 0:
            break
    return values, out


def on_fixed_points(points: int, boxes: Boxes, *, gradients: bool = True) -> tuple[Array, Gradients]:
    """A smooth, deterministic function of the boxes. `points` is rounded up to a power of 2."""
    (count, dim), points = boxes.mean.shape, 1 << (points - 1).bit_length()
    digits, values, out = (
        sobol_digits(dim, points, min(points, _MOST_BLOCK)),
        np.empty((count, 2)),
        _empty_gradients(count * gradients, dim),
    )
    rule = Rule(digits, 1, 0.0, False, _SMOOTH_TILT, 1)
    _fill(rule, len(digits), boxes, np.arange(count), values, out if gradients else None, Monitor())
    return values[:, 0], out


class SimilarBoxes:
    """Integrates the same rows at many nearby parameters, each on the points that it needed at a few.

    `errors` holds each row's standard error, as measured on those points.
    """

    def __init__(self, samples: list[Boxes], rtol: float, seed: np.random.SeedSequence) -> None:
        count, self.dim = samples[0].mean.shape
        self.blocks = np.ones(count, np.intp)
        self.errors = np.zeros(count)
        most_blocks = _MOST_CHEAP_POINTS // _BLOCK
        goal = _MARGIN * rtol
        rows = np.arange(count)
        for stream in np.random.SeedSequence(_key(seed)).spawn(most_blocks.bit_length()):
            self.digits = sobol_digits(self.dim, int(self.blocks.max(initial=1)) * _BLOCK, _BLOCK)
            self.errors[rows] = self._measured_errors(samples, rows, stream)
            rows = rows[(self.errors[rows] > goal) & (self.blocks[rows] < most_blocks)]
            if len(rows) == 0:
                break
            # An error seldom falls faster than the points rise, so this does not overshoot.
            doublings = np.log2(self.errors[rows] / goal).astype(np.intp).clip(1, 4)
            self.blocks[rows] = np.minimum(self.blocks[rows] << doublings, most_blocks)

    def _measured_errors(self, samples: list[Boxes], rows: Indices, seed: np.random.SeedSequence) -> Array:
        """The standard error of one replicate, as a root mean square over the samples."""
        errors = [
            self._run(boxes.rows(rows), self.digits, REPLICATES, self.blocks[rows], _key(stream))[:, 1]
            for boxes, stream in zip(samples, seed.spawn(len(samples)))
        ]
        return np.sqrt(REPLICATES * np.mean(np.square(np.nan_to_num(errors, posinf=1.0)), axis=0))

    def _run(
        self, boxes: Boxes, digits: np.ndarray, replicates: int, blocks: Indices | int, key: int
    ) -> Array:
        values, rule = (
            np.empty((len(boxes.mean), 2)),
            Rule(digits, replicates, 0.0, True, _ROUGH_TILT, key),
        )
        _fill(rule, blocks, boxes, np.arange(len(values)), values, None, Monitor())
        return values

    def __call__(self, boxes: Boxes, seed: np.random.SeedSequence) -> Array:
        return self._run(boxes, self.digits, 1, self.blocks, _key(seed))[:, 0]

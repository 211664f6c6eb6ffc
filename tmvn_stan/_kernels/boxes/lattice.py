"""The weights of a box at the points of shifted rank-1 lattices, summed for each shift."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from ..._base.types import Array
from ..jit import allocating, looping
from ..scalar import lanes
from .qmc import draw_variable, propose_mixing
from .saddle import TILT
from .single_weights import SingleBox, add_single_log_weights
from .tilted import Proposal

BLOCK = 128
_SINE_MAP = lanes.polynomial(lambda y: 0.5 + (y + np.sin(np.pi * y) / np.pi) / 2, 19)
_SINE_ROOT = lanes.polynomial(lambda y: math.sqrt(2) * np.cos(np.pi * y / 2), 15)  # of the map's slope
_EDGE = 1e-10


class Points(NamedTuple):
    """Point j of a replicate is (first + j stride) vector + its shift, in units of 2^-32 modulo 1."""

    vector: np.ndarray
    shifts: np.ndarray  # (replicate, variable)
    first: int
    stride: int
    number: int


class Mixing(NamedTuple):
    df: float
    anchor: float
    power: float


@looping
def _fill_tent(start: int, step: int, out: np.ndarray) -> None:
    """Folding makes the integrand periodic. Single precision holds 23 digits and the half between."""
    for i in range(len(out)):
        signed = int32(uint32(start) + uint32(i) * uint32(step))
        folded = int32(signed ^ int32(signed >> 31))
        out[i] = (float32(int32(folded >> 8)) + float32(0.5)) * float32(2.0**-23)


@looping
def _fill_fine_tent(start: int, step: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = abs(int32(uint32(start) + uint32(i) * uint32(step)) + 0.5) * 2.0**-31


@looping
def _fill_sine(start: int, step: int, out: Array, slopes: Array) -> None:
    """Sidi's (1993) map, which makes the slopes periodic too. Multiplies `slopes` by its own."""
    for i in range(len(out)):
        y = (int32(uint32(start) + uint32(i) * uint32(step)) + 0.5) * 2.0**-31
        out[i] = min(max(lanes.horner(_SINE_MAP, 20, y), _EDGE), 1.0 - _EDGE)
        slopes[i] *= lanes.horner(_SINE_ROOT, 16, y) ** 2


@looping
def _add_weights(log_weight: Array, slopes: Array, totals: Array) -> None:
    """`totals` holds the largest log weight so far, and the sum of the weights over that one."""
    top = totals[0]
    for i in range(len(log_weight)):
        top = max(top, log_weight[i])
    if not top > -1e300:
        return
    total = totals[1] * math.exp(totals[0] - top)
    for i in range(len(log_weight)):
        total += slopes[i] * lanes.exp(log_weight[i] - top)
    totals[0] = top
    totals[1] = total


@allocating
def add_double_sums(box: Proposal, law: Mixing, points: Points, by_sine: bool, totals: Array) -> None:
    size = len(box.mean)
    student = int(law.df < math.inf)
    uniforms = np.full((student + size, BLOCK), 0.5)
    white = uniforms[student:]
    mixing = np.ones(BLOCK)
    log_weight = np.empty(BLOCK)
    slopes = np.empty(BLOCK)
    scratch = np.empty(BLOCK)
    for replicate in range(len(totals)):
        for block in range(points.number // BLOCK):
            index = points.first + block * BLOCK * points.stride
            slopes.fill(1.0)
            log_weight.fill(0.0)
            white[size - 1].fill(0.5)
            for k in range(student + size - 1):
                start = index * points.vector[k] + points.shifts[replicate, k]
                step = points.stride * points.vector[k]
                if by_sine:
                    _fill_sine(start, step, uniforms[k], slopes)
                else:
                    _fill_fine_tent(start, step, uniforms[k])
            if student:
                propose_mixing(law.df, law.anchor, law.power, uniforms[0], mixing, log_weight)
            for k in range(size):
                low = box.lower[k] - box.mean[k]
                high = box.upper[k] - box.mean[k]
                width = box.upper[k] - box.lower[k]
                is_last = k == size - 1
                tilt = 0.0 if is_last else box.table[TILT, k]
                draw_variable(
                    k, low, high, width, box.root, tilt, is_last, mixing, white, log_weight, scratch
                )
            _add_weights(log_weight, slopes, totals[replicate])


@allocating
def add_single_sums(box: SingleBox, law: Mixing, points: Points, totals: Array) -> None:
    size = len(box.tilt)
    student = int(law.df < math.inf)
    white = np.empty((size, BLOCK), float32)
    mixing = np.ones(BLOCK, float32)
    own_log_weight = np.empty(BLOCK, float32)
    scratch = np.empty(BLOCK, float32)
    uniforms = np.empty(BLOCK)
    log_weight = np.empty(BLOCK)
    slopes = np.ones(BLOCK)
    for replicate in range(len(totals)):
        for block in range(points.number // BLOCK):
            index = points.first + block * BLOCK * points.stride
            log_weight.fill(0.0)
            own_log_weight.fill(0.0)
            white[size - 1].fill(0.5)
            for k in range(student + size - 1):
                start = index * points.vector[k] + points.shifts[replicate, k]
                step = points.stride * points.vector[k]
                if k < student:
                    _fill_fine_tent(start, step, uniforms)
                else:
                    _fill_tent(start, step, white[k - student])
            if student:
                propose_mixing(law.df, law.anchor, law.power, uniforms, uniforms, log_weight)
                for i in range(BLOCK):
                    mixing[i] = max(uniforms[i], 1e-30)
            add_single_log_weights(box, mixing, white, own_log_weight, scratch)
            for i in range(BLOCK):
                log_weight[i] += own_log_weight[i]
            _add_weights(log_weight, slopes, totals[replicate])

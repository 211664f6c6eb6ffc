"""The probability of a box from the tilted proposal, on shifted copies of a lattice sequence."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from .._base.types import Array, Rng
from .._kernels.boxes.lattice import BLOCK, Mixing, Points, add_double_sums, add_single_sums
from .._kernels.boxes.saddle import CENTRE, SLOPE, TILT, WHITE
from .._kernels.boxes.single_weights import SingleBox
from .._kernels.boxes.tilted import Proposal
from .._problem.form import Form
from .._problem.tilt import tilt_of
from .._running.progress import Monitor
from .._samplers import costs
from .lattice_vector import VECTOR

_SHIFTS = 16
# In few dimensions a shift's estimate is skewed, so a loose tolerance, where they cost little, gets more.
_FEW_DIMENSIONS, _LOOSE, _SHIFTS_IF_CHEAP = 16, 5e-4, 40
_SINE_FROM = {1: 0, 2: 0, 3: 256, 4: 1024, 5: 2048, 6: 2**15}  # points, by the dimension of the integral
_FAR_IN_SINGLE, _FAR_IN_DOUBLE = 7.0, 2.0  # from the goal; nearer, a fresh start costs more than it gains
_SINE_BIAS = 1e-10  # from the points that are held off the ends
_DEEPEST_SINGLE = 5.0  # conditional sds from a bound, at the saddle point
_STEEPEST_FALL, _STEEPEST_SINE_FALL = 0.5, 0.1
_SLICE_VALUES = 2**22


@cache
def _vector(size: int) -> np.ndarray:
    """So many variables down the order, any odd numbers serve."""
    rest = np.random.default_rng(0).integers(2**31, size=max(size - len(VECTOR), 0))
    return np.append(VECTOR[:size], 2 * rest + 1).astype(np.int64)


def _in_single_precision(proposal: Proposal) -> tuple[SingleBox, float]:
    """The box, and a bound on the bias that the precision brings to the log-probability."""
    scale = np.diag(proposal.root)
    factor = proposal.root / scale[:, None]
    lower = (proposal.lower - proposal.mean) / scale
    upper = (proposal.upper - proposal.mean) / scale
    table = proposal.table
    depth = np.maximum(proposal.mixing * lower - table[CENTRE], table[CENTRE] - proposal.mixing * upper)
    sizes = np.abs(factor) @ np.abs(table[WHITE]) + np.abs(table[CENTRE]) + np.abs(depth).clip(max=10)
    pulls = np.abs(table[SLOPE]) + np.abs(table[TILT]) + 1 / (proposal.mixing * (upper - lower))
    bias = 1e-7 * float(len(scale) + (1 + sizes) @ pulls)
    if depth.max() > _DEEPEST_SINGLE or proposal.df < 1 or not 1e-6 < proposal.mixing < 1e6:
        bias = math.inf
    tilt = np.append(table[TILT, :-1], 0.0)
    with np.errstate(over="ignore"):
        return SingleBox(*(each.astype(np.float32) for each in (factor, lower, upper, tilt))), bias


class _Replicates:
    """One map of the lattice, at each of several shifts."""

    def __init__(self, owner: Lattice, by_sine: bool) -> None:
        self.owner = owner
        self.by_sine = by_sine
        self.count = 0  # of each replicate's points
        self.shifts = np.empty((0, len(owner.vector)), np.uint32)
        self.totals = np.empty((0, 2))

    def _add(self, replicates: slice, first: int, stride: int, count: int) -> None:
        owner = self.owner
        shifts, totals = self.shifts[replicates], self.totals[replicates]
        most = BLOCK * max(1, _SLICE_VALUES // (BLOCK * shifts.size))
        for start in range(0, count, most):
            points = Points(owner.vector, shifts, first + start * stride, stride, min(most, count - start))
            if owner.single is None or self.by_sine:
                add_double_sums(owner.proposal, owner.law, points, self.by_sine, totals)
            else:
                add_single_sums(owner.single, owner.law, points, totals)
            owner.monitor.tick(points.number * len(totals))
        owner.used += count * len(totals)

    def add_shifts(self, added: int, count: int) -> None:
        shifts = self.owner.rng.integers(2**32, size=(added, self.shifts.shape[1]), dtype=np.uint32)
        self.shifts = np.vstack([self.shifts, shifts])
        self.totals = np.vstack([self.totals, np.tile([-np.inf, 0.0], (added, 1))])
        self.count = count
        self._add(slice(-added, None), 0, 2**32 // count, count)

    def double(self) -> None:
        """The new points lie between the old."""
        self._add(slice(None), 2**31 // self.count, 2**32 // self.count, self.count)
        self.count *= 2

    def pooled(self) -> tuple[float, float, float]:
        """The log-probability, its standard error, and the sum of the weights over the largest."""
        top = float(self.totals[:, 0].max())
        if top < -1e29:
            return -math.inf, math.inf, 0.0
        sums: Array = self.totals[:, 1] * np.exp(self.totals[:, 0] - top)
        size = len(sums)
        mean = float(sums.sum()) / size
        offsets = sums / mean - 1
        # The sd of the Student-t that (estimate - truth) / standard error follows.
        error = math.sqrt(offsets @ offsets / (size * (size - 3)))
        value = top + math.log(mean / self.count)
        # Far enough out, the log weights differ by rounding alone.
        effective = size * min(mean * math.exp(min(1e-14 * abs(value), 700.0)), self.count)
        return value, max(error, 1e-14 * (1 + abs(value))), effective


class Lattice:
    def __init__(self, form: Form, rng: Rng, monitor: Monitor, finest: float) -> None:
        """`finest` is the least error that may be asked for."""
        self.rng = rng
        self.monitor = monitor
        self.proposal = tilt_of(form).proposal
        closed = np.isfinite(form.upper - form.lower).sum()
        self.law = Mixing(float(form.df), float(self.proposal.mixing), float(form.df + closed))
        self.vector = _vector(max(form.dim - form.is_normal, 1))
        single, bias = _in_single_precision(self.proposal)
        self.single = single if 3 * bias <= finest else None
        self.single_bias = bias if self.single else 0.0
        self.affordable = int(costs.INTEGRAL_BUDGET / costs.weighted_point(form))
        is_cheap = form.dim <= _FEW_DIMENSIONS and finest >= _LOOSE
        self.least_shifts = _SHIFTS_IF_CHEAP if is_cheap else _SHIFTS
        self.used = 0
        self.replicates = _Replicates(self, _SINE_FROM.get(len(self.vector)) == 0)
        self.spread = math.inf
        self.error = math.inf

    @property
    def bias(self) -> float:
        return _SINE_BIAS if self.replicates.by_sine else self.single_bias

    def _double(self, goal: float) -> float:
        """Returns how far the error can be trusted to have fallen."""
        count = 2 * self.replicates.count
        is_far = self.error > goal * (_FAR_IN_SINGLE if self.single else _FAR_IN_DOUBLE)
        if count == _SINE_FROM.get(len(self.vector)) and is_far:
            rival = _Replicates(self, True)
            rival.add_shifts(self.least_shifts, count)
            if rival.pooled()[1] < self.spread:
                self.replicates = rival
                return _STEEPEST_SINE_FALL**2
        self.replicates.double()
        return _STEEPEST_SINE_FALL if self.replicates.by_sine else _STEEPEST_FALL

    def refine(self, goal: float) -> tuple[float, float, int, float]:
        replicates = self.replicates
        shifts = len(replicates.shifts)
        # Stopping favours a spread that is low by chance, so distrust a steep fall from the last one.
        if shifts == 0:
            replicates.add_shifts(self.least_shifts, BLOCK)
            floor = 0.0
        elif shifts * max(self.error, goal) ** 2 < 1.5 * self.least_shifts * goal**2:  # less than a doubling
            replicates.add_shifts(self.least_shifts // 4, replicates.count)
            floor = 0.88 * self.error
        else:
            floor = self._double(goal) * self.spread
        value, self.spread, effective = self.replicates.pooled()
        self.error = max(self.spread, floor) if math.isfinite(floor) else self.spread
        return value, math.hypot(self.error, self.bias), self.used, effective

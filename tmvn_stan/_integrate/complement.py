"""Probabilities near 1, from the probability that some bound is crossed."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from .._base.types import Array, Rng
from .._kernels.boxes.crossings import fill_shares
from .._kernels.boxes.qmc import ERROR_FACTOR, REPLICATES
from .._problem.form import Form
from .._running.plan import generator
from .._running.progress import Monitor
from .._samplers import costs
from .boxes import Boxes, integrate_boxes
from .exact.small import MOST_SMALL

NEAR_ONE = math.log(0.9)
_MOST_SPLIT = 12  # above this dimension, a box for each bound costs more than sampling the union
_BATCH_VALUES = 2**18


def error_wanted(value: Any, rtol: float) -> Any:
    """The error of a log-probability that gives `rtol` in the probability or, near 1, in its complement."""
    return rtol * np.where(value > NEAR_ONE, np.expm1(-np.clip(value, NEAR_ONE, 0)), 1.0)


def _tail(depth: Array, df: float) -> Array:
    """The probability of a standard normal or t above `depth`."""
    if math.isinf(df):
        return special.ndtr(-depth)
    # Past 1e100 the square would overflow, and the tail is a pure power.
    return special.stdtr(df, -np.minimum(depth, 1e100)) * np.maximum(depth / 1e100, 1.0) ** -df


def depth_of(tail: Array, df: float) -> Array:
    """The inverse of `_tail`, for tails up to 1/2."""
    if math.isinf(df):
        return -special.ndtri(tail)
    share = special.betaincinv(df / 2, 0.5, np.minimum(2 * tail, 1.0)) if df < 1e4 else None
    depth = -special.stdtrit(df, tail) if share is None else np.sqrt(df * (1 - share) / share.clip(1e-300))
    return np.minimum(depth, 1e150)


def _sides(form: Form) -> tuple[Array, Array]:
    """Each finite bound as: unit normal . z <= depth."""
    normals, lower, upper = form.walls
    lengths = np.tile(np.linalg.norm(normals, axis=1), 2)
    depths = np.concatenate([upper, -lower]) / lengths
    finite = np.isfinite(depths)
    return np.vstack([normals, -normals])[finite] / lengths[finite, None], depths[finite]


def crossing_bound(form: Form) -> float:
    """An upper bound on the complement: the sum of each bound's probability of being crossed."""
    return float(_tail(_sides(form)[1], form.df).sum())


def _crossings(boxes: Boxes) -> Array:
    """(row, bound): the probability of crossing each upper bound, and then each lower one."""
    depths = np.hstack([boxes.upper - boxes.mean, boxes.mean - boxes.lower])
    return _tail(depths / np.tile(np.sqrt(np.einsum("nii->ni", boxes.cov)), 2), boxes.df)


def boxes_near_one(boxes: Boxes) -> np.ndarray:
    """Those whose margins alone show that they are near 1."""
    return _crossings(boxes).sum(axis=1) < -math.expm1(NEAR_ONE)


def _from_complement(complement: Any, error: Any) -> tuple[Any, Any]:
    complement = np.minimum(complement, 1 - 1e-16)
    return np.log1p(-complement) + 0.0, error / (1 - complement)


class Union:
    """Owen, Maximov and Chertkov (2019): draw beyond one bound, and divide by the number crossed."""

    def __init__(self, form: Form, rng: Rng, monitor: Monitor) -> None:
        self.df, self.rng, self.monitor = form.df, rng, monitor
        self.normals, self.depths = _sides(form)
        self.tails = _tail(self.depths, form.df)
        self.total, self.count, self.sums = float(self.tails.sum()), 0, np.zeros(REPLICATES)
        self.affordable = int(costs.INTEGRAL_BUDGET / costs.union_point(form, len(self.depths)))
        size = max(len(self.depths), form.dim)
        self.batch = max(8, 2 ** (_BATCH_VALUES // REPLICATES // size).bit_length() // 2)

    @cached_property
    def _student_depths(self) -> Chebyshev:
        """asinh of the depth by sqrt(-2 log tail), since the Student-t's own quantiles are slow."""
        tails = np.maximum([self.tails.max(), 1e-13 * self.tails.max()], 5e-324)

        def exact(root: Array) -> Array:
            return np.arcsinh(depth_of(np.exp(-(root**2) / 2), self.df))

        near, far = np.sqrt(-2 * np.log(tails))
        return Chebyshev.interpolate(exact, 23, [near, far + 1e-3])

    def _depths(self, tails: Array) -> Array:
        if math.isinf(self.df):
            return depth_of(tails, self.df)
        roots = np.sqrt(-2 * np.log(tails)).clip(*self._student_depths.domain)
        return np.sinh(self._student_depths(roots))

    def _shares(self, pairs: int) -> Array:
        """Each replicate's sum of 1 / (bounds crossed), stratified by bound and depth."""
        ends = np.cumsum(self.tails / self.total)
        spots = ((np.arange(pairs) + self.rng.random((REPLICATES, pairs))) / pairs * ends[-1]).ravel()
        sides = np.searchsorted(ends, spots, side="right").clip(max=np.flatnonzero(self.tails)[-1])
        beyond = np.clip((ends[sides] - spots) * self.total, 1e-12 * self.tails[sides], self.tails[sides])
        along = self._depths(beyond.clip(5e-324))
        free = self.rng.standard_normal((len(sides), self.normals.shape[1]))
        if math.isfinite(self.df):
            free *= np.sqrt((self.df + along**2) / self.rng.chisquare(self.df + 1, len(sides)))[:, None]
        shares = np.empty(len(sides))
        overlaps = self.normals[sides] @ self.normals.T
        fill_shares(self.depths, sides, along, overlaps, free @ self.normals.T, shares)
        return shares.reshape(REPLICATES, pairs).sum(axis=1)

    def refine(self) -> tuple[float, float, int, float]:
        if self.total == 0:
            return 0.0, 0.0, 0, math.inf
        added = max(self.count, 128)
        pairs = min(added // 2, self.batch)
        for _ in range(added // (2 * pairs)):
            self.sums += self._shares(pairs)
            self.monitor.tick(2 * pairs * REPLICATES)
        self.count += added
        shares, used = self.sums / self.count, REPLICATES * self.count
        # The second term stands for overlaps too rare to have been met.
        error = math.hypot(ERROR_FACTOR * shares.std(ddof=1) / math.sqrt(REPLICATES), 1 / used)
        value, error = map(float, _from_complement(self.total * shares.mean(), self.total * error))
        return value, error, used, math.inf


def splits_well(cov: Array) -> bool:
    """Whether `by_complement` would split these boxes. Nearly singular ones would give slivers."""
    sd = np.sqrt(np.einsum("...ii->...i", cov))
    return (
        sd.shape[-1] <= _MOST_SPLIT
        and np.linalg.eigvalsh(cov / sd[..., None] / sd[..., None, :]).min() > 1e-6
    )


def _by_first_crossing(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    """The complement is a disjoint union of boxes: one bound is crossed, and no likelier one is."""
    (count, dim), tails = boxes.mean.shape, _crossings(boxes)
    rank, largest = np.argsort(np.argsort(-tails, axis=1), axis=1), tails.max(axis=1)
    share = np.where(boxes.bounded.sum(axis=1) > MOST_SMALL, 1e-3 * rtol / dim, 1e-11)
    slight = tails <= (share * largest)[:, None]  # these count at half their bound
    row, side = np.nonzero((rank > 0) & ~slight)
    held, term, axis = rank[row] < rank[row, side, None], np.arange(len(row)), side % dim
    upper = np.where(held[:, :dim], boxes.upper[row], np.inf)
    lower = np.where(held[:, dim:], boxes.lower[row], -np.inf)
    lower[term, axis] = np.where(side < dim, boxes.upper[row, axis], -np.inf)
    upper[term, axis] = np.where(side < dim, np.inf, boxes.lower[row, axis])
    pieces, sizes = replace(boxes.rows(row), lower=lower, upper=upper), np.ones(len(row))
    allowed = 0.9 * rtol / np.sqrt(np.bincount(row, minlength=count))[row]
    rest = np.where(slight & (rank > 0), tails, 0).sum(axis=1) / 2
    unit, rtols = np.where(largest > 0, largest, 1.0), np.full(len(row), 0.05)
    for stream in seed.spawn(2):  # a rough pass shares out the tolerance
        value, error = integrate_boxes(rtols, max_points, pieces, stream, monitor).T
        sizes = np.exp(value - np.log(unit[row]))
        total = (largest + rest) / unit + np.bincount(row, sizes, count)
        spreads = sizes * np.minimum(error, 1.0)
        if (error <= 1e-9).all():
            break
        rtols = np.minimum(allowed * total[row] / np.maximum(1.1 * sizes, 1e-300), 0.05)
    error = np.sqrt(np.bincount(row, spreads**2, count) + (rest / unit) ** 2 + (1e-13 * total) ** 2)
    return np.column_stack(_from_complement(total * unit, error * unit))


def by_complement(
    rtol: float, max_points: int, boxes: Boxes, seed: np.random.SeedSequence, monitor: Monitor
) -> Array:
    """(row, 2): the log-probability and its error, for boxes with no observed cell."""
    if splits_well(boxes.cov):
        return _by_first_crossing(rtol, max_points, boxes, seed, monitor)
    values, vectors = np.linalg.eigh(boxes.cov)
    roots, rng = vectors * np.sqrt(values.clip(0))[:, None], generator(seed)
    out = np.empty((len(boxes.mean), 2))
    for row, (mean, lower, upper) in enumerate(zip(boxes.mean, boxes.lower, boxes.upper)):
        union = Union(Form.box(mean, roots[row % len(roots)], lower, upper, boxes.df), rng, Monitor())
        budget = min(max_points * len(union.depths), union.affordable)  # for each bound, as when split
        for _ in range(40):
            out[row, 0], out[row, 1], used, _ = union.refine()
            monitor.tick()
            if out[row, 1] <= error_wanted(out[row, 0], rtol) or 2 * used > budget:
                break
    return out

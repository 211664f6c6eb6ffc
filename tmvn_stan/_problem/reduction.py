"""From a Problem to its Form, and back: linear maps, equalities, rank and repeated rows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from .._base.errors import EmptyRegionError
from .._base.types import Array, Indices
from .covariance import lower_inverse
from .form import Form
from .polytope import find_interior
from .statement import Problem

_ROUNDING = 1e-13  # relative differences up to this are taken for rounding
_NO_SPREAD = 1e-11  # a row this small, beside the spread of its terms, is constant
_DEPENDENT = 1e-7  # the sine of a row's angle to the others, under which it is no variable of its own


@dataclass(frozen=True, eq=False)
class Reduction:
    """A problem as x = centre + basis (w - form.mean); x = w if `basis` is None."""

    problem: Problem
    form: Form
    centre: Array
    basis: Array | None
    rows: Indices  # the constraint row that each leading variable of w stands for
    rank: int  # the dimension of the support

    @property
    def conditioned(self) -> bool:
        """Whether equalities took a dimension away, which leaves the region no probability."""
        return self.rank < self.problem.root.shape[1]

    @property
    def loadings(self) -> Array:
        return np.eye(self.form.dim) if self.basis is None else self.basis

    @property
    def moving(self) -> np.ndarray:
        """Which coordinates are not constant."""
        if self.basis is None:
            return np.ones(self.form.dim, dtype=bool)
        spread = np.linalg.norm(self.basis @ self.form.root, axis=1)
        return spread > _NO_SPREAD * np.linalg.norm(self.problem.root, axis=1)

    def restore(self, w: Array) -> Array:
        """Points of the form, in the caller's coordinates."""
        if self.basis is None:
            return w
        x = self.centre + (w - self.form.mean) @ self.basis.T
        if self.problem.D is None:
            np.clip(x, self.problem.lower, self.problem.upper, out=x)
        return x


def _empty(problem: Problem, rows: Iterable[int], flat: bool = False) -> EmptyRegionError:
    labels = problem.row_labels
    names = [str(row) if labels is None else repr(labels[row]) for row in sorted(set(map(int, rows)))]
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    where = f"row{'s' * (len(names) > 1)} {listed} of {'the bounds' if problem.D is None else 'D'}"
    if flat:
        return EmptyRegionError(
            f"The region has no volume: {where} can hold only on their boundary. "
            "Widen them, or state each equality as a row with lower == upper."
        )
    singular = " on the support of the singular Sigma" if problem.root.shape[1] < problem.dim else ""
    return EmptyRegionError(f"The region is empty: no point satisfies {where}{singular}. Widen or drop one.")


class _Reducer:
    """x = centre + root z, with the rows that are still to be dealt with."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.centre, self.root, self.df = problem.mu, problem.root, problem.df
        self.D, self.lower, self.upper = problem.rows, problem.lower.copy(), problem.upper.copy()
        self.live = np.arange(len(self.D))
        self.lower_source, self.upper_source = self.live.copy(), self.live.copy()
        self.equalities: list[int] = []
        self.spread = np.abs(self.D) @ np.linalg.norm(self.root, axis=1)

    def normals(self, rows: Indices) -> tuple[Array, Array]:
        """The rows' unit normals in z, and their lengths."""
        normals = self.D[rows] @ self.root
        lengths = np.linalg.norm(normals, axis=1)
        return normals / np.where(lengths > 0, lengths, 1)[:, None], lengths

    def sources(self, rows: Iterable[int]) -> list[int]:
        return [int(source[row]) for row in rows for source in (self.lower_source, self.upper_source)]

    def conflict(self, rows: list[int], flat: bool = False) -> EmptyRegionError:
        return _empty(self.problem, rows + self.equalities, flat)

    def drop_constant_rows(self) -> None:
        constant = self.normals(self.live)[1] <= _NO_SPREAD * self.spread[self.live]
        for row in self.live[constant]:
            value = self.D[row] @ self.centre
            slack = _NO_SPREAD * (np.abs(self.D[row]) @ (np.abs(self.centre) + np.abs(self.problem.mu)))
            if self.equalities:
                slack += _ROUNDING * self.spread[row]
            if not self.lower[row] - slack <= value <= self.upper[row] + slack:
                raise self.conflict(self.sources([row]))
        self.live = self.live[~constant]

    def condition(self) -> None:
        """Condition on a largest independent set of the equalities; the others turn constant."""
        rows = self.live[self.lower[self.live] == self.upper[self.live]]
        normals, lengths = self.normals(rows)
        rotation, triangle, pivots = linalg.qr(normals.T, pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > _NO_SPREAD).sum())
        gaps = ((self.lower[rows] - self.D[rows] @ self.centre) / lengths)[pivots[:rank]]
        fixed = linalg.solve_triangular(triangle[:rank, :rank], gaps, trans="T")
        self.centre = self.centre + self.root @ (rotation[:, :rank] @ fixed)
        self.root = self.root @ rotation[:, rank:]
        if math.isfinite(self.df):
            growth = math.sqrt((self.df + fixed @ fixed) / (self.df + rank))
            self.root, self.spread, self.df = self.root * growth, self.spread * growth, self.df + rank
        self.equalities += self.sources(rows[pivots[:rank]])
        self.live = np.setdiff1d(self.live, rows[pivots[:rank]])

    def merge_parallel_rows(self) -> None:
        """Of rows that bound one direction keep the first, with the tightest of their bounds."""
        normals, lengths = self.normals(self.live)
        keys = np.abs(normals @ np.random.default_rng(0).standard_normal(normals.shape[1]))
        order = np.argsort(keys)
        kept = np.ones(len(order), dtype=bool)
        for group in np.split(order, np.flatnonzero(np.diff(keys[order]) > 1e-11) + 1):
            for other in np.sort(group)[1:]:
                first = group.min()
                sign = math.copysign(1, normals[first] @ normals[other])
                if np.abs(normals[first] - sign * normals[other]).max() < _ROUNDING:
                    self.absorb(self.live[first], self.live[other], sign * lengths[first] / lengths[other])
                    kept[other] = False
        self.live = self.live[kept]

    def absorb(self, row: int, other: int, ratio: float) -> None:
        shift = (self.D[row] - ratio * self.D[other]) @ self.centre
        ends = [(self.lower[other], self.lower_source[other]), (self.upper[other], self.upper_source[other])]
        (low, low_source), (high, high_source) = ends if ratio > 0 else ends[::-1]
        if ratio * low + shift > self.lower[row]:
            self.lower[row], self.lower_source[row] = ratio * low + shift, low_source
        if ratio * high + shift < self.upper[row]:
            self.upper[row], self.upper_source[row] = ratio * high + shift, high_source
        width = self.upper[row] - self.lower[row]
        if math.isfinite(width):
            slack = 0.1 * _ROUNDING * (abs(self.lower[row]) + np.abs(self.D[row]) @ np.abs(self.centre))
            if width < -slack:
                raise self.conflict(self.sources([row]))
            if width <= slack:
                self.upper[row] = self.lower[row]

    def choose_variables(self) -> tuple[Indices, Indices]:
        """Split the rows into independent ones, which become the box, and cuts. Tight rows come first."""
        rows = self.live
        if len(rows) == 0:
            return rows, rows
        normals, lengths = self.normals(rows)
        if len(rows) <= normals.shape[1]:
            triangle = linalg.qr(normals.T, mode="r", pivoting=True)[0]
            if np.abs(np.diag(triangle)).min() > _DEPENDENT:
                return rows, rows[:0]
        bounded = np.isfinite(self.lower[rows]) | np.isfinite(self.upper[rows])
        rows, normals, lengths = rows[bounded], normals[bounded], lengths[bounded]
        if len(rows) == 0:
            return rows, rows
        a, b = ((bound[rows] - self.D[rows] @ self.centre) / lengths for bound in (self.lower, self.upper))
        log_mass = np.minimum(special.log_ndtr(np.minimum(b, -a)), np.log(np.maximum(b - a, 1e-300)))
        priority = np.minimum(1 - log_mass, 30)
        triangle, pivots = linalg.qr(normals.T * priority, mode="r", pivoting=True)
        sines = np.abs(np.diag(triangle)) / priority[pivots[: min(triangle.shape)]]
        rank = int(np.cumprod(sines > _DEPENDENT).sum())
        return np.sort(rows[pivots[:rank]]), np.sort(rows[pivots[rank:]])

    def finish(self) -> Reduction:
        rank = self.root.shape[1]
        if rank == 0:  # a single point: one free variable that moves nothing
            self.root = np.zeros((len(self.centre), 1))
        box, cut = self.choose_variables()
        size, count = self.root.shape[1], len(box)
        rotation, factor = np.eye(size), np.eye(size)
        if count:
            rotation, triangle = linalg.qr((self.D[box] @ self.root).T)
            signs = np.sign(np.diag(triangle))
            rotation[:, :count] *= signs
            factor[:count, :count] = triangle[:count].T * signs
        basis = self.root @ rotation @ lower_inverse(factor)
        mean, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
        mean[:count], lower[:count], upper[:count] = (
            self.D[box] @ self.centre,
            self.lower[box],
            self.upper[box],
        )
        cuts, at_centre = self.D[cut] @ basis, self.D[cut] @ self.centre
        # Rounding must not tie a cut to variables that it does not involve.
        shares = np.abs(cuts) * np.linalg.norm(factor, axis=1)
        cuts[shares < _ROUNDING * shares.sum(axis=1, keepdims=True)] = 0
        cut_bounds = self.lower[cut] - at_centre, self.upper[cut] - at_centre
        form = Form(mean, factor, lower, upper, self.df, cuts, *cut_bounds)
        if len(cut):
            found = find_interior(form)
            if found.point is None:
                rows = np.concatenate([box, np.full(size - count, -1), cut])
                blamed = [*self.lower_source[rows[found.lower]], *self.upper_source[rows[found.upper]]]
                raise self.conflict(blamed, found.flat)
            form = replace(form, inside=found.point)
        return Reduction(self.problem, form, self.centre, basis, box, rank)


def reduce_problem(problem: Problem) -> Reduction:
    """Raises EmptyRegionError if the constraints leave no volume."""
    full_rank = problem.root.shape[1] == problem.dim
    if problem.D is None and full_rank and (problem.lower < problem.upper).all():
        form = Form.box(problem.mu, problem.root, problem.lower, problem.upper, problem.df)
        return Reduction(problem, form, problem.mu, None, np.arange(problem.dim), problem.dim)
    reducer = _Reducer(problem)
    for _ in range(problem.dim + 1):  # each pass but the last removes a dimension
        reducer.drop_constant_rows()
        reducer.merge_parallel_rows()
        if (reducer.lower[reducer.live] < reducer.upper[reducer.live]).all():
            break
        reducer.condition()
    return reducer.finish()

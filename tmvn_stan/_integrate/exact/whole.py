"""Splitting a box into independent parts with a structure each, and putting their integrals together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._base.types import Array, Indices
from ..._kernels.boxes.quadrature import QUADRATURE_ERROR
from ..._results.estimate import Estimate
from .chain import as_chain
from .mixing import MIXTURE_ERROR, over_mixing
from .one_factor import as_one_factor
from .part import Part
from .small import MOST_SMALL, SmallBlocks, as_small_blocks
from .standard import Standard, room_within

_UNRELATED = 1e-14
_NEAR_ONE = 0.1  # the sum of the variables' tails, under which a complement is integrated
_UNDERFLOW = 38.0  # sds


def _blocks(correlation: Array) -> list[Indices]:
    related = np.abs(correlation) > _UNRELATED
    if related[0].all():
        return [np.arange(len(related))]
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(related, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def split(box: Standard) -> tuple[list[Part], list[Indices]]:
    """The parts that quadrature can take, and the independent blocks that it cannot."""
    blocks = _blocks(box.correlation)
    small = [block for block in blocks if len(block) <= MOST_SMALL]
    parts: list[Part] = []
    left: list[Indices] = []
    if small:
        together = as_small_blocks(box, small)
        if together:
            parts.append(together)
        else:
            left += small
    for block in blocks:
        if len(block) > MOST_SMALL:
            own = box if len(blocks) == 1 else box.select(block)
            part = as_one_factor(own) or as_chain(own)
            if part:
                parts.append(part)
            else:
                left.append(block)
    return parts, left


@dataclass(frozen=True)
class Whole:
    """Parts that are independent, for the Student-t given its mixing variable."""

    parts: list[Part]
    lower: Array
    upper: Array
    df: float

    @cached_property
    def room(self) -> float:
        return room_within(self.lower, self.upper)

    def _log_inside(self, _: Indices, scales: Array, rtols: Array) -> Array:
        return np.sum([part.log_probabilities(scales, rtols) for part in self.parts], axis=0)

    def _log_outside(self, rows: Indices, scales: Array, rtols: Array) -> Array:
        tails = special.ndtr(np.outer(scales, np.append(self.lower, -self.upper)))
        is_near = tails.sum(axis=1) < _NEAR_ONE
        inside = np.zeros(len(scales))
        inside[~is_near] = self._log_inside(rows[~is_near], scales[~is_near], rtols[~is_near])
        for place in np.flatnonzero(is_near & (scales * self.room < _UNDERFLOW)):
            inside[place] = sum(part.log_near_one(scales[place], rtols[place]) for part in self.parts)
        with np.errstate(divide="ignore"):
            return np.log(-np.expm1(inside))

    def _log_probability(self, by_complement: bool) -> tuple[float, float]:
        given = self._log_outside if by_complement else self._log_inside
        bounds = np.append(self.lower, self.upper)
        if math.isinf(self.df) or not bounds[np.isfinite(bounds)].any():  # a cone ignores the scale
            error = QUADRATURE_ERROR
            (value,) = given(np.zeros(1, np.intp), np.ones(1), np.array([error])).tolist()
        else:
            error = MIXTURE_ERROR
            depth = self.room if by_complement else max(-self.room, 0.0)
            (value,) = over_mixing(given, np.array([self.df]), np.array([depth])).tolist()
        rounding = 1e-14 + max(part.rounding for part in self.parts)
        error = max(error, rounding * min(abs(value), 1e300))
        if not by_complement:
            return min(value, 0.0), error
        outside = min(math.exp(value), 0.5)
        return math.log1p(-outside) + 0.0, 10 * error * outside / (1 - outside)

    @property
    def method(self) -> str:
        (first, *others) = self.parts
        is_split = others or (isinstance(first, SmallBlocks) and len(self.lower) > MOST_SMALL)
        structure = "independent blocks" if is_split else first.method
        return f"quadrature ({structure})" if structure else "quadrature"

    def log_probability(self, near_one_rtol: float | None) -> Estimate | None:
        """None if some quadrature cannot vouch for itself. Near 1, the complement's error may be set."""
        largest_tail = float(special.stdtr(min(self.df, 1e15), -self.room))
        by_complement = (
            near_one_rtol is not None and largest_tail < _NEAR_ONE and largest_tail * near_one_rtol < 1e-9
        )
        value, error = self._log_probability(by_complement)
        if by_complement and value < math.log(0.9):
            value, error = self._log_probability(False)
        return Estimate(value, error, self.method) if math.isfinite(value) else None

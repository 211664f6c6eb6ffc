"""Variables that are independent given one normal factor (Dunnett and Sobel 1955)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._kernels.boxes.sections import CROSSED, INDEPENDENT, Sections, log_inside, log_outside
from .part import LEAST_VARIANCE, ROUNDING
from .standard import Standard, room_within


@dataclass(frozen=True)
class OneFactor:
    sections: Sections
    room: float
    rounding: float
    method = "one factor"

    def _scaled(self, kind: int, scale: float) -> Sections:
        names = "origin", "start", "stop", "lower", "upper", "width"
        scaled = {name: scale * getattr(self.sections, name) for name in names}
        return self.sections._replace(kind=kind, **scaled)

    def log_probabilities(self, scales: Array, rtols: Array) -> Array:
        jobs = zip(scales.tolist(), rtols.tolist())
        return np.array([log_inside(self._scaled(INDEPENDENT, scale), rtol) for scale, rtol in jobs])

    def log_near_one(self, scale: float, rtol: float) -> float:
        sections = self._scaled(CROSSED, scale)
        beyond = (math.erfc(-sections.start / math.sqrt(2)) + math.erfc(sections.stop / math.sqrt(2))) / 2
        return math.log1p(-beyond - math.exp(log_outside(sections, scale * self.room, rtol)))


def _loadings(correlation: Array) -> Array | None:
    """From the three most strongly tied variables, which rounding disturbs least."""
    ties = np.abs(correlation)
    np.fill_diagonal(ties, 0.0)
    first, second = np.unravel_index(ties.argmax(), ties.shape)
    third = (ties[first] * ties[second]).argmax()
    if ties[first, third] < ties[second, third]:
        first, second = second, first
    if ties[first, third] * ties[second, third] == 0:
        return None
    square = correlation[first, second] * correlation[first, third] / correlation[second, third]
    if not 0 < square < 1 + ROUNDING:
        return None
    loadings = correlation[first] / math.sqrt(square)
    loadings[first] = math.sqrt(square)
    return loadings


def as_one_factor(box: Standard) -> OneFactor | None:
    loadings = _loadings(box.correlation)
    if loadings is None:
        return None
    misses = np.abs(box.correlation - np.outer(loadings, loadings))
    np.fill_diagonal(misses, 0.0)
    misfit = float(misses.max())
    variances = (1 - loadings) * (1 + loadings)
    hub = int(variances.argmin())
    has_hub = abs(variances[hub]) < 10 * misfit + 1e-14  # one variable is the factor itself
    others = np.flatnonzero((np.arange(len(loadings)) != hub) | ~has_hub)
    if misfit > ROUNDING or variances[others].min() < LEAST_VARIANCE:
        return None
    room = room_within(box.lower, box.upper)
    origin, start, stop = 0.0, -math.inf, math.inf
    if has_hub:
        loadings = loadings * np.sign(loadings[hub])
        start, stop = float(box.lower[hub]), float(box.upper[hub])
        if box.width[hub] < 1 and room <= 0:
            origin, start, stop = start, 0.0, float(box.width[hub])
    shift = loadings * origin
    table = np.array([loadings, box.lower - shift, box.upper - shift, box.width])[:, others]
    table /= np.sqrt(variances[others])
    # Variables that differ by rounding alone are integrated once.
    table = table[:, np.lexsort(np.arcsinh(table).round(6))]
    is_new = np.append(True, ~np.isclose(table[:, 1:], table[:, :-1], rtol=1e-13, atol=0).all(axis=0))
    counts = np.bincount(np.cumsum(is_new) - 1).astype(float)
    slope, lower, upper, width = np.ascontiguousarray(table[:, is_new])
    sections = Sections(INDEPENDENT, origin, start, stop, slope, lower, upper, width, counts, 0.0)
    return OneFactor(sections, room, (misfit + 2e-16) / variances[others].min())

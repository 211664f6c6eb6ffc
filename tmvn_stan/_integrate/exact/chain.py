"""Variables that, in some order, each depend on the earlier ones through the last alone."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._base.types import Array, Indices
from ..._kernels.boxes.markov import Chain, filtered
from ..._kernels.boxes.quadrature import QUADRATURE_ERROR
from .part import LEAST_VARIANCE, ROUNDING
from .standard import Standard, room_within

_SUMMING = 1e-13  # the relative rounding of the log-probability
_THINNEST = 1e6  # a bound over its interval's width
_STEP_ERROR = 0.15  # the most that one step loses, in units of exp(-depth)
_MOST_CHECKS = 3
_DEEPER = 3.0  # by which a second quadrature checks the first


@dataclass(frozen=True)
class MarkovChain:
    chain: Chain
    rounding: float
    method = "Markov chain"

    def _scaled(self, scale: float) -> Chain:
        return self.chain._replace(lower=scale * self.chain.lower, upper=scale * self.chain.upper)

    def _depth(self, rtol: float) -> float:
        """The steps' errors add up, and have one sign."""
        return math.log(max(_STEP_ERROR * len(self.chain.sd), 1.0) / rtol)

    def _checked(self, chain: Chain, rtol: float) -> float:
        """The deeper of the first two quadratures in a row that agree; NaN if none do."""
        depth = self._depth(rtol)
        last = filtered(chain, depth)[0]
        for _ in range(_MOST_CHECKS):
            depth += _DEEPER
            value = filtered(chain, depth)[0]
            if math.isnan(value) or abs(value - last) < rtol + _SUMMING * abs(value):
                return value
            last = value
        return math.nan

    def log_probabilities(self, scales: Array, rtols: Array) -> Array:
        out = np.empty(len(scales))
        for place, (scale, rtol) in enumerate(zip(scales.tolist(), rtols.tolist())):
            chain = self._scaled(scale)
            if rtol <= QUADRATURE_ERROR:
                out[place] = self._checked(chain, rtol)
            else:
                out[place] = filtered(chain, self._depth(rtol))[0]
        return out

    def log_near_one(self, scale: float, rtol: float) -> float:
        """The sum over steps of the log chance that a path still inside stays so."""
        chain = self._scaled(scale)
        room = room_within(chain.lower, chain.upper)
        value, grid = filtered(chain, self._depth(rtol) + _DEEPER + room**2 / 2)
        if math.isnan(value):
            return value
        steps = np.repeat(np.arange(1, len(chain.sd)), np.diff(grid.starts)[:-1])
        masses = np.exp(grid.log_masses[: len(steps)])
        centres = chain.weight[steps] * grid.nodes[: len(steps)]
        leaving = special.ndtr((chain.lower[steps] - centres) / chain.sd[steps])
        leaving += special.ndtr((centres - chain.upper[steps]) / chain.sd[steps])
        hazards = np.bincount(steps, masses * leaving)[1:] / np.bincount(steps, masses)[1:]
        first = special.ndtr(chain.lower[0]) + special.ndtr(-chain.upper[0])
        return float(np.log1p(-np.append(hazards, first)).sum())


def _has_a_middle(correlation: Array) -> bool:
    """Whether one of the first three lies between the other two, as any three of a chain do."""
    one, other, third = correlation[0, 1], correlation[0, 2], correlation[1, 2]
    misses = one - other * third, other - one * third, third - one * other
    return min(map(abs, misses)) < 4 * ROUNDING


def _path(correlation: Array) -> Indices:
    """Correlations fall along a chain, so each end's next is the one most like it."""
    ties = np.abs(correlation)
    path = deque([0])
    ties[:, 0] = -1.0
    for _ in range(len(ties) - 1):
        left = int(ties[path[0]].argmax())
        right = int(ties[path[-1]].argmax())
        if ties[path[0], left] > ties[path[-1], right]:
            path.appendleft(left)
            ties[:, left] = -1.0
        else:
            path.append(right)
            ties[:, right] = -1.0
    return np.array(path)


def chain_of(weights: Array, sd: Array, lower: Array, upper: Array, misfit: float) -> MarkovChain | None:
    """For variables of unit variance, in order."""
    # The quadrature takes a width as a difference.
    with np.errstate(invalid="ignore"):
        thinness = np.nan_to_num(np.abs(lower) / (upper - lower)).max()
    if not sd.min() ** 2 >= LEAST_VARIANCE or thinness > _THINNEST:
        return None
    return MarkovChain(
        Chain(weights, sd, lower, upper), _SUMMING + 2e-16 * thinness + (misfit + 2e-16) / sd.min() ** 2
    )


def series_of(diagonal: Array, beside: Array) -> tuple[Array, Array, Array]:
    """From a tridiagonal precision: the standardised chain's weights and innovations' sds; and the sds."""
    pivots = diagonal.tolist()
    for t in range(len(pivots) - 2, -1, -1):
        pivots[t] -= beside[t] ** 2 / pivots[t + 1]
    weights = np.append(0.0, -beside) / pivots
    variances = 1 / np.array(pivots)
    for t in range(1, len(pivots)):
        variances[t] += weights[t] ** 2 * variances[t - 1]
    sds = np.sqrt(variances)
    return weights * np.roll(sds, 1) / sds, np.array(pivots) ** -0.5 / sds, sds


def as_chain(box: Standard) -> MarkovChain | None:
    if not _has_a_middle(box.correlation):
        return None
    box = box.select(_path(box.correlation))
    weights = np.append(0.0, np.diag(box.correlation, 1))
    misfit = float(np.abs(np.tril(box.correlation[1:] - weights[1:, None] * box.correlation[:-1])).max())
    if misfit > ROUNDING:
        return None
    sd = np.sqrt(((1 - weights) * (1 + weights)).clip(0))
    return chain_of(weights, sd, box.lower, box.upper, misfit)

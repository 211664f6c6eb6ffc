"""Whether Markov chains have mixed, and what to tell the user if not."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.types import Array
from .._kernels.chains.mixing import rhat_and_tau

RHAT_LIMIT = 1.01
LEAST_ESS = 400
_FEW_COORDINATES = 30
_FALSE_ALARM = 0.003


@dataclass(frozen=True)
class Mixing:
    """The worst figures over the coordinates, and the limits that they are held to."""

    rhat: float
    ess: float
    typical_tau: float  # a high quantile of the autocorrelation times, steadier than the worst
    rhat_limit: float = RHAT_LIMIT
    least_ess: float = LEAST_ESS

    @property
    def faults(self) -> list[str]:
        faults = []
        if not self.rhat <= self.rhat_limit:
            faults.append(f"R-hat is about {self.rhat:.3f}, above {self.rhat_limit:.4g}")
        if not self.ess >= self.least_ess:
            faults.append(f"the least ESS is about {self.ess:.0f}, below {self.least_ess:.0f}")
        return faults

    @property
    def is_ample(self) -> bool:
        return self.rhat <= 1 + 0.7 * (self.rhat_limit - 1) and self.ess >= 2 * self.least_ess


def limits(coordinates: int, chains: int, usual_ess: float) -> tuple[float, float]:
    """For R-hat and the ESS. The worst of many sound coordinates looks poor by chance alone."""
    if coordinates <= _FEW_COORDINATES or not usual_ess >= LEAST_ESS:
        return RHAT_LIMIT, LEAST_ESS
    halves = 2 * chains
    # Over the half chains' means, 2 ESS (R-hat - 1) / halves is about a reduced chi-square.
    chance = (
        special.chdtri(halves - 1, _FALSE_ALARM / (2 * coordinates)) / (halves - 1) * halves / (2 * usual_ess)
    )
    scatter = 1 + 0.25 * math.log(coordinates / _FEW_COORDINATES)
    return max(RHAT_LIMIT, round(1 + chance, 3)), LEAST_ESS / scatter


def varying(draws: Array) -> np.ndarray:
    """The coordinates that are not constant."""
    return np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws[0, 0])


def _typical(taus: Array) -> float:
    if len(taus) == 0:
        return 1.0
    # A few very slow coordinates are no noise, and must count.
    return float(max(np.sort(taus)[int(0.8 * len(taus))], taus.max() / 3))


def assess(draws: Array, moving: np.ndarray | slice = slice(None)) -> Mixing:
    """`draws` is (chain, draw, dim); `moving` picks the coordinates that are not constant by design."""
    chains, length, dim = draws.shape
    if length < 4:
        return Mixing(math.nan, 0.0, math.inf)
    few = np.sort(draws[:, :: max(1, chains * length // 48)].reshape(-1, dim), axis=0)
    low, middle, high = (few[len(few) * quarter // 4] for quarter in (1, 2, 3))
    per_scale = 0.25 / np.where(high > low, high - low, 1.0)
    figures = rhat_and_tau(np.ascontiguousarray(draws), middle, per_scale)[:, moving]
    rhat, tau, folded_tau = figures.max(axis=1, initial=0.3)
    typical, total = _typical(figures[1]), chains * length
    usual = (
        total / max(float(np.quantile(figures[1:].max(axis=0), 0.8, method="nearest")), 1.0)
        if figures.size
        else math.inf
    )
    return Mixing(rhat, total / max(tau, folded_tau), typical, *limits(figures.shape[1], chains, usual))

"""Whether Markov chains have mixed, and what to tell the user if not."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._kernels.mixing import rhat_and_tau

RHAT_LIMIT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True)
class Mixing:
    """The worst figures over the coordinates."""

    rhat: float
    ess: float
    typical_tau: float  # a high quantile of the autocorrelation times, steadier than the worst

    @property
    def faults(self) -> list[str]:
        faults = []
        if not self.rhat <= RHAT_LIMIT:
            faults.append(f"R-hat is about {self.rhat:.3f}, above {RHAT_LIMIT}")
        if not self.ess >= LEAST_ESS:
            faults.append(f"the least ESS is about {self.ess:.0f}, below {LEAST_ESS}")
        return faults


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
    return Mixing(rhat, chains * length / max(tau, folded_tau), _typical(figures[1]))

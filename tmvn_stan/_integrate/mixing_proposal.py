"""Where to draw a sparse Student-t's mixing variable: from its density times the box's probability there."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._base.types import Array
from .._kernels.scalar.mixture import log_mixing_density

_FIRST_NODES = (0.0, -0.5, -1.5, -3.0, -6.0, 1.0)
_MOST_ADDED_NODES = 20
_LEAST_DOUBT = 0.002


def mixing_proposal(
    log_probability: Callable[[float], float], df: float, rtol: float
) -> tuple[Array, Array, float]:
    """A grid of the log mixing variable, each cell's probability, and the share that may be misplaced.

    `log_probability` gives the box's at a mixing variable, up to a constant. It is costly, so it is
    interpolated between a few nodes. The *doubt* is how far a curve and straight lines through them disagree,
    and each new node goes where that is greatest.
    """
    from scipy.interpolate import PchipInterpolator

    spread = min(1.0, 3 / math.sqrt(df))  # of the log mixing variable
    far_tail = np.linspace(-8 - 25 / df, -8, 200, endpoint=False)
    grid = spread * np.concatenate([far_tail, np.linspace(-8, 2.5, 8000)])
    middles = (grid[1:] + grid[:-1]) / 2
    log_prior = np.array([log_mixing_density(each, df) for each in middles]) + np.log(np.diff(grid))
    known = {spread * node: log_probability(math.exp(spread * node)) for node in _FIRST_NODES}
    for _ in range(_MOST_ADDED_NODES):
        nodes, logs = np.array(sorted(known.items())).T
        curved = log_prior + PchipInterpolator(np.exp(nodes), logs)(np.exp(middles.clip(None, nodes[-1])))
        straight = log_prior + np.interp(np.exp(middles), np.exp(nodes), logs)
        total = np.logaddexp.reduce(curved)
        shares = np.exp(np.minimum(curved - total, 0))
        doubts = np.abs(shares - np.exp(np.minimum(straight - total, 0)))
        if doubts.sum() < max(rtol, _LEAST_DOUBT):
            break
        gap = np.searchsorted(nodes, middles)  # between which two nodes each cell lies
        in_worst_gap = np.where(gap == np.bincount(gap, doubts).argmax(), doubts, 0)
        node = float(middles @ in_worst_gap / in_worst_gap.sum())
        known[node] = log_probability(math.exp(node))
    return grid, shares / shares.sum(), float(doubts.sum())

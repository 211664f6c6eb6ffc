"""Observed and replicated values, recorded alike, so that a predictive check of a true model passes."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array, Rng
from ..._tables.outcomes.cells import Cells
from ..priors.rough_fit import recorded_values


def as_recorded(values: Array, cells: Cells) -> Array:
    """`values` with each censored cell at its limit, and each interval at its middle."""
    return np.where(np.isnan(values), recorded_values(cells.lower, cells.upper), values)


def _ceilings(lower: Array, upper: Array, rng: Rng) -> Array:
    """For one outcome's known cells, the value at which each would have been censored from above.

    A censored cell has its own. Any other draws one, beyond its value, from the Kaplan-Meier estimate.
    """
    is_censored = np.isinf(upper)
    limits, counts = np.unique(lower[is_censored], return_counts=True)
    ends = np.where(is_censored, lower, upper)
    at_risk = len(ends) - np.searchsorted(np.sort(ends), limits)
    survival = np.append(1.0, np.cumprod(1 - counts / at_risk))
    reached = survival[np.searchsorted(limits, ends)] * (1 - rng.random(len(ends)))
    drawn = np.append(limits, np.inf)[np.searchsorted(-survival[1:], -reached, side="right")]
    return np.where(is_censored, lower, np.maximum(drawn, ends))


def estimated_limits(cells: Cells, has_sigma: np.ndarray, rng: Rng) -> tuple[Array, Array]:
    """Each cell's floor and ceiling, as far as the censored cells of its outcome show them."""
    floor = np.full(cells.lower.shape, -np.inf)
    ceiling = np.full(cells.lower.shape, np.inf)
    is_known = ~cells.is_missing
    for k in np.flatnonzero(has_sigma & (is_known & (cells.lower < cells.upper)).any(axis=0)):
        rows = is_known[:, k]
        lower = cells.lower[rows, k]
        upper = cells.upper[rows, k]
        ceiling[rows, k] = _ceilings(lower, upper, rng)
        floor[rows, k] = -_ceilings(-upper, -lower, rng)
    return floor, ceiling


def record_alike(replicates: Array, cells: Cells, limits: tuple[Array, Array]) -> None:
    """In place, for `replicates` as (chain, draw, row, outcome).

    A replicate stops at its cell's limits, and is missing where the cell is. That of an interval goes to the
    middle of its step, on a grid that continues the interval.
    """
    if np.isfinite(limits).any():
        np.clip(replicates, *limits, out=replicates)
    width = cells.upper - cells.lower
    is_interval = np.isfinite(width) & (width > 0)
    start, width = cells.lower[is_interval], width[is_interval]
    floor, ceiling = (each[is_interval] for each in limits)
    places = np.flatnonzero(is_interval)
    for index in np.ndindex(replicates.shape[:2]) if len(places) else ():  # a draw's arrays stay in the cache
        values = replicates[index].take(places)
        middles = start + width * (np.floor((values - start) / width) + 0.5)
        replicates[index].put(places, np.where((floor < values) & (values < ceiling), middles, values))
    replicates[..., cells.is_missing] = np.nan

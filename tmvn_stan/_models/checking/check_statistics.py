"""The statistics of the predictive checks. Each takes the data and then the replicates, as (set, cell)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads ndimage on first use

from ..._base.types import Array, Indices

Statistic = tuple[Sequence[Any], Array]  # its points, and its values as (set, point)
_DENSITY_BINS, _SURVIVAL_POINTS, _MOST_BARS, _MOST_LAGS = 200, 60, 30, 10


def _tallies(bins: Indices, weights: Array, count: int) -> Array:
    """(set, bin)"""
    flat = (bins + count * np.arange(len(bins))[:, None]).ravel()
    return np.asarray(
        np.bincount(flat, np.broadcast_to(weights, bins.shape).ravel(), count * len(bins)), float
    ).reshape(-1, count)


def _span(values: Array) -> tuple[float, float]:
    """The data's range, widened for the replicates, though not by much."""
    low, high = float(values[0].min()), float(values[0].max())
    width = high - low or max(abs(high), 1.0)
    least, most = np.quantile(values[1:20], (0.002, 0.998))
    return max(min(low, least), low - width) - 0.03 * width, min(max(high, most), high + width) + 0.03 * width


def densities(values: Array, weights: Array, is_counted: np.ndarray) -> Statistic:
    """By a normal kernel. Cells that are not counted, such as censored ones, leave the area short of 1."""
    low, high = _span(values)
    width = (high - low) / _DENSITY_BINS
    bins = np.floor((values - low) / width).clip(-1, _DENSITY_BINS).astype(np.intp) + 1
    heights = _tallies(bins, weights * is_counted, _DENSITY_BINS + 2)[:, 1:-1] / (weights.sum() * width)
    seen = values[0][is_counted[0]] if is_counted[0].sum() > 1 else values[0]
    first, third = np.quantile(seen, (0.25, 0.75))
    bandwidth = 0.9 * min(seen.std(), (third - first) / 1.34 or np.inf) * len(seen) ** -0.2
    smooth = scipy.ndimage.gaussian_filter1d(heights, max(bandwidth / width, 1.0), mode="constant")
    return list(low + width * (np.arange(_DENSITY_BINS) + 0.5)), smooth


def shares(codes: Indices, weights: Array, labels: Sequence[Any]) -> Statistic:
    """Of each label. A greater code has none."""
    return labels, _tallies(codes, weights / weights.sum(), len(labels) + 1)[:, :-1]


def survival(values: Array, weights: Array, is_above: np.ndarray) -> Statistic:
    """Kaplan and Meier's estimate of the chance of exceeding each point. `is_above` marks the censored."""
    events = values[0][~is_above[0]] if not is_above[0].all() else values[0]
    points = np.linspace(values[0].min(), events.max(), _SURVIVAL_POINTS)
    curves = np.empty((len(values), len(points)))
    for curve, own, is_censored in zip(curves, values, is_above):
        order = np.lexsort((is_censored, own))
        at_risk = weights[order][::-1].cumsum()[::-1]
        steps = np.cumprod(1 - weights[order] * ~is_censored[order] / at_risk)
        curve[:] = np.append(1, steps)[np.searchsorted(own[order], points, side="right")]
    return list(points), curves


def calibration(cases: Array, weights: Array, trials: Array, ranking: Array) -> Statistic:
    """The share of cases in up to ten bins of the ranking. A bin's point is the share that is predicted."""
    order = np.argsort(ranking)
    below = np.cumsum((weights * trials)[order])  # a row counts as its trials would, one by one
    count = int(np.clip(np.sqrt(max(below[-1], len(ranking))) // 2, 1, 10))
    edges = ranking[order][np.searchsorted(below, below[-1] * np.arange(1, count) / count)]
    is_few = len(np.unique(ranking)) <= count
    _, bins = np.unique(ranking if is_few else np.searchsorted(edges, ranking), return_inverse=True)
    found = _tallies(np.broadcast_to(bins, cases.shape), weights * cases, bins.max() + 1)
    found /= np.bincount(bins, weights * trials).clip(1e-300)
    return list(found[1:].mean(axis=0)), found


def root_frequencies(counts: Array, weights: Array) -> Statistic:
    """The square roots of the counts' frequencies. A point is its bin's least count. The last is open."""
    least, bulk, most = np.quantile(counts[[0, -1]], (0.002, 0.75, 0.995))
    step = max(np.ceil((most - least) / _MOST_BARS), 1)
    edges = np.arange(np.floor(least), most + 2 * step, step)
    typical = min(bulk, np.quantile(counts[0], 0.75))
    if step > 1 and typical < least + 2 * step:  # even bins would pool most counts, so they grow instead
        edges = np.unique(
            np.floor(least) + np.expm1(np.linspace(0, np.log1p(most - least), _MOST_BARS)).round()
        )
    bins = (np.searchsorted(edges, counts, side="right") - 1).clip(0)
    return list(edges), np.sqrt(_tallies(bins, weights, len(edges)))


def _ranks(values: Array, is_known: np.ndarray) -> Array:
    """Among all the known cells of each set, centred; 0 for the others."""
    ranks = np.zeros(values.shape)
    ranks[:, is_known] = pd.DataFrame(values[:, is_known]).rank(axis=1).to_numpy() - (is_known.sum() + 1) / 2
    return ranks


def _correlations(products: Array, squares: Array, other_squares: Array) -> Array:
    return products / np.sqrt(squares * other_squares).clip(1e-300)


def pair_correlations(values: Array, weights: Array, names: Sequence[Any]) -> Statistic:
    """Spearman's, over the rows that have both. `values` is (set, row, outcome), and NaN where missing."""
    is_known = ~np.isnan(values[0])
    ranks = np.stack([_ranks(values[..., k], is_known[:, k]) for k in range(len(names))], axis=1)
    products = (ranks * weights) @ ranks.swapaxes(1, 2)
    squares = (ranks**2 * weights) @ is_known.astype(float)
    i, j = np.nonzero(np.triu(is_known.T.astype(float) @ is_known > 2, 1))
    labels = [(names[a], names[b]) for a, b in zip(i.tolist(), j.tolist())]
    return labels, _correlations(products[:, i, j], squares[:, i, j], squares[:, j, i])


def lag_correlations(values: Array, weights: Array) -> Statistic:
    """The same between a subject's known visits, by how many visits apart they are."""
    is_known = ~np.isnan(values[0])
    ranks = _ranks(values, is_known)[:, is_known]
    subject = np.nonzero(is_known)[0]
    lags = range(1, min(int(is_known.sum(axis=1).max()), _MOST_LAGS + 1))
    found = np.empty((len(values), len(lags)))
    for lag in lags:
        own = (subject[lag:] == subject[:-lag]) * weights[subject[lag:]]
        later, earlier = ranks[:, lag:], ranks[:, :-lag]
        found[:, lag - 1] = _correlations((later * earlier) @ own, later**2 @ own, earlier**2 @ own)
    return [f"{lag} apart" for lag in lags], found

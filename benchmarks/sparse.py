"""Sparse fields: grids beside tmvtnorm, a million sites, and Vecchia's error and probabilities."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import PeerFailed, in_new_process, least_ess, print_header, print_row, run_r, timed
from .workloads import cube_precision, grid_precision

_WATCHED = 200  # sites whose ESS is taken
_PEER_UPDATES = 3e8


def matern(reach: float, nugget: float = 0.0) -> Callable[[Array], Array]:
    """Of smoothness 3/2."""

    def kernel(points: Array) -> Array:
        distance = cdist(points, points) / reach
        return (1 + distance) * np.exp(-distance) + nugget * np.eye(len(points))

    return kernel


def divergence(cov: Array, precision: Any) -> float:
    """Kullback and Leibler's, from the normal with `cov` to that with `precision`."""
    product = precision @ cov
    return float(np.trace(product) - len(cov) - np.linalg.slogdet(product)[1]) / 2


def own_speed(precision: Any, lower: float) -> float:
    keep = np.linspace(0, precision.shape[0] - 1, _WATCHED).astype(int)
    fit, seconds = timed(
        lambda: ts.TruncatedMVN(0, precision=precision, lower=lower).sample(keep=keep, seed=1, cores=1)
    )
    return least_ess(fit.draws) / seconds


def peer_speed(precision: Any, lower: float, updates: float = _PEER_UPDATES) -> tuple[float, float]:
    """Its ESS, and its ESS a second. Thinning keeps its matrix of draws small; the first fifth is warm-up."""
    entries, size = precision.tocoo(), precision.shape[0]
    keep = np.linspace(0, size - 1, _WATCHED).astype(int)
    count = min(4000, int(4e7 / size))
    arrays = {"i": entries.row, "j": entries.col, "values": entries.data, "keep": keep, "lower": lower}
    try:
        out = run_r("sparse", 600, count=count, thin=updates // (count * size), **arrays)
    except PeerFailed:
        return math.nan, math.nan
    ess = least_ess(out[1:].reshape(1, count, -1)[:, count // 5 :])
    return ess, ess / (0.8 * out[0])


def _large(side: int) -> tuple[float, float]:
    """The seconds of set-up, and the nanoseconds a step for each non-zero."""
    precision = grid_precision(side)
    dist, reading = timed(partial(ts.TruncatedMVN, 0, precision=precision, lower=0))
    sample = partial(dist.sample, method="gibbs", chains=1, warmup=0, thin=1, keep=[0], seed=1)
    draws = int(3e8 / side**2)
    short, long = (timed(partial(sample, count))[1] for count in (1, 1 + draws))
    return reading + short, 1e9 * (long - short) / draws / precision.nnz


def print_grids() -> None:
    own_speed(grid_precision(20, 0.001), 0)  # the one-time compile
    print_header("sites", "ridge", "ESS a second", "tmvtnorm's ESS", "its ESS a second", "speed-up")
    for side in (32, 100, 316):
        for ridge in (0.1, 0.001):
            precision = grid_precision(side, ridge)
            own, (ess, peer) = own_speed(precision, 0), peer_speed(precision, 0)
            print_row(f"{side**2:,}", ridge, own, ess, peer, own / peer)
    print_cube()


def print_cube() -> None:
    """Here the peer is at its best with no thinning."""
    own, (ess, peer) = own_speed(cube_precision(), -0.5), peer_speed(cube_precision(), -0.5, 4e7)
    print_row("13,824, on a cube", 0.2, own, ess, peer, own / peer)


def print_sizes() -> None:
    print_header("sites", "set-up and pilot, s", "ns a step a non-zero", "peak memory, MB")
    for side in (100, 316, 1000):
        seconds, peak = in_new_process(partial(_large, side))
        print_row(f"{side**2:,}", *seconds, peak)


def print_vecchia() -> None:
    points, kernel = np.random.default_rng(0).random((900, 2)), matern(0.1, 0.01)
    cov = kernel(points)
    exact = ts.TruncatedMVN(0, cov, upper=0).log_probability(rtol=0.02, seed=1)
    print_header("neighbours", "divergence", "largest error in a covariance", "log-probability")
    for neighbours in (10, 30, 60):
        precision = ts.vecchia(points, kernel, neighbours)
        found = ts.TruncatedMVN(0, precision=precision, upper=0).log_probability(rtol=0.02, seed=1)
        gap = np.abs(np.linalg.inv(precision.toarray()) - cov).max()
        print_row(neighbours, divergence(cov, precision), gap, f"{found.value:.2f} ± {found.error:.2f}")
    print_row("dense", 0, 0, f"{exact.value:.2f} ± {exact.error:.2f}")


def print_probability() -> None:
    points = np.indices((80, 80)).reshape(2, -1).T / 79
    precision, building = timed(partial(ts.vecchia, points, matern(0.1, 0.03), 30))
    dist = ts.TruncatedMVN(0, precision=precision, upper=0)
    runs = [timed(partial(dist.log_probability, rtol=0.1, seed=seed)) for seed in range(8)]
    values, errors, seconds = np.transpose([(each.value, each.error, taken) for each, taken in runs])
    print_header("`vecchia`, s", "log-probability", "stated error", "sd over 8 seeds", "seconds")
    print_row(building, values.mean(), errors.mean(), values.std(ddof=1), float(np.median(seconds)))


def _smoother(points: Array) -> Array:
    """Matérn 5/2, with no nugget."""
    distance = cdist(points, points) / 0.1
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def print_smooth() -> None:
    print_header("sites of a smooth field", "upper bound", "seconds", "least ESS", "warnings")
    for sites, upper in ((600, 2.0), (5000, 2.0), (5000, 1.0)):
        precision = ts.vecchia(np.random.default_rng(0).random((sites, 2)), _smoother, 30)
        dist = ts.TruncatedMVN(0, precision=precision, upper=upper)
        fit, seconds = timed(partial(dist.sample, keep=list(range(_WATCHED)), seed=1))
        if sites > 600:  # the first compiles
            print_row(f"{sites:,}", upper, seconds, least_ess(fit.draws), len(fit.warnings))


def main() -> None:
    for table in (print_grids, print_sizes, print_smooth, print_vecchia, print_probability):
        table()

"""Factors beside Hmsc, by least bulk ESS per processor second; many outcomes; and long series."""

from __future__ import annotations

import itertools
import math
import time
from functools import partial
from typing import Any

import numpy as np

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import MODELS_RSCRIPT, in_new_process, least_ess, print_header, print_row, table_from_r, timed
from .workloads import community, series

_BRIEF: dict[str, Any] = {"draws": 10, "warmup": 10, "chains": 1, "thin": 1}
_HMSC_SWEEPS, _HMSC_ESS = (32_000, 64_000), 100
_SERIES: dict[str, tuple[str, str, tuple[Any, ...]]] = {
    "`ar1`, binary, 100 by 200 at 0.9": ("y", "ar1", (100, 200, 0.9)),
    "`ar1`, binary, 100 by 200 at 0.99": ("y", "ar1", (100, 200, 0.99)),
    "`ar1`, 2% events, 100 by 200 at 0.9": ("y", "ar1", (100, 200, 0.9, -2.2)),
    "`ar1`, binary, 1 by 5,000 at 0.8": ("y", "ar1", (1, 5000, 0.8)),
    "`ar1`, continuous, 100 by 200 at 0.9": ("latent", "ar1", (100, 200, 0.9)),
    "`exchangeable`, binary, 1,000 by 10": ("y", "exchangeable", (1000, 10, 0.9)),
}


def _judged(fit: ts.Fit) -> Array:
    """The coefficients, and each outcome's correlation with the next."""
    loadings = fit["loadings"]
    neighbours = np.einsum("cdkj,cdkj->cdk", loadings[:, :, 1:], loadings[:, :, :-1])
    return np.concatenate([fit["beta"].reshape(*loadings.shape[:2], -1), neighbours], axis=-1)


def _factor_fit(rows: int, outcomes: int, factors: int) -> partial[ts.ModelFit]:
    table = community(rows, outcomes, factors)
    return partial(ts.fit_regression, "~ x1 + x2", table, outcomes="y*", factors=factors)


def own_speed() -> float:
    fit = _factor_fit(1000, 100, 3)
    timed(partial(fit, **_BRIEF))
    runs = [timed(partial(fit, cores=1, seed=seed)) for seed in range(3)]
    return float(np.median([least_ess(_judged(found)) / seconds for found, seconds in runs]))


def peer_speed() -> tuple[float, float]:
    """Hmsc's least ESS, and that a processor second."""
    for sweeps in _HMSC_SWEEPS:
        draws = table_from_r(MODELS_RSCRIPT, "structures.R", "3", community(), sweeps)
        if draws is None:
            return math.nan, math.nan
        seconds = draws.pop("seconds").iloc[0]
        ess = least_ess(draws.to_numpy()[None])
        if ess > _HMSC_ESS:
            break
    return ess, ess / seconds


def many_outcomes(rows: int, outcomes: int, factors: int) -> tuple[float, int, int]:
    fit = _factor_fit(rows, outcomes, factors)
    start = time.perf_counter()
    found = timed(partial(fit, seed=1))[0]
    return time.perf_counter() - start, found.info["thin"], len(found.warnings)


def print_series() -> None:
    print_header("subjects by occasions", "seconds", "least ESS", "warnings")
    for name, (outcome, correlation, sizes) in _SERIES.items():
        right = "x + arm" if sizes[0] > 1 else "x"
        table = series(*sizes)
        fit = partial(ts.fit_regression, f"{outcome} ~ {right}", table, subject="id", occasion="t")
        timed(partial(fit, correlation=correlation, **_BRIEF))
        found, seconds = timed(partial(fit, correlation=correlation, seed=1))
        print_row(name, seconds, least_ess(found.draws), len(found.warnings))


def print_series_with_groups() -> None:
    """NUTS runs one chain, and its build is left out."""
    print_header("200 subjects by 10, `(1 | id)` and `ar1`", "ESS a second", "by NUTS", "speed-up")
    for (name, outcome), rho in itertools.product((("normal", "latent"), ("binary", "y")), (0.5, 0.8)):
        table = series(200, 10, rho)
        table["latent"] += np.random.default_rng(1).normal(size=200)[table["id"]]
        table["y"] = table["latent"] > 0
        model: dict[str, Any] = {"subject": "id", "occasion": "t", "correlation": "ar1", "cores": 1}
        fit = partial(ts.fit_regression, f"{outcome} ~ x + arm + (1 | id)", table, **model, seed=1)
        speeds = []
        for method, chains in (("gibbs", 4), ("nuts", 1)):
            timed(partial(fit, method=method, **_BRIEF))
            found, seconds = timed(partial(fit, method=method, chains=chains))
            speeds.append(least_ess(found.draws) / seconds)
        print_row(f"{name}, at {rho}", *speeds, speeds[0] / speeds[1])


def main() -> None:
    print_header("data", "ESS a second", "Hmsc's ESS", "its ESS a second", "speed-up")
    own = own_speed()
    ess, peer = peer_speed()
    print_row("community", own, ess, peer, own / peer)
    print_header("rows", "outcomes", "factors", "seconds", "thinning", "warnings", "peak memory, MB")
    for sizes in ((300, 6, 1), (100, 500, 3), (2000, 1000, 5)):
        figures, peak = in_new_process(partial(many_outcomes, *sizes))
        print_row(*sizes, *figures, peak)
    print_series()
    print_series_with_groups()

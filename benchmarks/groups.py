"""Grouping terms beside MCMCglmm and NUTS, by least bulk ESS per processor second; and on large tables."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tmvn_stan as ts

from .measure import (
    MODELS_RSCRIPT,
    geometric_mean,
    in_new_process,
    least_ess,
    print_header,
    print_row,
    table_from_r,
    timed,
)
from .workloads import grouped, varied_groups

_BRIEF: dict[str, Any] = {"draws": 10, "warmup": 10, "chains": 1, "thin": 1}
_FIXED = "x1 + x2"


class Work(NamedTuple):
    table: Callable[[], pd.DataFrame]
    formula: str
    task: str  # of groups.R
    sweeps: int  # MCMCglmm's


INTERCEPTS = {
    "clustered": Work(partial(grouped, 5000, [250], [0.7]), f"y ~ {_FIXED} + (1 | g1)", "intercepts", 6000),
    "small_groups": Work(
        partial(grouped, 4000, [1000], [1.5], -2.0), f"y ~ {_FIXED} + (1 | g1)", "intercepts", 20_000
    ),
    "crossed": Work(
        partial(grouped, 8000, [300, 40], [0.8, 0.4], -0.3),
        f"y ~ {_FIXED} + (1 | g1) + (1 | g2)",
        "crossed",
        5000,
    ),
}
OTHERS = {
    "correlated slopes": Work(varied_groups, f"sloped ~ {_FIXED} + (x1 | g1)", "slopes", 6000),
    "ordinal": Work(varied_groups, f"ordinal(rating) ~ {_FIXED} + (1 | g1)", "ordinal", 6000),
    "two outcomes": Work(varied_groups, f"y + other ~ {_FIXED} + (1 | g1)", "two", 5000),
}


def peer_speed(work: Work) -> tuple[float, float]:
    """MCMCglmm's least ESS, and that a processor second."""
    draws = table_from_r(MODELS_RSCRIPT, "groups.R", work.task, work.table(), work.sweeps)
    if draws is None:
        return math.nan, math.nan
    seconds = draws.pop("seconds").iloc[0]
    ess = least_ess(draws.to_numpy()[None])
    return ess, ess / seconds


def _speed(work: Work, **options: Any) -> float:
    """Over the coefficients and sds. A child process's time counts too."""
    table = work.table()
    before = os.times()
    fit = timed(partial(ts.fit_regression, work.formula, table, cores=1, **options))[0]
    seconds = np.subtract(os.times(), before)[:4].sum()
    return least_ess(fit.draws[..., [name.startswith(("beta", "sd_")) for name in fit.names]]) / seconds


def own_speed(work: Work) -> float:
    """The median of three seeds, after a run that may compile."""
    _speed(work, **_BRIEF)
    return float(np.median([_speed(work, seed=seed) for seed in (1, 2, 3)]))


def nuts_speed(work: Work) -> float:
    _speed(work, method="nuts", **_BRIEF)
    return _speed(work, method="nuts", chains=1, seed=1)


def print_speeds() -> None:
    print_header("data", "ESS a second", "MCMCglmm's ESS", "its ESS a second", "speed-up", "NUTS", "speed-up")
    ratios = {}
    for name, work in (INTERCEPTS | OTHERS).items():
        own = own_speed(work)
        ess, peer = peer_speed(work)
        nuts = nuts_speed(work) if name in INTERCEPTS else math.nan
        ratios[name] = own / peer
        print_row(name, own, ess, peer, own / peer, nuts, own / nuts)
    mean = geometric_mean(ratios[name] for name in INTERCEPTS)
    print(f"\nThe geometric mean of the first three is {mean:.0f}.")


def _many_rows(rows: int) -> float:
    """The nanoseconds a row in a sweep, from 4 chains on two cores."""
    table = grouped(rows, [rows // 10], [0.7])
    fit = partial(ts.fit_regression, INTERCEPTS["clustered"].formula, table, warmup=20, thin=1, seed=1)
    timed(partial(fit, **_BRIEF))
    draws = 60 * 1_000_000 // rows
    short, long = (timed(partial(fit, draws=count))[1] for count in (10, 10 + draws))
    return 1e9 * (long - short) / (2 * draws * rows)


def print_sizes() -> None:
    ratings = table_from_r("Rscript", "groups.R", "InstEval", pd.DataFrame())
    if ratings is not None:
        formula = "ordinal(y) ~ service + C(studage) + C(lectage) + (1 | s) + (1 | d)"
        timed(partial(ts.fit_regression, formula, ratings[:2000], **_BRIEF))
        fit, seconds = timed(partial(ts.fit_regression, formula, ratings, seed=1))
        print_header("data", "seconds on two cores", "least ESS", "warnings")
        print_row("InstEval", seconds, least_ess(fit.draws), len(fit.warnings))
    print_header("rows, ten a level", "ns a row in a sweep", "peak memory, MB")
    for rows in (10_000, 100_000, 1_000_000):
        print_row(f"{rows:,}", *in_new_process(partial(_many_rows, rows)))


def main() -> None:
    print_speeds()
    print_sizes()

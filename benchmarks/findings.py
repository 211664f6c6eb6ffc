"""The papers' experiments, and the studies behind our defaults: `python -m benchmarks.findings`."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

import tmvn_stan as ts

from .measure import geometric_mean, least_ess, print_header, print_row, timed
from .problems import ar1, christen, equicorrelated

CHRISTEN_METHODS = ("odg1", "odg2", "gibbs", "slice")
CHRISTEN_ALPHAS = {
    2: (0, 5, 10, 20),
    5: (0, 5.4, 10.8, 21.5),
    10: (0, 7.5, 15.1, 30.1),
    20: (0, 11.6, 23.1, 46.3),
}
GEWEKE_PANELS = {
    "untruncated": (-math.inf, math.inf),
    "x1 - x2 within 1.5 sd": ([-math.inf, -5], [math.inf, 5]),
    "x1 - x2 within 0.15 sd": ([-math.inf, -0.5], [math.inf, 0.5]),
    "both in the tail": (10, math.inf),
    "both in a small box": (-0.5, 0.5),
}


def christen_example(dim: int, alpha: float) -> ts.TruncatedMVN:
    """The paper's random axes are not given. In two dimensions ours lie along the diagonals."""
    diagonal = np.array([[1, 1], [1, 1]]) / 2
    cov = christen(dim, alpha) if dim > 2 else diagonal + (np.eye(2) - diagonal) * 2.0**-alpha
    return ts.TruncatedMVN(dim**-0.5, cov, lower=0)


def tau_and_seconds(dist: ts.TruncatedMVN, method: str, **options: Any) -> tuple[float, float]:
    """The steps and the seconds for an independent draw, from 30 chains of 5,000 as in the paper."""
    fit, seconds = timed(partial(dist.sample, 5000, method, chains=30, seed=1, cores=1, **options))
    ess = least_ess(fit.draws)
    return 30 * 5000 / ess, seconds / ess


def geweke_first_example(lower: Any, upper: Any) -> ts.TruncatedMVN:
    return ts.TruncatedMVN(0, np.diag([10, 0.1]), D=[[1, 1], [1, -1]], lower=lower, upper=upper)


def geweke_second_example(rho: float) -> ts.TruncatedMVN:
    """Five years of three choices, of which the first is always preferred."""
    D = linalg.block_diag(*[ts.largest(3, 0)["D"]] * 5)
    return ts.TruncatedMVN(0, np.kron(ar1(5, rho), np.eye(3)), D=D, lower=0)


def gibbs_efficiency(dist: ts.TruncatedMVN) -> float:
    """The least relative numerical efficiency."""
    return float(timed(partial(dist.sample, 10_000, "gibbs", seed=1))[0].geweke()["rne"].min())


def _christen_tables() -> None:
    for method in CHRISTEN_METHODS:  # the one-time compile
        tau_and_seconds(christen_example(2, 0), method)
    print("Christen et al., Tables 1 to 7: τ, and µs for an independent draw.")
    print_header(
        "dimension", "α", *(f"{method} {what}" for what in ("τ", "µs") for method in CHRISTEN_METHODS)
    )
    for dim, alphas in CHRISTEN_ALPHAS.items():
        for alpha in alphas:
            taus, seconds = zip(*(tau_and_seconds(christen_example(dim, alpha), m) for m in CHRISTEN_METHODS))
            print_row(dim, alpha, *taus, *(1e6 * each for each in seconds))


def _odg2_defaults() -> None:
    print("\nODG2's Beta parameters: the geometric mean of τ over the four α.")
    print_header("alpha, beta", *(f"{dim} dimensions" for dim in (2, 5, 20)))
    for a, b in ((1, 1), (1, 3), (1, 9), (2, 18), (1, 30), (1, 100)):
        taus = [
            geometric_mean(
                tau_and_seconds(christen_example(dim, alpha), "odg2", alpha=a, beta=b)[0]
                for alpha in CHRISTEN_ALPHAS[dim]
            )
            for dim in (2, 5, 20)
        ]
        print_row(f"{a}, {b}", *taus)


def _geweke_examples() -> None:
    print("\nGeweke's examples: the least RNE of the Gibbs sampler.")
    print_header("example", "RNE")
    for name, bounds in GEWEKE_PANELS.items():
        print_row(f"first, {name}", gibbs_efficiency(geweke_first_example(*bounds)))
    for rho in (0, 0.5, 0.8, 0.95):
        print_row(f"second, ρ = {rho}", gibbs_efficiency(geweke_second_example(rho)))


def _errors() -> None:
    print("\nThe bias of method='geweke' in the log-probability, over 40 seeds at rtol=0.005.")
    print_header("problem", "bias", "its standard error")
    problems = {
        "orthant, 1 dimension": ts.TruncatedMVN(0, 1, lower=0),
        "orthant, 2 dimensions": ts.TruncatedMVN(0, equicorrelated(2, 0.5), lower=0),
        "orthant, 3 dimensions": ts.TruncatedMVN(0, equicorrelated(3, 0.5), lower=0),
        "9 sd out, 2 dimensions": ts.TruncatedMVN(0, equicorrelated(2, 0.5), lower=9),
        "t(4), orthant, 2 dimensions": ts.TruncatedMVT(0, equicorrelated(2, 0.5), 4, lower=0),
    }
    for name, dist in problems.items():
        values = [dist.log_probability(method="geweke", rtol=0.005, seed=seed).value for seed in range(40)]
        gaps = np.array(values) - dist.log_probability(rtol=1e-5, seed=0).value
        print_row(name, gaps.mean(), gaps.std(ddof=1) / math.sqrt(len(gaps)))
    print(
        "\nHow often the reported error covers the truth, over 1,000 seeds; nominally 0.683, 0.954 and 0.997."
    )
    print_header("orthant with correlation 0.5", "1 error", "2 errors", "3 errors")
    for dim, df in ((4, math.inf), (10, math.inf), (30, math.inf), (5, 3)):
        orthant = ts.TruncatedMVT(0, equicorrelated(dim, 0.5), df, lower=0)
        estimates = [orthant.log_probability(method="qmc", seed=seed) for seed in range(1000)]
        z = np.abs([(each.value + math.log(dim + 1)) / each.error for each in estimates])
        print_row(f"{dim} dimensions, df {df}", *((z < k).mean() for k in (1, 2, 3)))


if __name__ == "__main__":
    _christen_tables()
    _odg2_defaults()
    _geweke_examples()
    _errors()

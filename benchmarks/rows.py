"""One draw for each of many five-dimensional problems, beside a loop over tmvtnorm."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import PeerFailed, print_header, print_row, run_r, timed
from .problems import ar1

LOOPED_ROWS = 10_000


def _three_cells(mean: Array, lower: Array, upper: Array) -> None:
    """Exact, and slowest where the means lie far on the wrong side of their bounds."""
    for name, centre, df in (
        ("", mean, None),
        (", 5 sd out", -5 * np.sign(lower + upper), None),
        (", t", mean, 5),
    ):
        call = partial(ts.log_probability_rows, centre, ar1(3, 0.6), lower=lower, upper=upper, df=df, cores=1)
        taken = timed(call, 3)[1]
        print_row(
            f"log_probability_rows, 3 dimensions{name}", f"{len(mean):,}", taken, 1e6 * taken / len(mean)
        )


def main() -> None:
    rng, cov = np.random.default_rng(0), ar1(5, 0.6)
    mean = rng.normal(size=(1_000_000, 5))
    positive = mean + rng.multivariate_normal(np.zeros(5), cov, len(mean)) > 0
    lower, upper = np.where(positive, 0, -np.inf), np.where(positive, np.inf, 0)

    def seconds(call: Callable[..., object], count: int, repeats: int) -> float:
        return timed(
            partial(call, mean[:count], cov, lower=lower[:count], upper=upper[:count], seed=1, cores=1),
            repeats,
        )[1]

    seconds(ts.rvs_rows, 10, 1), seconds(ts.log_probability_rows, 10, 1)  # the one-time compile
    print_header("call", "rows", "seconds", "µs a row")
    times = {count: seconds(ts.rvs_rows, count, 3) for count in (10_000, 100_000, 1_000_000)}
    for count, taken in times.items():
        print_row("rvs_rows", f"{count:,}", taken, 1e6 * taken / count)
    taken = seconds(ts.log_probability_rows, 10_000, 1)
    print_row("log_probability_rows", "10,000", taken, 1e2 * taken)
    _three_cells(mean[:2000, :3], lower[:2000, :3], upper[:2000, :3])
    try:
        first = slice(LOOPED_ROWS)
        taken = run_r(
            "rows", 120, cov=cov, mean=mean[first], lower=lower[first], upper=upper[first], count=LOOPED_ROWS
        )[0]
    except PeerFailed as failure:
        print(f"\ntmvtnorm failed: {failure}")
        return
    print_row("loop over tmvtnorm (Gibbs, 20 passes)", f"{LOOPED_ROWS:,}", taken, 1e6 * taken / LOOPED_ROWS)
    print(f"\nSpeed-up a row, at 100,000 rows: {taken / LOOPED_ROWS / (times[100_000] / 100_000):.3g}")

"""The native probit on bayesm's Scotch data and on many rows, and the time that `to_arviz` takes."""

from __future__ import annotations

from functools import partial

import tmvn_stan as ts

from .measure import in_new_process, least_ess, print_header, print_row, run_r, timed
from .workloads import probit


def _many_rows(rows: int) -> float:
    y, X = probit(rows, 10)
    timed(partial(ts.fit_probit, y[:100], X[:100], method="gibbs", draws=10))
    return timed(partial(ts.fit_probit, y, X, method="gibbs", draws=100, warmup=100, thin=1, seed=1))[1]


def main() -> None:
    fit = timed(partial(ts.fit_probit, *probit(), method="gibbs", draws=250, seed=1))[0]
    timed(timed(partial(ts.fit_probit, *probit(50), method="gibbs", draws=10))[0].to_arviz)
    print_header("`to_arviz` on `balanced`, 1,000 draws", "seconds")
    for pointwise in (False, True):
        print_row(f"`pointwise={pointwise}`", timed(partial(fit.to_arviz, pointwise=pointwise))[1])

    scotch = run_r("Scotch", 60, count=1)[1:].reshape(-1, 21)
    fit, seconds = timed(partial(ts.fit_probit, scotch, method="gibbs", seed=1))
    print_header("data", "seconds", "least ESS", "warnings")
    print_row("Scotch, 2,218 by 21", seconds, least_ess(fit.draws), len(fit.warnings))

    print_header("rows, K = 10", "seconds for 4 chains of 200 sweeps", "peak memory, MB")
    for rows in (1000, 10_000, 100_000):
        print_row(f"{rows:,}", *in_new_process(partial(_many_rows, rows)))

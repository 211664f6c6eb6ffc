"""A selection model beside NUTS, weights of any size, and the time and memory of `effects`."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import tmvn_stan as ts

from .measure import in_new_process, least_ess, print_header, print_row, timed

_SELECTION = ["works ~ age + kids", "wage ~ school + age"]
_BRIEF: dict[str, Any] = {"draws": 10, "warmup": 10, "chains": 1, "thin": 1}
_TERMS = "bs(age, df=4) + income * site + kids + school"


def workers(rows: int, rho: float, share: float) -> pd.DataFrame:
    """About `share` of them work."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.normal(size=rows) for name in ("age", "kids", "school")})
    choosing, earning = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], rows).T
    keenness = 0.5 * table["age"] - table["kids"] + choosing
    table["works"] = keenness > keenness.quantile(1 - share)
    table["wage"] = (1 + 0.4 * table["school"] + 0.3 * table["age"] + 0.5 * earning).where(table["works"])
    return table


def _selection() -> None:
    print_header("correlation", "share seen", "processor s for an ESS of 1,000", "by NUTS", "ratio")
    for rho, share in ((0.5, 0.6), (0.9, 0.6), (0.5, 0.2)):
        fit = partial(ts.fit_regression, _SELECTION, workers(1000, rho, share), cores=1)
        waits = []
        for method, seeds in (("gibbs", (1, 2, 3)), ("nuts", (1,))):
            timed(partial(fit, method=method, **_BRIEF))  # the one-time compile
            runs = [timed(partial(fit, method=method, seed=seed)) for seed in seeds]
            waits.append(float(np.median([1000 * seconds / least_ess(each.draws) for each, seconds in runs])))
        print_row(rho, share, *waits, waits[1] / waits[0])


def _weights() -> None:
    print_header("outcomes", "distinct rows", "sum of the weights", "seconds", "least ESS")
    for outcomes in (1, 2, 3):
        cells = np.indices([2] * (outcomes + 2)).reshape(outcomes + 2, -1).T
        X = np.column_stack([np.ones(len(cells)), cells[:, :2]])
        counts = np.random.default_rng(1).integers(10**5, 10**7, len(cells))
        fit = partial(ts.fit_probit, cells[:, 2:], X, counts, method="gibbs", seed=1)
        timed(partial(fit, **_BRIEF))
        found, seconds = timed(fit)
        print_row(outcomes, len(cells), float(counts.sum()), seconds, least_ess(found.draws))


def _effects(left: str) -> float:
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.normal(size=100_000) for name in ("age", "income", "kids", "school")})
    table["site"] = rng.choice(["north", "south", "east", "west"], len(table))
    table["y"] = rng.normal(table["age"] - table["kids"])
    table["grade"] = table["y"].round().clip(-2, 2)
    fit = timed(partial(ts.fit_regression, f"{left} ~ {_TERMS}", table, warmup=100, thin=1, seed=1))[0]
    start = time.perf_counter()
    fit.effects()
    return time.perf_counter() - start


def main() -> None:
    _selection()
    _weights()
    print_header("`effects` on 100,000 rows", "seconds", "peak memory, MB")
    for left in ("I(y > 0)", "ordinal(grade)"):
        print_row(f"`{left}`", *in_new_process(partial(_effects, left)))

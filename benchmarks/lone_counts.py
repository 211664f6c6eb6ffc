"""Native counts and logits beside the native probit and Bambi, by least bulk ESS per processor second."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import tmvn_stan as ts

from .measure import least_ess, print_header, print_row, timed
from .workloads import grouped_counts, mapped

_GROUPS = "x + (1 | g)"
_FIELD = "x + gp(east, north)"
_LOGIT = "binary(y, link='logit')"


def own_speed(formula: str, table: pd.DataFrame) -> tuple[float, int]:
    """The median of three seeds at the defaults, over every listed parameter; and their warnings."""
    timed(partial(ts.fit_regression, formula, table, draws=10, warmup=10, chains=1, thin=1))
    speeds = []
    warnings = 0
    for seed in (1, 2, 3):
        start = time.process_time()
        fit, _ = timed(partial(ts.fit_regression, formula, table, cores=1, seed=seed))
        seconds = time.process_time() - start
        speeds.append(least_ess(fit.draws) / seconds)
        warnings += len(fit.warnings)
    return float(np.median(speeds)), warnings


def bambi_speed(family: str, table: pd.DataFrame) -> float:
    """By nutpie, without the compile, in the better of the centred and non-centred forms."""
    import bambi
    import nutpie

    speeds = []
    for noncentered in (True, False):
        model: Any = bambi.Model(f"y ~ {_GROUPS}", table, family=family, noncentered=noncentered)
        model.build()
        compiled = nutpie.compile_pymc_model(model.backend.model)
        start = time.process_time()
        drawn = nutpie.sample(compiled, chains=2, cores=1, seed=1, progress_bar=False).posterior
        seconds = time.process_time() - start
        listed = [each.values for each in drawn.data_vars.values() if each.ndim == 2]
        speeds.append(least_ess(np.dstack(listed)) / seconds)
    return max(speeds)


def main() -> None:
    signs = grouped_counts(1.0).assign(y=lambda table: 1 * (table["y"] > 0))
    probit = own_speed(f"y ~ {_GROUPS}", signs)[0]
    print_header("outcome", "ESS a second", "warnings", "over the probit's", "Bambi", "speed-up")
    for name, left, family, table in (
        ("Poisson, near 2", "poisson(y)", "poisson", grouped_counts(2.0)),
        ("Poisson, near 200", "poisson(y)", "poisson", grouped_counts(200.0)),
        ("negative binomial, near 2", "negative_binomial(y)", "negativebinomial", grouped_counts(2.0, 3.0)),
        (
            "negative binomial, near 200",
            "negative_binomial(y)",
            "negativebinomial",
            grouped_counts(200.0, 3.0),
        ),
        ("logit", _LOGIT, "bernoulli", signs),
    ):
        speed, warnings = own_speed(f"{left} ~ {_GROUPS}", table)
        peer = bambi_speed(family, table)
        print_row(name, speed, warnings, speed / probit, peer, speed / peer)
    table = mapped(1000)
    probit = own_speed(f"y ~ {_FIELD}", table)[0]
    for name, left in (
        ("Poisson", "poisson(count)"),
        ("negative binomial", "negative_binomial(count)"),
        ("logit", _LOGIT),
    ):
        speed, warnings = own_speed(f"{left} ~ {_FIELD}", table)
        print_row(f"{name} map", speed, warnings, speed / probit, "", "")

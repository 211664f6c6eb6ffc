"""`fit_probit` beside the usual program, with the same priors and settings, by least bulk ESS per second."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.types import Array
from tmvn_stan._stan.cmdstan import run_on_cmdstan
from tmvn_stan._stan.compiler import cached_executable
from tmvn_stan._stan.job import Job

from .measure import HERE, least_ess, print_header, print_row, timed
from .workloads import probit, six_cities

SETTINGS: dict[str, Any] = {"chains": 2, "draws": 1000, "warmup": 500, "cores": 2, "seed": 1}


def _usual(y: Array, X: Array, priors: dict[str, Any]) -> Array:
    shared, (rows, outcomes) = X.ndim == 3, y.shape
    data = {"N": rows, "K": outcomes, "P": X.shape[-1], "shared": int(shared), "y": y} | priors
    data["X"] = X.transpose(1, 0, 2) if shared else X[None]
    job = Job(
        HERE / "usual_probit.stan",
        data,
        ("beta", "Omega"),
        thin=1,
        progress=False,
        adapt_delta=0.8,
        max_treedepth=10,
        **SETTINGS,
    )
    table = run_on_cmdstan(replace(job, init_radius=0.5, digits=6))
    beta, above = table.variable("beta"), np.triu_indices(outcomes, 1)
    return np.concatenate(
        [beta.reshape(*beta.shape[:2], -1), table.variable("Omega")[..., above[0], above[1]]], axis=-1
    )


def main() -> None:
    cached_executable(HERE / "usual_probit.stan")
    ts.log_probability_rows([[0, 0, 0]], 1, lower=0)
    print_header(
        "data",
        "form",
        "seconds",
        "least ESS",
        "usual: seconds",
        "usual: least ESS",
        "speed-up",
        "largest gap in means, sds",
    )
    for name, (y, X) in (("Six Cities", six_cities()), ("balanced", probit())):
        with collecting_warnings():  # the one-time compile
            ts.fit_probit(y, X, method="nuts", chains=1, draws=10, warmup=10, points=32)
        fit, seconds = timed(lambda: ts.fit_probit(y, X, method="nuts", **SETTINGS))  # noqa: B023
        usual, usual_seconds = timed(lambda: _usual(y, X, fit.info["priors"]))  # noqa: B023
        ess, usual_ess = least_ess(fit.draws), least_ess(usual)
        gap = np.abs(fit.draws.mean(axis=(0, 1)) - usual.mean(axis=(0, 1))) / usual.std(axis=(0, 1))
        print_row(
            name,
            fit.info["form"],
            seconds,
            ess,
            usual_seconds,
            usual_ess,
            ess / seconds / (usual_ess / usual_seconds),
            gap.max(),
        )

"""Generated programs beside ones written by hand, both at CmdStan's defaults."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings

from .measure import HERE, print_header, print_row
from .stan_timing import ess_per_second
from .workloads import series

_COVARIATES = ["x", "x2", "x3"]


def _table(subjects: int, occasions: int, rho: float) -> pd.DataFrame:
    table = series(subjects, occasions, rho)
    table[_COVARIATES[1:]] = np.random.default_rng(1).normal(size=(len(table), 2))
    return table


def _compare(name: str, kind: int, table: pd.DataFrame, names: list[str], **options: Any) -> None:
    """`kind` is as in by_hand.stan, and `names` are the variables beside the coefficients."""
    with collecting_warnings():
        formula = f"{'y' if kind == 2 else 'latent'} ~ {' + '.join(_COVARIATES)}"
        program = ts.stan_program(formula, table, **options)
    own = ess_per_second(ts.compile_model(program.code), program.data, ["beta", *names])
    data = {"kind": kind, "N": len(table), "P": len(_COVARIATES), "X": table[_COVARIATES].to_numpy()}
    data |= {"y": table["latent"].to_numpy(), "is_positive": table["y"].to_numpy()}
    by_hand = ts.compile_model(HERE / "by_hand.stan")
    usual = ess_per_second(by_hand, data, ["alpha", "beta", *names], inits=0.5)
    print_row(name, usual, own, own / usual)


def main() -> None:
    print_header("model", "by hand, ESS per second", "generated", "ratio")
    rows = _table(2000, 1, 0)
    _compare("one normal outcome, 2,000 rows", 1, rows, ["sigma"])
    _compare("one binary outcome, 2,000 rows", 2, rows, [])
    for length in (10, 100, 1000, 10_000):
        roles = {"subject": "id", "occasion": "t", "correlation": "ar1"}
        _compare(f"AR(1), a series of {length:,}", 3, _table(1, length, 0.6), ["sigma", "rho"], **roles)

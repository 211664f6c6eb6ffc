"""Generated programs at CmdStan's defaults: beside ones written by hand, and on groups and fields."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings

from .measure import HERE, print_header, print_row, table_from_r
from .stan_timing import Speed, ess_per_second, speed_of
from .workloads import grouped_counts, mapped, series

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


def print_plain_models() -> None:
    print_header("model", "by hand, ESS per second", "generated", "ratio")
    rows = _table(2000, 1, 0)
    _compare("one normal outcome, 2,000 rows", 1, rows, ["sigma"])
    _compare("one binary outcome, 2,000 rows", 2, rows, [])
    for length in (10, 100, 1000, 10_000):
        roles = {"subject": "id", "occasion": "t", "correlation": "ar1"}
        _compare(f"AR(1), a series of {length:,}", 3, _table(1, length, 0.6), ["sigma", "rho"], **roles)


def _generated(formula: str, table: pd.DataFrame, **options: Any) -> Speed:
    """On two chains, over the variables that a summary lists."""
    with collecting_warnings():
        program = ts.stan_program(formula, table, **options)
    names = [name for name in program.labels if not name.startswith(("effect_", "field_"))]
    return speed_of(ts.compile_model(program.code), program.data, names, chains=2)


def print_random_intercepts() -> None:
    print_header("outcome", "centred by hand, ESS per second", "generated", "ratio")
    counts = grouped_counts(2)
    cases = {f"Poisson, rate {rate}": (1, "poisson(y)", grouped_counts(rate)) for rate in (2, 200)}
    for rate in (2, 200):
        cases[f"negative binomial, rate {rate}"] = 2, "negative_binomial(y)", grouped_counts(rate, phi=5)
    cases["logit"] = 3, "binary(y, link='logit')", counts.assign(y=1 * (counts["y"] > 1))
    for name, (kind, outcome, table) in cases.items():  # `kind` is as in centred.stan
        data = {"kind": kind, "N": len(table), "J": table["g"].max() + 1, "level": table["g"].to_numpy() + 1}
        data |= {column: table[column].to_numpy() for column in "xy"}
        names = ["alpha", "beta", "sd_g", *["kappa"] * (kind == 2)]
        usual = ess_per_second(ts.compile_model(HERE / "centred.stan"), data, names, chains=2)
        own = _generated(f"{outcome} ~ x + (1 | g)", table).ess_per_second
        print_row(name, usual, own, own / usual)


def _groups(rows: int = 1000, levels: int = 50, sd: float = 0.7, unevenness: float = 0.0) -> pd.DataFrame:
    """Outcomes with effects of `g`. The counts' mean is about 20. `w` and `outer` are constant in a level."""
    rng = np.random.default_rng(1)
    sizes = rng.lognormal(0, unevenness, levels)
    g, h = rng.choice(levels, rows, p=sizes / sizes.sum()), rng.integers(10, size=rows)
    x, errors = rng.normal(size=(2, rows))
    intercepts, slopes, w, others = rng.normal(size=(4, max(levels, 10)))
    mean = 0.3 * x + sd * intercepts[g]
    added = {"y": 0, "crossed": others[h], "nested": others[g % 10], "sloped": slopes[g] * x}
    table = pd.DataFrame({name: rng.poisson(20 * np.exp(mean + each / 2)) for name, each in added.items()})
    table = table.assign(x=x, g=g, h=h, outer=g % 10, w=3 + w[g], n=rng.uniform(0.2, 5, rows))
    return table.assign(normal=mean + errors, binary=mean + errors > 0)


def print_shapes_of_groups() -> None:
    print_header("groups", "ESS per second", "gradients a draw", "divergences")
    plain = "poisson(y) ~ x + (1 | g)"
    usual, tiny = _groups(), _groups(600, 400)
    print_row("sizes from 1 to hundreds", *_generated(plain, _groups(unevenness=2)))
    print_row("5 levels", *_generated(plain, _groups(levels=5)))
    print_row("an sd of 0", *_generated(plain, _groups(sd=0)))
    print_row("a covariate of the levels", *_generated(f"{plain} + w", usual))
    print_row("the prior alone", *_generated(plain, usual, prior_only=True))
    print_row("crossed", *_generated("poisson(crossed) ~ x + (1 | g) + (1 | h)", usual))
    print_row(
        "nested", *_generated("poisson(nested) ~ x + (1 | g) + (1 | h)", usual.assign(h=usual["outer"]))
    )
    print_row("slopes", *_generated("poisson(sloped) ~ x + (x | g)", usual))
    print_row("slopes, and no intercepts' sd", *_generated("poisson(sloped) ~ x + (x | g)", _groups(sd=0)))
    print_row("normal", *_generated("normal ~ x + (1 | g)", usual))
    print_row("normal, 600 rows in 400 levels", *_generated("normal ~ x + (1 | g)", tiny))
    print_row("probit, weighted", *_generated("binary ~ x + (1 | g)", usual, weights="n"))
    print_row("probit, 600 rows in 400 levels", *_generated("binary ~ x + (1 | g)", tiny))


def print_fields() -> None:
    print_header("outcome", "sites", "ESS per second", "gradients a draw", "divergences")
    for name, outcome in {"binary": "y", "normal": "latent", "Poisson": "poisson(count)"}.items():
        for sites in (200, 500):
            print_row(name, sites, *_generated(f"{outcome} ~ x + gp(east, north)", mapped(sites)))
    counties = table_from_r("Rscript", "sids.R", "", pd.DataFrame())
    if counties is None:
        return
    for year in (74, 79):
        formula = f"poisson(SID{year}) ~ I(NWBIR{year} / BIR{year}) + offset(log(BIR{year})) + gp(x, y)"
        print_row(f"nc.sids, 19{year}", len(counties), *_generated(formula, counties))


def main() -> None:
    for table in (print_plain_models, print_random_intercepts, print_shapes_of_groups, print_fields):
        table()
        print()

"""Tiny fits that together use every stored class of release 0.4.0, with new rows for them.

Run as a script with that release on the path, this wrote tests/data/saved_fits_0_4 and what each fit gave.
"""

import enum
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tests.models.pairs import WIDE
from tests.models.saved import BY_VISIT, CLINIC, KINDS, NEW, NEW_SERIES, SERIES, TINY
from tmvn_stan._base.errors import collecting_warnings

Arm = enum.Enum("Arm", ["placebo", "drug"])
ROWS = WIDE[:24]
DATED = SERIES.assign(visit=pd.Timestamp("2020-01-01") + pd.to_timedelta(2 * SERIES["visit"], "D"))


def counts():
    formulas = [
        "poisson(k) + negative_binomial(n) ~ x + offset(x / 9) + (1 | site)",
        "binary(wheeze, link='logit') + binomial(ward, 4) + mass ~ gp(x, neighbours=3)",
    ]
    options = TINY | {"method": "nuts", "max_treedepth": 4}
    return ts.fit_regression(formulas, ROWS, scale="~ id", correlation="independent", **options)


def from_stan(shift):
    """A run on shifted outcomes is foreign to the model."""
    program = ts.stan_program("age ~ n", ROWS, log_lik=True)
    data = program.data | {"y": np.add(program.data["y"], shift)}
    options = {"chains": 2, "iter_warmup": 100, "iter_sampling": 10, "seed": 1, "show_progress": False}
    return program.to_fit(ts.compile_model(program.code).sample(data, **options))


def enum_labels():
    table = CLINIC.assign(arm=[Arm.placebo, Arm.drug] * 20)
    return ts.fit_regression("I(age > 40) ~ 1 + (1 | arm)", table, **TINY)


def series(table, correlation):
    return ts.fit_regression("`body mass` ~ age", table, **BY_VISIT, correlation=correlation, **TINY)


SAMPLES = {
    **{
        name: KINDS[name] for name in ("regression", "binomial", "wide choice", "constrained", "distribution")
    },
    "factors": (KINDS["factors"][0], NEW),
    "ar1": (partial(series, DATED, "ar1"), DATED[:2]),
    "exchangeable": (partial(series, SERIES, "exchangeable"), NEW_SERIES),
    "enum labels": (enum_labels, None),
    "field": (partial(ts.fit_regression, "log(copper) ~ gp(x, n, neighbours=3)", ROWS, **TINY), ROWS[:2]),
    "counts": (counts, ROWS[:2]),
    "from stan": (partial(from_stan, 0), ROWS[:2]),
    "foreign": (partial(from_stan, 30), None),
}


def figures(fit, kind):
    """What must not change, whatever random numbers and integration points a later release takes."""
    new = SAMPLES[kind][1]
    groups = fit.to_arviz(pointwise=False)
    return {
        "names": fit.names,
        "method": fit.method,
        "warnings": fit.warnings,
        "info": sorted(fit.info),
        "statistics": sorted(groups["sample_stats"].data_vars) if "sample_stats" in groups else [],
        "priors": {key: np.ravel(each).tolist() for key, each in fit.info.get("priors", {}).items()},
        "means": fit.draws.mean(axis=(0, 1)).tolist(),
        "likelihoods": [] if new is None else fit.log_likelihood(new).mean(axis=(0, 1)).tolist(),
    }


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir(exist_ok=True)
    for name, (make, _) in SAMPLES.items():
        with collecting_warnings():  # so few draws always warn
            fit = make()
            fit.save(folder / f"{name}.nc")
            expected[name] = figures(fit, name)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")

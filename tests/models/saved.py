"""A small fit of each kind, with new rows for it.

`python -m tests.models.saved FOLDER` writes them as a release's samples, with what they then gave.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tests.models.tables import clinic, shopping
from tmvn_stan._base.errors import collecting_warnings

TINY = {"method": "gibbs", "chains": 2, "draws": 10, "warmup": 30, "thin": 1, "seed": 1}
CLINIC = clinic(40).assign(id=np.arange(40) // 2, visit=["first", "later"] * 20)
TRIPS = shopping(12)
X = pd.DataFrame({"one": 1.0, "x": np.linspace(-1, 1, 12)}, list("abcdefghijkl"))
Y = pd.DataFrame({"u": np.sin(np.arange(12)) + 1.5, "v": np.cos(np.arange(12))}, X.index)
FORMULA = (
    "wheeze + grade + log(copper) + `body mass` ~ bs(age, df=4, extrapolation='clip') + poly(id, 2)"
    " + C(`home town`, contr.sum) + I((age - age.mean())^2) : scale(id) + visit"
)
NEW = pd.DataFrame(
    {
        "age": [35, 45],
        "id": 3,
        "home town": "south",
        "visit": "later",
        "grade": ["mild", None],
        "copper": "<1",
    }
)
NEW_VISITS = pd.DataFrame({"age": [35, 45], "id": 1, "visit": ["first", "later"], "grade": ["mild", None]})
BY_VISIT = {"subject": "id", "occasion": "visit"}
SERIES = CLINIC.assign(id=np.arange(40) // 4, visit=[0, 3, 4.5, 12] * 10)
NEW_SERIES = pd.DataFrame({"age": 35, "id": 1, "visit": [3, 12], "body mass": [70, None]})
NEW_TRIP = pd.DataFrame({"trip": 1, "brand": ["a", "c"], "price": [0, 1], "income": 1, "bought": [0, 1]})
NEW_ARRAYS = pd.DataFrame({"one": 1, "x": [0.5, 2], "u": [1, np.nan]})
WIDE = pd.DataFrame({"best": list("abcabcab"), "fee_a": range(8), "fee_b": [2, 5] * 4, "fee_c": 3.5})
KINDS = {
    "regression": (lambda: ts.fit_regression(FORMULA, CLINIC, **TINY), NEW),
    "long": (
        lambda: ts.fit_regression(
            "grade + `body mass` ~ age", CLINIC, subject="id", occasion="visit", **TINY
        ),
        NEW_VISITS,
    ),
    "choice": (
        lambda: ts.fit_choice("bought ~ price | income", TRIPS, subject="trip", alternative="brand", **TINY),
        NEW_TRIP,
    ),
    "equations": (
        lambda: ts.fit_regression(
            [
                "binary(visit) ~ offset(age / 40) + id",
                "censored(`body mass`, 65, above=id > 17) ~ visit + age",
            ],
            CLINIC,
            **TINY,
        ),
        NEW.assign(**{"body mass": [60, 70]}),
    ),
    "groups": (
        lambda: ts.fit_regression(
            "wheeze + `body mass` ~ (age || `home town`/visit) + (1 | id)", CLINIC, **TINY
        ),
        NEW.assign(id=[3, 99], wheeze="yes"),
    ),
    "factors": (
        lambda: ts.fit_regression("wheeze + grade + log(copper) ~ age", CLINIC, factors=2, **TINY),
        NEW,
    ),
    **{
        name: (
            partial(ts.fit_regression, "`body mass` ~ age", SERIES, **BY_VISIT, correlation=name, **TINY),
            NEW_SERIES,
        )
        for name in ("ar1", "exchangeable", "independent")
    },
    "binomial": (lambda: ts.fit_regression("binomial(id // 4, 5) ~ age", CLINIC, **TINY), NEW),
    "wide choice": (lambda: ts.fit_choice("best ~ 1 | 1 | fee", WIDE, **TINY), WIDE[:2]),
    "probit": (lambda: ts.fit_probit(Y > [1.5, 0], X, np.arange(12) % 3, **TINY), NEW_ARRAYS),
    "censored": (lambda: ts.fit_censored(Y.where(Y > 0, -np.inf), Y.clip(0), X, **TINY), NEW_ARRAYS),
    "truncated": (lambda: ts.fit_truncated(Y, X, lower=[0, -2], **TINY), NEW_ARRAYS),
    "constrained": (lambda: ts.fit_constrained_regression(Y["u"], X, **ts.ordered(2), **TINY), NEW_ARRAYS),
    "distribution": (
        lambda: ts.TruncatedMVT(pd.Series({"a": 0, "=b": 1, "µ": 2}), 1, 4, lower=0).sample(
            10, "gibbs", seed=1
        ),
        None,
    ),
}


def made(kind):
    with collecting_warnings():  # so few draws always warn
        return KINDS[kind][0]()


def figures(fit, kind):
    """What must not change, whatever random numbers and integration points a later release takes."""
    new = KINDS[kind][1]
    return {
        "names": fit.names,
        "means": fit.draws.mean(axis=(0, 1)).tolist(),
        "likelihoods": [] if new is None else fit.log_likelihood(new).mean(axis=(0, 1)).tolist(),
    }


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir(exist_ok=True)
    for name in KINDS:
        fit = made(name)
        fit.save(folder / f"{name}.nc")
        expected[name] = figures(fit, name)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")

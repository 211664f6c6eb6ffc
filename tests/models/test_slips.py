"""Formulas that fit another model than R's, or than was meant, say so and give the spelling."""

import re

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.tables import shopping

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.normal(size=120), "g": np.arange(120) % 12, "old": RNG.random(120) < 0.5})
TABLE = TABLE.assign(
    f=RNG.choice(list("abc"), 120), n=20, k=RNG.binomial(20, 0.3, 120), one=np.arange(120) % 2
)
TABLE = TABLE.assign(y=RNG.normal(size=120) + TABLE["g"], months=12 * TABLE["x"] + 3, share=TABLE["k"] / 20)


@pytest.mark.parametrize(
    ("terms", "spelling"),
    [
        ("old:x", "C(old):x"),
        ("0 + old", "C(old)"),
        ("old/x", "C(old):x"),
        ("f + I(x > 0):n", "C(I(x > 0)):n"),
        ("x + (0 + old | g)", "C(old)"),
        ("x + (f || g)", "(1 | g) + (0 + f | g)"),
        ("x + (x + old || g)", "(1 | g) + (0 + x | g) + (0 + C(old) | g)"),
    ],
)
def test_where_r_fits_another_model(terms, spelling):
    with pytest.warns(ts.AccuracyWarning, match=f"write {re.escape(spelling)}"):
        ts.stan_program(f"y ~ {terms}", TABLE, priors={"beta_scale": 10})


@pytest.mark.parametrize(
    "terms",
    [
        *("old * x", "x + old:x", "0 + f + old", "one:x", "I(1 * old):x", "C(old):x", "x + (old | g)"),
        *(
            "x + (x || g)",
            "(1 | g) + (0 + f | g)",
            "x + offset(old)",
            "poly(x, 9)",
            "I(x + 2000) + I((x + 2000)**2)",
        ),
    ],
)
def test_where_r_agrees_nothing_is_said(terms):
    assert ts.stan_program(f"y ~ {terms}", TABLE).data["N"] == len(TABLE)


@pytest.mark.parametrize("outcome", ["k/n", "share"])
def test_a_share_with_its_trials_as_weights(outcome):
    with pytest.warns(ts.AccuracyWarning, match=r"write binomial\(cases, trials\)"):
        ts.stan_program(f"{outcome} ~ x", TABLE, weights="n")


def test_collinear_columns_and_empty_cells_are_named():
    with pytest.warns(ts.AccuracyWarning, match="collinear: Intercept, x, months. So"):
        fit = ts.fit_regression("y ~ x + one + months", TABLE, seed=1)
    assert "collinear" in fit.warnings[0]
    with pytest.warns(ts.AccuracyWarning, match=r"empty cell: f\[T.c\]:old. So"):
        ts.stan_program("y ~ f * old", TABLE[~TABLE["old"] | (TABLE["f"] != "c")])
    trips = shopping(50).assign(size=lambda trips: trips["brand"].map({"a": 1, "b": 2, "c": 4}))
    with pytest.warns(ts.AccuracyWarning, match="collinear: size, Intercept: b, Intercept: c"):
        ts.stan_program("bought ~ price + size", trips, subject="trip", alternative="brand")


def test_weights_that_sum_to_one_are_blamed_and_the_groups_are_not():
    with pytest.warns(ts.AccuracyWarning) as caught:
        ts.fit_regression("y ~ 1 + (1 | g)", TABLE, weights=np.full(120, 1 / 120), thin=1, seed=1)
    assert "The weights sum to 1 over 120 rows" in str(caught[0].message)
    assert not any("has one row" in str(each.message) for each in caught)


@pytest.mark.parametrize(("label", "value"), [("TOTAL:", 3.0), ("Summe", TABLE["y"].sum())])
def test_a_row_of_totals_in_a_group(label, value):
    table = pd.concat([TABLE[["g", "y"]], pd.DataFrame({"g": [label], "y": value})], ignore_index=True)
    with pytest.warns(ts.AccuracyWarning, match=f"{label!r}, which looks like a row of totals, in row 120"):
        ts.stan_program("y ~ (1 | g)", table)
    ts.stan_program("y ~ (1 | g)", table.replace({"g": {label: "rare"}, "y": {value: 3.0}}))


def test_groups_with_no_coefficient(tmp_path):
    fit = ts.fit_regression("y ~ 0 + (1 | g)", TABLE, seed=1)
    assert fit.names == ["sigma[y]", "sd_g[Intercept, y]"]
    means = TABLE.groupby("g")["y"].mean()
    assert fit["sd_g"].mean() == pytest.approx(np.sqrt(np.mean(means**2)), rel=0.2)
    fit.save(tmp_path / "fit.nc")
    fit.report(tmp_path / "fit.html")
    loaded = ts.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.expected(TABLE[:12]).mean(("chain", "draw"))[:, 0], means, atol=0.1)
    assert loaded.to_arviz()["log_likelihood"]["y"].shape == (4, 1000, 120)

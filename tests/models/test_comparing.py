"""`compare_models` and `cross_validate`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tmvn_stan as ts
from tests.models.pairs import CHOICE, LONG, TRIPS, VISITS, WIDE, fit_at_given_draws
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._results.arviz import load_arviz

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame({"x": RNG.normal(size=120), "clinic": np.arange(120) % 8})
TABLE["y"] = np.exp(2 + TABLE["x"] / 2 + 0.4 * RNG.normal(size=120))
TABLE["clustered"] = TABLE["x"] + 3 * RNG.normal(size=8)[TABLE["clinic"]] + RNG.normal(size=120)
BRIEF = {"chains": 2, "draws": 500, "thin": 2, "seed": 1}


def fitted(formula, table=TABLE, **options):
    with collecting_warnings():
        return ts.fit_regression(formula, table, **BRIEF | options)


def compared(*fits):
    with collecting_warnings():
        return ts.compare_models(list(fits))


def exact_loo(y, x):
    """Of a normal regression under flat priors, whose predictive distribution is a Student-t."""
    X = np.column_stack([np.ones(len(x)), x])
    hat = X @ np.linalg.pinv(X)
    errors, left = y - hat @ y, 1 - np.diag(hat)
    df = len(y) - 4
    return stats.t.logpdf(errors / left, df, 0, np.sqrt((errors @ errors - errors**2 / left) / df / left))


def test_a_logarithm_is_scored_in_the_outcomes_own_units():
    fits = {left: fitted(f"{left} ~ x") for left in ("y", "log(y)", "log10(y)")}
    with collecting_warnings():
        table = ts.compare_models(fits)
    logged = exact_loo(np.log(TABLE["y"]), TABLE["x"]) - np.log(TABLE["y"])
    plain = exact_loo(TABLE["y"], TABLE["x"])
    assert table.index[-1] == "y"
    np.testing.assert_allclose(table["elpd"], [logged.sum(), logged.sum(), plain.sum()], atol=1.5)
    assert table.loc["y", "elpd_diff"] == pytest.approx(table["elpd"].iloc[-1] - table["elpd"].iloc[0])
    assert table.loc["y", "se_diff"] == pytest.approx((plain - logged).std() * 120**0.5, rel=0.15)
    assert fits["log(y)"].cross_validate(20, seed=1).value == pytest.approx(logged.sum(), abs=3)


def test_it_agrees_with_arviz_and_counts_people_not_patterns():
    counts = pd.DataFrame({"ill": [0, 1, 0, 1], "arm": [0, 0, 1, 1], "n": [30, 10, 15, 25]})
    fit = fitted("ill ~ arm", counts, weights="n")
    loo = load_arviz().loo(fit.to_arviz())
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    np.testing.assert_allclose(compared(fit).iloc[0][["elpd", "se", "bad_k"]], [elpd, loo.se, 0], atol=0.1)
    assert fit.cross_validate(20, seed=1).value == pytest.approx(elpd, abs=2)


def test_the_order_of_rows_and_of_outcomes_and_empty_rows_do_not_count():
    one = fit_at_given_draws("log(copper) + wheeze ~ x", WIDE, {}, draws=40)
    other = fit_at_given_draws("wheeze + log(copper) ~ x", WIDE[::-1], {}, draws=40)
    assert compared(one, other)["se_diff"].max() < 1e-3
    one, other = (fit_at_given_draws("mass ~ x", each, {}, 40) for each in (WIDE, WIDE.dropna(subset="mass")))
    assert compared(one, other)["se_diff"].max() < 1e-3


def test_a_count_and_an_ordinal_outcome_are_both_probabilities():
    fits = [fit_at_given_draws(f"{left}(n) ~ x", WIDE, {}, draws=40) for left in ("poisson", "ordinal")]
    assert np.isfinite(compared(*fits)["elpd"]).all()


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        ("n ~ x", VISITS.head(100), {}, "117 and 100 rows"),
        ("censored(n, lower=2) ~ x", VISITS, {}, "the censoring of 'n' differs"),
        ("sqrt(n) ~ x", VISITS, {}, "the values of 'n' and 'sqrt"),
        ("poisson(n) ~ x", VISITS, {}, "a probability is no density"),
        ("n ~ x", VISITS, LONG | {"correlation": "ar1"}, "a row in the first, and a subject in the second"),
        ("n + k ~ x", VISITS, {}, "their outcomes are"),
        ("n ~ x", VISITS, {"weights": "n"}, "different weights"),
    ],
)
def test_fits_of_other_data_are_refused(formula, table, options, message):
    fits = {
        "one": fit_at_given_draws("n ~ x", VISITS, {}, 4),
        "two": fit_at_given_draws(formula, table, options, 4),
    }
    with pytest.raises(ValueError, match=f"'one' and 'two' cannot be compared: .*{message}"):
        ts.compare_models(fits)


@pytest.mark.parametrize(
    "fits", [{}, "fit", {"a": 3}, {"a": ts.TruncatedMVN(0, 1, lower=0).sample(10, seed=1, method="tilting")}]
)
def test_only_models_are_compared(fits):
    with pytest.raises(ValueError, match=r"takes|cannot be compared"):
        ts.compare_models(fits)


def test_bad_k_points_to_refits():
    table = TABLE.head(20).assign(
        y=lambda t: t["y"].mask(t.index == 0, 300), x=lambda t: t["x"].mask(t.index == 0, 9)
    )
    with pytest.warns(ts.AccuracyWarning, match="bad Pareto k.*cross_validate"):
        assert ts.compare_models({"fit": fitted("y ~ x", table)})["bad_k"].item() > 0


@pytest.mark.long
def test_whole_levels_are_harder_to_predict_also_after_saving(tmp_path):
    fit = fitted("clustered ~ x + (1 | clinic)")
    fit.save(tmp_path / "fit.nc")
    with collecting_warnings(), ThreadPoolExecutor(2) as executor:
        by_rows = fit.cross_validate(seed=1)
        by_levels = fit.cross_validate(by="clinic", seed=1)
        assert (
            ts.load(tmp_path / "fit.nc").cross_validate(by="clinic", seed=1, executor=executor) == by_levels
        )
    assert by_levels.method == "8-fold cross-validation"
    assert by_rows.value == pytest.approx(compared(fit)["elpd"].item(), abs=6)
    spread = np.hypot(fit["sd_clinic"].mean(), 1)
    assert by_levels.value == pytest.approx(
        120 * stats.norm(0, spread).expect(stats.norm(0, spread).logpdf), rel=0.1
    )


def test_refits_keep_the_priors():
    fit = fitted("log(y) ~ x", priors={"beta_loc": 0, "beta_scale": 0.01})
    with collecting_warnings():
        assert fit.cross_validate(5, seed=1).value == pytest.approx(compared(fit)["elpd"].item(), abs=2)


def test_a_category_that_one_fold_has_is_named():
    fit = fitted("log(y) ~ town", TABLE.assign(town=["Ely"] + ["York", "Bath"] * 59 + ["York"]))
    with pytest.warns(ts.AccuracyWarning, match="Only the held-out fold has the category Ely of 'town'"):
        fit.cross_validate(3, seed=1)


Y = TABLE[["clustered"]].to_numpy()
X = np.column_stack([np.ones(120), TABLE["x"]])
OTHERS = {
    "choice": lambda: ts.fit_choice("bought ~ price", TRIPS, **CHOICE, **BRIEF),
    "series": lambda: fitted("wheeze ~ x", VISITS, **LONG, correlation="ar1"),
    "equations": lambda: fitted(["wheeze ~ x", "grade + log(copper) ~ 1"], WIDE),
    "binomial": lambda: fitted("binomial(k, n) ~ x", WIDE),
    "field": lambda: fitted("log(y) ~ gp(x)"),
    "probit": lambda: ts.fit_probit(Y > 0, X, method="gibbs", **BRIEF),
    "truncated": lambda: ts.fit_truncated(
        TABLE[["x"]] + 3, lower=0, method="gibbs", **BRIEF | {"draws": 150, "thin": 1}
    ),
    "constrained": lambda: ts.fit_constrained_regression(Y, X, lower=0, method="gibbs", **BRIEF),
}


@pytest.mark.long
@pytest.mark.parametrize("name", OTHERS)
def test_every_model_agrees_with_loo_and_has_its_checks(name, tmp_path):
    with collecting_warnings():
        fit = OTHERS[name]()
        found = fit.cross_validate(5, seed=1)
        if name in ("truncated", "constrained"):  # which have refits of their own for `load` to find
            fit.save(tmp_path / "fit.nc")
            assert ts.load(tmp_path / "fit.nc").cross_validate(5, seed=1) == found
        assert fit.plot_predictive().axes
    loo = compared(fit).iloc[0]
    assert found.value == pytest.approx(loo["elpd"], abs=3 + 0.5 * fit.draws.shape[2] + 0.2 * loo["se"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"by": "visit"}, "varies within a subject"),
        ({"by": "wards"}, "no column 'wards'"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_at_given_draws("mass ~ x", VISITS, LONG, 4).cross_validate(**arguments)

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.models.tables import GRADES, clinic, six_cities
from tests.models.test_probit import MAXIMUM_LIKELIHOOD
from tests.reference import assert_mean, assert_same_posterior

FORMULA = "wheeze + grade + log(copper) + `body mass` ~ age + `home town`"
TABLE = clinic()
POLR, SURVREG = [0.04528, 1.31508, 2.03242, 2.77799], [-1.68584, 0.05193, 1.01829]
SHORT = {"draws": 500, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return ts.fit_regression(FORMULA, TABLE, **SHORT)


def test_a_mix_recovers_the_truth_and_says_what_it_took(fit):
    assert fit.info["kinds"] == {
        "wheeze": "binary",
        "grade": "ordinal",
        "log(copper)": "censored",
        "body mass": "continuous",
    }
    assert all(
        text in repr(fit) for text in ("ordinal (none < mild < fair < bad)", "binary (no, yes)", "LKJ(1)")
    )
    truth = [-2, -1.5, -1.6, 52, 0.05, 0.05, 0.05, 0.45, 0, 0, 0, 0, 1, 9, *[0.5] * 6, 0.8, 1.5]
    summary = fit.summary()
    np.testing.assert_array_less((summary["mean"] - truth).abs(), 4 * summary["sd"])
    assert (
        fit["beta"].shape == (4, 500, 3, 4)
        and (fit["sigma"][..., :2] == 1).all()
        and not fit["cutpoints"][..., 0].any()
    )


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_agrees():
    table = TABLE[:80]
    given = {"priors": {"lkj_eta": 3}, "chains": 2, "seed": 1}
    nuts = ts.fit_regression(FORMULA, table, method="nuts", adapt_delta=0.9, form="latent", **given)
    assert nuts.info["form"] == "latent"
    assert_same_posterior(nuts, ts.fit_regression(FORMULA, table, **given))


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_agrees_on_a_long_table_of_two_outcomes():
    table = TABLE[:90].assign(id=np.arange(90) // 2, visit=np.arange(90) % 2).drop(index=[3, 8])
    given = {"subject": "id", "occasion": "visit", "priors": {"lkj_eta": 3}, "chains": 2, "seed": 1}
    gibbs = ts.fit_regression("grade + `body mass` ~ age", table, **given)
    assert_same_posterior(
        gibbs, ts.fit_regression("grade + `body mass` ~ age", table, method="nuts", adapt_delta=0.9, **given)
    )
    assert gibbs["beta"].shape[2:] == (2, 2) and gibbs["cutpoints"].shape[2] == 3


def test_polars_and_untidy_text_read_alike(fit):
    untidy = TABLE.assign(wheeze=TABLE["wheeze"].map({"yes": " Yes", "no": "no "}).fillna("NA"))
    columns = {
        name: untidy[name].astype(object).where(untidy[name].notna(), None).tolist() for name in untidy
    }
    table = pl.DataFrame(columns).with_columns(pl.col("grade").cast(pl.Enum(GRADES)))
    np.testing.assert_allclose(ts.fit_regression(FORMULA, table, **SHORT).draws, fit.draws)


def test_six_cities_as_a_long_table():
    long = six_cities()
    fit = ts.fit_regression(
        "wheeze ~ age * mother_smokes", long, subject="pattern", occasion="visit", weights="children", **SHORT
    )
    summary = fit.summary()
    np.testing.assert_array_less((summary["mean"] - MAXIMUM_LIKELIHOOD).abs(), summary["sd"] / 2)
    predicted = fit.predict(long[(long["pattern"] == 0) & (long["visit"] > 7)].drop(columns="wheeze"), seed=1)
    assert np.isnan(predicted[..., 0]).all() and 0.1 < predicted[..., 1:].mean() < 0.2
    with pytest.raises(ValueError, match="pattern 0 has visit 7 more than once"):
        ts.fit_regression("wheeze ~ age", pd.concat([long, long[:1]]), subject="pattern", occasion="visit")


def test_the_fits_of_polr_and_survreg():
    """R 4.2 on the same table: MASS::polr(method="probit"), and survival::survreg with left censoring."""
    ordinal = ts.fit_regression("grade ~ age", TABLE, **SHORT).summary()
    slope, first, second, third = POLR
    np.testing.assert_array_less(
        (ordinal["mean"] - [-first, slope, second - first, third - first]).abs(), ordinal["sd"] / 4
    )
    censored = ts.fit_regression("log(copper) ~ age", TABLE, **SHORT).summary()
    np.testing.assert_array_less((censored["mean"] - SURVREG).abs(), censored["sd"] / 2)


def test_predictions_are_conditional_on_what_the_rows_hold(fit):
    new = pd.DataFrame(
        {"age": 40, "home town": "north", "wheeze": [None, "yes", "no"], "copper": ["<1", "2", None]}
    )
    drawn = fit.predict(new, seed=1)
    assert drawn.shape == (4, 500, 3, 4) and set(np.unique(drawn[..., 1])) == {0, 1, 2, 3}
    assert (
        (drawn[..., 0, 2] < 0).all()
        and (drawn[..., 1, 2] == math.log(2)).all()
        and (drawn[..., 1:, 0] == [1, 0]).all()
    )
    assert drawn[..., 1, 3].mean() > drawn[..., 2, 3].mean() + 3
    np.testing.assert_array_equal(drawn, fit.predict(new, seed=1))
    joint = np.exp(fit.log_likelihood(new.iloc[[0, 0]].assign(wheeze=["yes", None])))
    assert_mean(drawn[..., 0, :1] - joint[..., :1] / joint[..., 1:], 0)


def test_log_likelihoods_are_joint_probabilities(fit):
    patterns = pd.MultiIndex.from_product(
        [["no", "yes"], GRADES, ["<1", ">1"]], names=["wheeze", "grade", "copper"]
    )
    new = patterns.to_frame(index=False).assign(**{"age": 45, "home town": "south"})
    np.testing.assert_allclose(np.exp(fit.log_likelihood(new)).sum(axis=-1), 1, atol=0.02)
    means = np.array([1, 45, 1]) @ fit["beta"]
    alone = fit.log_likelihood(
        {"age": [45] * 2, "home town": ["south"] * 2, "wheeze": ["yes", None], "body mass": [None, 60]}
    )
    np.testing.assert_allclose(alone[..., 0], special.log_ndtr(means[..., 0]))
    np.testing.assert_allclose(alone[..., 1], stats.norm.logpdf(60, means[..., 3], fit["sigma"][..., 3]))


def test_unused_levels_intervals_and_kinds():
    table = TABLE.assign(
        town=pd.Categorical(TABLE["home town"], ["east", "north", "south"]),
        code=TABLE["grade"].cat.codes.replace(-1, np.nan),
    )
    table["band"] = pd.cut(table["body mass"], [0, 60, 70, 80, np.inf])
    table["grade"] = table["grade"].cat.set_categories(["none", "slight", *GRADES[1:]])
    fit = ts.fit_regression("grade + band ~ town", table, **SHORT)
    assert fit.info["kinds"] == {"grade": "ordinal", "band": "censored"} and fit["beta"].shape[2] == 2
    assert fit["cutpoints"][..., 1].mean() < 0.05 and 8 < fit["sigma"][..., 1].mean() < 12
    assert (
        ts.fit_regression("code ~ .", table[["code", "age"]], kinds={"code": "ordinal"}, **SHORT).names[-1]
        == "cutpoints[code: 2.0|3.0]"
    )


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("wheeze ~ agee", {}, "no column 'agee'. Did you mean 'age'"),
        ("wheez ~ age", {}, "Did you mean 'wheeze'"),
        ("wheeze ~ `body mass`", {}, r"'body mass' is missing in rows \d"),
        ("wheeze ~ home town", {}, "backticks"),
        ("wheeze ~ np.log(age - 40)", {}, "not a finite number in rows"),
        ("wheeze ~ age | x", {}, "group is a term by itself"),
        ("wheeze", {}, "'outcomes ~ terms'"),
        ("age ~ age", {}, "both sides"),
        ("wheeze + wheeze ~ 1", {}, "stands twice"),
        ("log(wheeze) ~ 1", {}, "no logarithm"),
        ("x ~ age", {"x": ["red", "green", "blue", "red", "red"] * 50}, "fit_choice"),
        ("x ~ age", {"x": ["1", "2.5", "ND", "4", "5"] * 50}, "'ND' at row 2, column 'x'"),
        ("wheeze ~ x", {"x": ["?", *map(str, range(249))]}, r"numbers as text, such as '\?'"),
    ],
)
def test_faults_are_named(formula, change, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_regression(formula, TABLE.assign(**change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"home town": "west"}, "'home town' has the level 'west'"),
        ({"grade": "awful"}, "level 'awful'"),
        ({"age": np.nan}, "missing"),
    ],
)
def test_faults_of_new_rows_are_named(fit, change, message):
    with pytest.raises(ValueError, match=message):
        fit.predict(TABLE[:2].assign(**change))


def test_a_what_if_comparison_needs_unconditional_predictions():
    table = TABLE.dropna()
    fit, older = ts.fit_regression("`body mass` ~ age", table, **SHORT), table.assign(age=table["age"] + 1)
    with pytest.warns(ts.AccuracyWarning, match="hold all their outcomes.*conditional=False"):
        assert (fit.predict(older)[..., 0] == table["body mass"].to_numpy()).all()
    change = fit.predict(older, conditional=False, seed=1) - fit.predict(conditional=False, seed=1)
    np.testing.assert_allclose(change[:, :, 0], fit["beta"][:, :, 1])

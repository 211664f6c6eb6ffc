"""A formula for each outcome: selection, treatments and seemingly unrelated regressions."""

import re

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.systems import SELECTION, TREATMENT, trial, workers
from tests.models.tables import clinic
from tests.reference import assert_mean, assert_same_posterior
from tmvn_stan._base.errors import collecting_warnings

WORKERS, TRIAL = workers(), trial()
SHORT = {"draws": 500, "seed": 1}


@pytest.fixture(scope="module")
def treatment():
    return ts.fit_regression(TREATMENT, TRIAL, **SHORT)


def assert_recovers(fit, truth):
    summary = fit.summary().loc[list(truth)]
    np.testing.assert_array_less((summary["mean"] - list(truth.values())).abs(), 4 * summary["sd"])


def warnings_of(formulas, table):
    with collecting_warnings() as messages:
        ts.stan_program(formulas, table)
    return " ".join(messages)


def test_selection_is_undone():
    fit = ts.fit_regression(SELECTION, WORKERS, **SHORT)
    assert list(fit.to_arviz(pointwise=False).posterior["covariate"]) == [
        "Intercept",
        "age",
        "kids",
        "school",
    ]
    assert not fit["beta"][..., 3, 0].any() and not fit["beta"][..., 2, 1].any() and len(fit.names) == 8
    assert_recovers(fit, dict(zip(fit.names, [0.3, 1, 0.5, 0.3, -1, 0.4, 0.5, 0.6])))
    naive = ts.fit_regression(SELECTION[1], WORKERS.dropna(), **SHORT)["beta"][..., 0, 0]
    assert naive.mean() - 1 > 4 * naive.std()
    drawn = fit.predict(conditional=False, seed=1)
    assert (np.isnan(drawn[0, 0, :, 1]) == WORKERS["school"].isna()).all()


def test_a_confounded_treatment_is_recovered_where_one_equation_is_biased(treatment):
    assert_recovers(treatment, {"beta[treated[T.Yes], y]": 1, "Omega[y, treated]": -0.6})
    naive = ts.fit_regression(TREATMENT[0], TRIAL, **SHORT)["beta"][..., 1, 0]
    assert 1 - naive.mean() > 6 * naive.std()


def test_instrumental_probit_and_tobit():
    table = TRIAL.assign(spent=(0.7 * TRIAL["dose"] + TRIAL["y"] - (TRIAL["dose"] > 0)).clip(0))
    for left, name in (("eased", "eased"), ("censored(spent, lower=0)", "spent")):
        fit = ts.fit_regression([f"{left} ~ dose + x", "dose ~ offer + x"], table, **SHORT)
        assert_recovers(fit, {f"beta[dose, {name}]": 0.7, f"Omega[{name}, dose]": -0.6})


def test_the_same_terms_are_one_formula():
    table = clinic(80)
    apart = ts.fit_regression(["grade ~ age", "log(copper) + wheeze ~ age"], table, **SHORT)
    assert_same_posterior(apart, ts.fit_regression("grade + log(copper) + wheeze ~ age", table, seed=2))


def test_the_same_terms_are_one_formula_in_a_long_table():
    table = clinic(90).assign(id=np.arange(90) // 2, visit=np.arange(90) % 2).drop(index=[3, 8])
    given = {"subject": "id", "occasion": "visit", "priors": {"lkj_eta": 3}}
    apart = ts.fit_regression(["grade ~ age", "`body mass` ~ age"], table, **given, **SHORT)
    assert_same_posterior(apart, ts.fit_regression("grade + `body mass` ~ age", table, **given, seed=2))


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize(("formulas", "table"), [(SELECTION, WORKERS), (TREATMENT, TRIAL)])
def test_nuts_agrees(formulas, table):
    given = {"priors": {"lkj_eta": 2}, "chains": 2, "seed": 1}
    nuts = ts.fit_regression(
        formulas, table[:200], method="nuts", form="integrated", adapt_delta=0.95, **given
    )
    assert_same_posterior(nuts, ts.fit_regression(formulas, table[:200], **given))


def test_predictions_follow_the_causal_order(treatment):
    new = pd.DataFrame({"offer": [0, 1], "x": [0, 1.0]})
    beta = treatment["beta"]
    for drawn in (
        treatment.predict(new, seed=1),
        treatment.predict(new.assign(treated="No", y=9), conditional=False, seed=1),
    ):
        effect = beta[..., 1:2, 0] * drawn[..., 1]
        errors = drawn[..., 0] - effect - beta[..., 0:1, 0] - beta[..., 2:3, 0] * new["x"].to_numpy()
        assert_mean(errors, 0)
        assert_mean(errors**2 - treatment["sigma"][..., :1] ** 2, 0)
        assert errors[drawn[..., 1] == 1].mean() < -0.1


def test_a_known_treatment_tells_of_the_outcomes_error(treatment):
    new = pd.DataFrame({"offer": 0, "x": 0, "treated": ["Yes", "No", None]})
    drawn = treatment.predict(new, seed=1)
    assert (drawn[..., :2, 1] == [1, 0]).all() and np.isfinite(drawn).all()
    assert drawn[..., 0, 0].mean() - drawn[..., 1, 0].mean() < 0.3
    with pytest.raises(ValueError, match="'treated' is missing in row 2"):
        treatment.predict(new.assign(y=1.0))


def test_a_censored_cause_counts_as_recorded():
    table = TRIAL[:300].assign(hours=np.exp(TRIAL["dose"]).clip(1))
    fit = ts.fit_regression(["log(censored(hours, lower=1)) ~ offer + x", "y ~ hours + x"], table, **SHORT)
    drawn = fit.predict({"offer": [0], "x": [0]}, seed=1)[..., 0, :]
    errors = drawn[..., 1] - fit["beta"][..., 0, 1] - fit["beta"][..., 3, 1] * np.exp(drawn[..., 0]).clip(1)
    assert_mean(np.dstack([errors, errors**2 - fit["sigma"][..., 1] ** 2]), 0)


@pytest.mark.parametrize(
    ("formulas", "table", "message"),
    [
        (["works ~ age", "log(wage) ~ school + age"], WORKERS, "only normality identifies"),
        (["works ~ age + age**2", "log(wage) ~ age"], WORKERS, "only normality identifies"),
        ("works + log(wage) ~ age", WORKERS, "only normality identifies"),
        (["treated ~ x", "y ~ treated + x"], TRIAL, "only normality identifies"),
        (["dose ~ x", "y ~ dose + x"], TRIAL, "only the priors identify"),
        (["dose + cured ~ offer", "y ~ dose + cured"], TRIAL, "Too few covariates of 'dose', 'cured'"),
        (["works ~ kids", "wage ~ age"], WORKERS.fillna(0), "'wage' is 0 wherever 'works' is False"),
    ],
)
def test_weak_identification_warns(formulas, table, message):
    assert message in warnings_of(formulas, table)


@pytest.mark.parametrize(
    ("formulas", "table", "message"),
    [
        (["y ~ dose", "dose ~ x", "x ~ y"], TRIAL, "form a cycle"),
        (["y ~ x", "y ~ offer"], TRIAL, "stands twice"),
        (["I(dose > 0) ~ offer", "y ~ dose"], TRIAL, "Make it a column"),
        (["works ~ school", "wage ~ age"], WORKERS, "'school' is missing in rows.*missing='drop'"),
        ([], TRIAL, "empty"),
        (["y ~ x", 3], TRIAL, "must be text"),
    ],
)
def test_faults_are_named(formulas, table, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_regression(formulas, table)


def test_a_correlation_that_runs_to_one_is_found_and_named():
    """From a correlation of 0, every chain settles at 0.1, where the log-likelihood is 400 lower."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"z": rng.integers(2, size=1500)})
    table["t"] = -0.4 + 0.3 * table["z"] + rng.normal(size=1500) > 0
    table["y"] = (5 + 70 * rng.normal(size=1500)).clip(0, 52).round()
    with pytest.warns(ts.AccuracyWarning) as caught:
        fit = ts.fit_regression(["t ~ z", "y ~ t"], table, draws=500, seed=1)
    assert re.match("The correlation of 't' and 'y' runs to -?1.* censored", str(caught[0].message))
    assert fit.info["thin"] == 1 and abs(fit["Omega"][..., 0, 1].mean()) > 0.99


def test_a_rival_mode_is_visited_or_named():
    """With no instrument and two clusters, the correlation's sign is open."""
    rng = np.random.default_rng(1)
    half = pd.DataFrame(
        {"t": rng.random(500) < 0.5, "y": rng.choice([-1, 1], 500) + 0.55 * rng.normal(size=500)}
    )
    with pytest.warns(ts.AccuracyWarning) as caught:
        ts.fit_regression(["t ~ 1", "y ~ t"], pd.concat([half, half.assign(y=-half["y"])]), thin=1, seed=1)
    assert any(re.search("another mode|not mixed", str(each.message)) for each in caught)

"""The default priors leave the data their say, or the fit warns. `make findings` has the long study."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

import tmvn_stan as ts
from benchmarks import coverage
from tests.models.pairs import fit_at_given_draws
from tests.reference import DATA
from tmvn_stan._base.errors import collecting_warnings

GIBBS = {"method": "gibbs", "seed": 1}
# R 4.2's survreg(dist="lognormal"): estimates and standard errors, with the log of the sd last.
SURVREG = {
    "genfan": ("1", [10.14324, 0.51855], [0.52110, 0.23176]),
    "imotor": ("I(1000 / (temp + 273.2))", [-13.85983, 9.92701, -0.51619], [2.18007, 1.00546, 0.18267]),
}


@pytest.mark.parametrize("name", SURVREG)
def test_real_survival_data_agree_with_survreg(name):
    terms, estimates, errors = SURVREG[name]
    table = pd.read_csv(DATA / f"{name}.csv", comment="#").rename(columns={"hours": "time"})
    table["time"] = np.where(table["status"] == 1, "", ">") + table["time"].astype(str).to_numpy(object)
    with collecting_warnings():
        fit = ts.fit_regression(f"log(time) ~ {terms}", table, seed=1)
    # With 12 failures, genfan lies on the line past which the fit warns.
    assert all(name == "genfan" and "hardly fix its sd" in each for each in fit.warnings)
    draws = np.dstack([fit["beta"][..., 0], np.log(fit["sigma"])]).reshape(4000, -1)
    # So few failures skew the posterior, whose median then lies beyond the maximum even under a flat prior.
    np.testing.assert_array_less(np.abs(np.median(draws, axis=0) - estimates), 0.8 * np.array(errors))
    np.testing.assert_allclose(draws.std(axis=0), errors, rtol=0.5)


@pytest.mark.parametrize("side", [1, -1])
def test_98_percent_censored_gives_the_posterior_of_a_flat_prior(side):
    y = side * np.random.default_rng(0).normal(size=3000)
    seen = y[side * y > 2.05]
    mean, sd = np.meshgrid(np.linspace(-2, 2, 400), np.linspace(0.3, 2.5, 400))
    log_likelihood = (len(y) - len(seen)) * special.log_ndtr((2.05 - side * mean) / sd) - len(seen) * np.log(
        sd
    )
    weights = special.softmax(
        log_likelihood - np.square(seen[:, None, None] - mean).sum(axis=0) / (2 * sd**2)
    )
    bounds = np.sort([np.where(side * y > 2.05, y, side * limit) for limit in (2.05, -np.inf)], axis=0)
    summary = ts.fit_censored(*bounds, **GIBBS).summary()
    gaps = summary["mean"] - [(weights * mean).sum(), (weights * sd).sum()]
    np.testing.assert_array_less(gaps.abs(), 0.15 * summary["sd"])


@pytest.mark.long
def test_truncation_of_one_outcome_widens_the_priors_of_both():
    y = ts.TruncatedMVN(0, [[1, 0.9], [0.9, 1]], lower=[1.5, -np.inf]).rvs(4000, seed=1)
    fit = ts.fit_truncated(y, lower=[1.5, -np.inf], **GIBBS)
    summary = fit.summary()
    np.testing.assert_array_less((summary["mean"] - [0, 0, 1, 1, 0.9]).abs(), 3.5 * summary["sd"])
    assert (fit.info["priors"]["sigma_scale"] > 2).all()


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("binary, slope 10, 500 rows", r"moved beta\[x, y\] by .*'beta_scale'"),
        ("ordinal, slope 5, 300 rows", r"cutpoints\[y: c\|d\] by .*'cutpoint_scale'"),
        (
            "40 subjects by 20 occasions at 0.6",
            "40 subjects for 20 occasions.*too narrow.*correlation='exchangeable'",
        ),
    ],
)
def test_a_prior_that_moves_the_answer_is_named(case, message):
    fit, _ = quietly(case)
    assert any(re.search(message, each) for each in fit.warnings), fit.warnings


def quietly(case):
    with collecting_warnings():
        return coverage.CASES[case](np.random.default_rng(1))


@pytest.mark.parametrize(
    "case", [name for name in coverage.CASES if re.search("^50%|units|slope 1,|100 subjects by 4", name)]
)
def test_ordinary_data_get_no_warning_of_priors(case):
    assert [each for each in quietly(case)[0].warnings if "default" in each] == []


def test_the_move_is_as_large_as_it_says_and_a_prior_of_ones_own_is_left_alone():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1500)
    table = {"y": 7 * x + rng.normal(size=1500) > 0, "x": x}
    with pytest.warns(ts.AccuracyWarning, match="default prior") as caught:
        default = ts.fit_regression("y ~ x", table, seed=1)["beta"][..., 1, 0]
    flat = ts.fit_regression("y ~ x", table, priors={"beta_scale": 1000}, seed=1)["beta"][..., 1, 0]
    said = float(re.search(r"by ([\d.]+)", str(caught[0].message))[1])
    assert said == pytest.approx((flat.mean() - default.mean()) / default.std(), abs=0.2)


def test_choices_are_checked_too():
    price = np.random.default_rng(1).normal(size=(60, 3))
    table = pd.DataFrame({"price": price.ravel(), "bought": (price == price.min(axis=1)[:, None]).ravel()})
    table["trip"], table["brand"] = np.indices(price.shape).reshape(2, -1)
    with pytest.warns(ts.AccuracyWarning, match=r"moved beta\[price\]"):
        ts.fit_choice("bought ~ price | 0", table, subject="trip", alternative="brand", seed=1)


def printed_priors(formula, **options):
    """The centre and the sd in each coefficient's line."""
    table = dict(zip("abxyz", np.random.default_rng(1).normal(size=(5, 50))))
    fit = fit_at_given_draws(formula, table, options, 2)
    lines = re.findall(r"prior on (\w*beta\[.*\]): normal\((.*), (.*)\)", str(fit))
    return fit, {name: (float(loc), float(scale)) for name, loc, scale in lines}


def test_a_printed_fit_has_a_line_for_each_prior_unless_they_are_many():
    _, found = printed_priors("a ~ x", priors={"beta_loc": [1, 2], "beta_scale": [3, 4]})
    assert found == {"beta[Intercept]": (1, 3), "beta[x]": (2, 4)}
    fit, found = printed_priors(["a ~ x", "b ~ y"], scale="~ z")
    assert set(found) == {name for name in fit.names if "beta[" in name}
    fit, found = printed_priors("a + b + x ~ y + z")
    assert not found and "scaled to the data" in str(fit)


def test_a_printed_prior_has_no_rounding_noise():
    _, found = printed_priors("a ~ x", priors={"beta_loc": [-2.07e-17, 2e-17], "beta_scale": [3, 1e-17]})
    assert found == {"beta[Intercept]": (0, 3), "beta[x]": (2e-17, 1e-17)}

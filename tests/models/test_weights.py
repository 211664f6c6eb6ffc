"""Weights multiply the likelihood, whatever their size."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.models.tables import clinic, shopping
from tests.models.test_log_posterior import differences
from tests.reference import assert_mean, assert_same_posterior
from tmvn_stan._models.calls.choice import choice_task
from tmvn_stan._models.calls.model_building import regression_task
from tmvn_stan._models.calls.regression import read_regression
from tmvn_stan._models.correlations.options import UNSTRUCTURED
from tmvn_stan._models.native.weighted_chain import WeightedPosterior
from tmvn_stan._tables.readers.choice_reader import read_choices
from tmvn_stan._tables.readers.roles import Roles

TABLE = clinic(60).assign(count=np.arange(60) % 4, id=np.arange(60) // 2, visit=np.arange(60) % 2)
TRIPS = shopping(30)
CHOICE = {"subject": "trip", "alternative": "brand"}


def halves(table):
    """Each row twice, for weights of a half."""
    return pd.concat([table, table], ignore_index=True).assign(half=0.5)


@pytest.mark.parametrize("outcome", ["wheeze", "grade", "log(copper)", "interval(age // 5, age // 5 + 1)"])
def test_one_outcomes_weights_are_repeated_rows(outcome):
    formula = f"{outcome} ~ `home town`"
    repeated = ts.fit_regression(formula, TABLE.loc[TABLE.index.repeat(TABLE["count"])], seed=1)
    split = halves(TABLE)
    assert_same_posterior(ts.fit_regression(formula, split, weights=split["count"] / 2, seed=2), repeated)


@pytest.mark.parametrize("size", [1e4, 1e7, 1e10])
def test_census_counts_of_one_outcome(size):
    shares = np.array([[0.2, 0.5, 0.3], [0.001, 0.099, 0.9]])
    table = pd.DataFrame(
        {"region": np.repeat([0, 1], 3), "level": [1, 2, 3] * 2, "people": (size * shares.ravel()).round()}
    )
    fit = ts.fit_regression("I(level == 1) ~ region", table, weights="people", seed=1)
    probit = special.ndtri(shares[:, 0])
    sd = np.sqrt(shares[:, 0] * (1 - shares[:, 0]) / size) / stats.norm.pdf(probit)
    standard = (fit["beta"][..., 0].cumsum(axis=-1) - probit) / sd
    assert_mean(standard, 0, 15 / size**0.5)
    assert_mean(standard**2, 1, 15 / size**0.5)
    assert fit.to_arviz(pointwise=False).observed_data["y"].size == (20_000 if size < 1e6 else 6)
    assert not ts.fit_regression("ordinal(level) ~ region", table, weights="people", seed=1).warnings


@pytest.mark.long
def test_census_counts_of_two_outcomes():
    both = 0.25 + np.arcsin(0.5) / (2 * np.pi)
    counts = 2e8 * np.array([both, 0.5 - both, 0.5 - both, both])
    fit = ts.fit_regression(
        "a + b ~ 1", {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]}, weights=counts, chains=2, seed=1
    )
    assert fit.info["form"] == "integrated"
    assert_mean(fit.draws, [0, 0, 0.5], 1e-7)
    np.testing.assert_allclose(fit["beta"].std(axis=(0, 1)), np.sqrt(np.pi / 2 / 2e8), rtol=0.1)


@pytest.mark.long
def test_census_counts_of_three_outcomes():
    """With correlations of a half, 0 to 3 successes are equally likely."""
    y = np.indices((2, 2, 2)).reshape(3, -1).T
    fit = ts.fit_probit(y, weights=np.where(y.std(axis=1) == 0, 3e7, 1e7), method="gibbs", chains=2, seed=1)
    assert fit.info["integration_error"] < 0.1
    assert_mean((fit.draws - [0, 0, 0, 0.5, 0.5, 0.5]) / fit.draws.std(axis=(0, 1)), 0, 0.1)


@pytest.mark.long
def test_fractions_on_several_outcomes_agree_with_the_sweep():
    formulas = ["grade ~ age", "log(copper) + wheeze ~ offset(age / 50)"]
    fit = ts.fit_regression(formulas, halves(TABLE), weights="half", seed=1)
    assert fit.info["form"] == "integrated" and fit.info["integration_error"] < 0.1
    assert_same_posterior(fit, ts.fit_regression(formulas, TABLE, seed=1))


@pytest.mark.long
def test_fractions_on_choices_agree_with_the_sweep():
    twice = pd.concat([TRIPS, TRIPS.assign(trip=TRIPS["trip"] + 100)]).assign(half=0.5)
    fit = ts.fit_choice("bought ~ price | income", twice, weights="half", **CHOICE, seed=1)
    assert_same_posterior(fit, ts.fit_choice("bought ~ price | income", TRIPS, **CHOICE, seed=1))


@pytest.mark.parametrize(
    ("formula", "long"),
    [
        ("wheeze + grade + log(copper) + `body mass` ~ age", (None, None)),
        (["grade ~ age", "log(copper) + wheeze ~ `home town` + offset(age / 50)"], (None, None)),
        ("grade + `body mass` ~ age", ("id", "visit")),
        (["grade ~ age", "wheeze ~ 1"], ("id", "visit")),
        ("bought ~ price | income", None),
    ],
)
def test_the_integrated_posteriors_gradient(formula, long):
    if long is None:
        reading = read_choices(formula, TRIPS, Roles("trip", "brand", None))
        task = choice_task(reading.reader, reading.data, None)
    else:
        reading = read_regression(formula, TABLE, Roles(*long, np.full(60, 0.7)), None, None, UNSTRUCTURED)
        task = regression_task("regression", reading.reader, reading.data, None)
    posterior = WeightedPosterior(task, 32)
    point = np.random.default_rng(1).normal(0, 0.1, posterior.size)
    expected = differences(lambda at: posterior(at)[0], point)
    np.testing.assert_allclose(posterior(point)[1], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("weight", "message"), [(0.5, "not whole numbers"), (5000, "sum to 10,000,000")])
def test_what_no_chain_can_afford_is_refused(weight, message):
    y = np.random.default_rng(1).normal(size=(2000, 12)) > 0
    with pytest.raises(ValueError, match=f"{message} on 1,... distinct rows.*method='nuts'.*fewer outcomes"):
        ts.fit_probit(y, weights=np.full(2000, weight), method="gibbs")

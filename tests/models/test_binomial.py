import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.reference import assert_mean, assert_same_posterior

DOSES = pd.DataFrame(
    {"dose": [0, 1, 2, 3, 4, 5], "dead": [1, 4, 9, 13, np.nan, 0], "n": [20, 20, 18, 15, 9, 0]}
)
FORMULA = "binomial(dead, n) ~ dose"


@pytest.fixture(scope="module")
def fit():
    return ts.fit_regression(FORMULA, DOSES, seed=1)


def test_it_is_a_probit_of_each_trial(fit):
    known = DOSES.dropna()
    each = known.loc[known.index.repeat(known["n"])]
    each = each.assign(dead=each.groupby(level=0).cumcount() < each["dead"])
    assert_same_posterior(fit, ts.fit_regression("dead ~ dose", each, seed=2))


def test_a_row_is_one_observation(fit):
    chance = special.ndtr(fit["beta"][..., 0, :] + fit["beta"][..., 1, :] * DOSES["dose"].to_numpy())
    expected = np.nan_to_num(stats.binom.logpmf(DOSES["dead"], DOSES["n"], chance))
    np.testing.assert_allclose(fit.to_arviz().log_likelihood["y"], expected, atol=1e-8)
    assert_mean(fit.predict(conditional=False, seed=1)[..., 0] - chance * DOSES["n"].to_numpy(), 0)
    assert (fit.predict(seed=1)[..., :4, 0] == [1, 4, 9, 13]).all()


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_agrees(fit):
    assert_same_posterior(fit, ts.fit_regression(FORMULA, DOSES, method="nuts", chains=2, seed=1))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("binomial(n, dead) ~ dose", "trials are missing, but not the cases, in row 4"),
        ("binomial(dead, 10) ~ dose", "more cases than trials in row 3"),
        ("binomial(dead / 20, n) ~ dose", "cases are not a count"),
        ("log(binomial(dead, n)) ~ 1", "no logarithm"),
    ],
)
def test_faults_are_named(formula, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_regression(formula, DOSES)

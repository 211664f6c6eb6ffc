import numpy as np
import pandas as pd
import pytest
from scipy import special

import tmvn_stan as ts
from tests.models.tables import shopping
from tests.reference import assert_mean, assert_same_posterior

TABLE = shopping()
GIVEN = {"subject": "trip", "alternative": "brand", "draws": 500, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return ts.fit_choice("bought ~ price | income", TABLE, **GIVEN)


def test_it_recovers_the_truth(fit):
    summary = fit.summary()
    assert fit.names[:3] == ["beta[price]", "beta[Intercept: b]", "beta[Intercept: c]"]
    truth = [-1, 0.3, 0, 0.5, -0.5, 1, 2.5**0.5, 0.5 / 2.5**0.5]
    np.testing.assert_array_less((summary["mean"] - truth).abs(), 4 * summary["sd"])


def test_the_order_of_the_alternatives_changes_nothing():
    few = TABLE[TABLE["trip"] < 25]  # so that the prior counts
    new, figures = few[few["trip"] < 3], []
    for order in ("abc", "cab"):
        fit = ts.fit_choice(
            "bought ~ price | income",
            few.assign(brand=pd.Categorical(few["brand"], list(order))),
            **GIVEN | {"draws": 2000},
        )
        figures.append(np.dstack([fit["beta"][..., :1], np.exp(fit.log_likelihood(new))]))
    assert_mean(figures[0] - figures[1], 0)


def test_two_alternatives_are_a_probit():
    pairs = (
        TABLE[TABLE["brand"] != "c"]
        .groupby("trip")
        .filter(lambda rows: len(rows) == 2 and rows["bought"].any())
    )
    a, b = (pairs[pairs["brand"] == brand] for brand in "ab")
    X = np.column_stack([b["price"].to_numpy() - a["price"].to_numpy(), np.ones(len(a))]) / 2**0.5
    probit = ts.fit_probit(
        b["bought"].to_numpy(), X, priors={"beta_scale": [1, 2**0.5]}, method="gibbs", seed=1
    )
    choice = ts.fit_choice("bought ~ price", pairs, priors={"beta_scale": 1}, **GIVEN)
    probit.names = choice.names
    assert_same_posterior(probit, choice)


@pytest.mark.long
def test_importance_sampling_from_the_prior_agrees():
    few, rng, count = TABLE[TABLE["trip"] < 8], np.random.default_rng(1), 30_000
    fit = ts.fit_choice("bought ~ price | 0", few, priors={"beta_scale": 1}, **GIVEN | {"draws": 2000})
    root, slope = rng.normal(size=(count, 3, 5)), rng.normal(size=count)
    root /= np.sqrt(np.square(root - root.mean(axis=1, keepdims=True)).sum(axis=(1, 2), keepdims=True) / 2)
    log_weights = np.zeros(count)
    for _, rows in few.groupby("trip"):
        places, chosen = rows["brand"].map("abc".index).to_numpy(), rows["bought"].to_numpy()
        leads, prices = root[:, places[chosen]] - root[:, places[~chosen]], rows["price"].to_numpy()
        log_weights += ts.log_probability_gradient(
            np.outer(slope, prices[chosen] - prices[~chosen]), leads @ leads.swapaxes(1, 2), lower=0
        ).value
    expected = special.softmax(log_weights) @ np.column_stack(
        [slope, np.linalg.norm(root[:, 1:] - root[:, :1], axis=2)]
    )
    assert_mean(fit.draws[..., :3], expected, 0.02)


def test_predictions_match_the_probabilities(fit):
    new = pd.DataFrame(
        {"trip": [0, 0, 0, 1, 1], "brand": list("abcbc"), "price": [0, 1, 0, 0, 0], "income": 1}
    )
    drawn = fit.predict(new, seed=1)
    assert drawn.shape == (4, 500, 2, 3) and (drawn.sum(axis=-1) == 1).all() and not drawn[..., 1, 0].any()
    assert_mean(drawn[..., 1] - np.exp(fit.log_likelihood(new.assign(bought=new["brand"] == "b"))), 0)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("bought ~ price", {"bought": True}, "trip 0 has [23] chosen"),
        ("bought ~ income", {}, "Put it after a"),
        ("bought ~ 1 | price", {}, "'price' must be the same"),
        ("bought ~ price", {"brand": "a"}, "more than once"),
    ],
)
def test_faults_are_named(formula, change, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_choice(formula, TABLE.assign(**change), **GIVEN)


def test_known_choices_can_be_drawn_afresh(fit):
    few = TABLE[TABLE["trip"] < 4]
    with pytest.warns(ts.AccuracyWarning, match="conditional=False"):
        fit.predict(few)
    afresh = fit.predict(few, conditional=False, seed=1)
    np.testing.assert_array_equal(afresh, fit.predict(few.drop(columns="bought"), seed=1))

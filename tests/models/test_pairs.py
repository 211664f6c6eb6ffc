"""Pairs of parts: all that follows a fit, from given draws against dense algebra; and a few by NUTS."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.models.pairs import CHOICE, LONG, PAIRS, TRIPS, VISITS, WIDE, fit_at_given_draws
from tests.reference import assert_mean
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._models.each_draw import Pace
from tmvn_stan._models.predicting.pointwise import Pointwise


@pytest.mark.parametrize("name", PAIRS)
def test_all_that_follows_a_fit(name, tmp_path):
    formula, table, options = PAIRS[name]
    fit = fit_at_given_draws(formula, table, options, draws=6)
    fit.save(tmp_path / "fit.nc")
    loaded = ts.load(tmp_path / "fit.nc")
    unseen = table.head(12).drop(columns=["site", "ward", "household"], errors="ignore")
    with collecting_warnings():
        for rows in (None, unseen):
            logs = fit.log_likelihood(rows)
            assert np.isfinite(logs).all()
            np.testing.assert_array_equal(loaded.log_likelihood(rows), logs)
            np.testing.assert_array_equal(loaded.predict(rows, seed=1), fit.predict(rows, seed=1))
    for levels in ("fitted", "new"):
        assert np.isfinite(fit.effects(levels=levels)["mean"]).all()
    (filled,) = fit.impute(1, seed=1)
    assert (
        not filled[[column for column in ("wheeze", "grade", "mass") if column in str(formula)]]
        .isna()
        .any()
        .any()
    )
    groups = fit.to_arviz()
    assert groups["posterior_predictive"]["y"].shape[2:] == groups["observed_data"]["y"].shape


@pytest.mark.parametrize("name", PAIRS)
def test_each_way_to_a_likelihood_gives_the_dense_integral(name):
    fit = fit_at_given_draws(*PAIRS[name], draws=4)
    source = fit._source
    boxes = Pointwise(source.model, source.draws, Pace()).boxes(source.data, 0).rows(slice(30))
    dense = ts.log_probability_rows(
        boxes.mean, boxes.cov, lower=boxes.lower, upper=boxes.upper, rtol=0.002, density=True, seed=1
    )
    np.testing.assert_allclose(fit.log_likelihood()[0].mean(axis=0)[:30], dense.value, atol=0.03)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("groups, wide, factors", "grouping terms with factors="),
        ("groups, long, unstructured", "a long table with grouping terms"),
        ("long factors", "a long table with factors="),
        ("binomial series", "a binomial outcome beside"),
        ("choices with an offset", "an offset"),
        ("two counts", "a Poisson outcome"),
        ("scale, long, ar1, mass", "scale= with correlation='ar1'"),
    ],
)
def test_gibbs_names_the_part_that_it_cannot_take(name, part):
    formula, table, options = PAIRS[name]
    call = ts.fit_choice if "alternative" in options else ts.fit_regression
    with collecting_warnings(), pytest.raises(ValueError, match=f"method='gibbs' cannot take {part}"):
        call(formula, table, **options, method="gibbs")


@pytest.mark.parametrize(
    "structure",
    [{}, {"factors": 1}, *({"correlation": c} for c in ("ar1", "exchangeable", "independent"))],
    ids=str,
)
@pytest.mark.long
def test_a_new_levels_spread_joins_any_correlation(structure):
    """One subject visits two new sites, in a new ward with a slope."""
    fit = fit_at_given_draws("mass ~ x + (x | ward) + (1 | site)", VISITS, LONG | structure, draws=3000)
    new = pd.DataFrame({"id": -1, "visit": [0, 1, 3, 4], "x": [-1, 0, 1, 2], "ward": 9, "site": [7, 8, 7, 2]})
    at = {
        name: fit[name][0, 0]
        for name in ("beta", "sigma", "Omega", "sd_ward", "cor_ward", "sd_site", "effect_site")
    }
    Z = np.column_stack([np.ones(4), new["x"]])
    mean = Z @ at["beta"] + at["effect_site"][2].item() * (new["site"] == 2).to_numpy()
    sigma = np.broadcast_to(at["sigma"], 4)
    covariance = (
        at["Omega"] * np.outer(sigma, sigma) + Z @ (at["cor_ward"] * (at["sd_ward"] @ at["sd_ward"].T)) @ Z.T
    )
    covariance += (
        at["sd_site"].item() ** 2
        * np.equal.outer(*[new["site"].to_numpy()] * 2)
        * (new["site"] > 5).to_numpy()
    )
    errors = fit.predict(new, seed=1)[:, :, 0] - mean
    assert_mean(
        np.dstack([errors, (errors[..., None] * errors[:, :, None]).reshape(1, -1, 16)]),
        [0] * 4 + [*covariance.ravel()],
        0,
    )
    y = mean + np.array([1, -2, 3, 0.5])
    few = fit_at_given_draws("mass ~ x + (x | ward) + (1 | site)", VISITS, LONG | structure, draws=2)
    exact = stats.multivariate_normal(mean, covariance).logpdf(y)
    np.testing.assert_allclose(few.log_likelihood(new.assign(mass=y)), exact, atol=1e-8)
    weights = np.linalg.solve(covariance[:3, :3], covariance[:3, 3])
    forecast = fit.predict(new.assign(mass=[*y[:3], np.nan]), seed=1)[:, :, 0, 3:]
    assert_mean(forecast, mean[3] + weights @ (y - mean)[:3], 0)


def test_a_binomial_keeps_its_margin_and_its_copula():
    fit = fit_at_given_draws("binomial(k, n) + mass ~ x", WIDE, {}, draws=4000)
    (a, b), sigma, rho = fit["beta"][0, 0, 0], fit["sigma"][0, 0, 1], fit["Omega"][0, 0, 0, 1]
    rows = pd.DataFrame({"x": 0.0, "n": 5, "k": range(6), "mass": b + sigma})
    edges = special.ndtri(stats.binom.cdf(np.arange(-1, 6), 5, special.ndtr(a)))
    shares = np.diff(special.ndtr((edges - rho) / np.sqrt(1 - rho**2)))
    few = fit_at_given_draws("binomial(k, n) + mass ~ x", WIDE, {}, draws=2)
    np.testing.assert_allclose(
        few.log_likelihood(rows)[0, 0], np.log(shares) + stats.norm.logpdf(1) - np.log(sigma), atol=1e-7
    )
    drawn = fit.predict(rows[:1].drop(columns="k"), seed=1)[:, :, 0, :1]
    assert_mean(1.0 * (drawn == np.arange(6)), shares, 1e-3)
    far = few.log_likelihood(pd.DataFrame({"x": [0.0], "n": 100_000, "k": 3}))[0, 0, 0]
    assert far == pytest.approx(stats.binom.logpmf(3, 100_000, special.ndtr(a)), rel=1e-6)


def test_a_new_households_choices_average_over_its_tastes():
    fit = fit_at_given_draws("bought ~ price + offset(fee) + (1 | household)", TRIPS, CHOICE, draws=4000)
    trip = pd.DataFrame({"trip": 0, "brand": list("abc"), "price": [0, 1, -1], "fee": [0.5, 0, -1]})
    rng = np.random.default_rng(1)
    beta, sigma = fit["beta"][0, 0], fit["sigma"][0, 0]
    errors = rng.multivariate_normal([0, 0], fit["Omega"][0, 0] * np.outer(sigma, sigma), 400_000)
    utility = (
        (beta[0] * trip["price"] + trip["fee"]).to_numpy()
        + np.append(0, beta[1:])
        + np.pad(errors, ((0, 0), (1, 0)))
    )
    utility += fit["sd_household"][0, 0, 0] * rng.normal(size=utility.shape)
    shares = np.bincount(utility.argmax(axis=1)) / len(utility)
    np.testing.assert_allclose(fit.expected(trip)[0, 0, 0], shares, atol=0.004)
    assert_mean(fit.predict(trip, seed=1)[:, :, 0], shares, 0.004)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            "mass ~ (1 | id)",
            {"correlation": "exchangeable"},
            "'Intercept' of the group 'id' is not identified",
        ),
        ("mass ~ (0 + visit | id)", {}, "'visit' of the group 'id' is not identified"),
        ("mass + wheeze ~ x", {"correlation": "ar1"}, "not defined for several outcomes"),
    ],
)
def test_what_is_not_defined_or_identified_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        ts.stan_program(formula, VISITS, **LONG, **options)


def test_with_no_cmdstan_it_says_so_at_once(monkeypatch):
    monkeypatch.setenv("CMDSTAN", "/nowhere")
    with pytest.raises(ValueError, match=r"grouping terms.*cmdstanpy.install_cmdstan"):
        ts.fit_regression("mass ~ x + (1 | ward)", VISITS, **LONG)

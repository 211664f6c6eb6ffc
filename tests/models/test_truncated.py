import numpy as np
import pytest
from scipy import special

import tmvn_stan as ts
from tests.reference import assert_mean, assert_same_posterior


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.long
def test_it_recovers_mu_where_the_model_without_the_normaliser_does_not(dim, method):
    mu = np.array([0.5, 0.2, 0.8])[:dim]
    y = ts.TruncatedMVN(mu, 0.7 * np.eye(dim) + 0.3, lower=0).rvs(1500, seed=1)
    how = {"method": method, "chains": 2, "seed": 1} | ({"adapt_delta": 0.95} if method == "nuts" else {})
    fit, naive = (ts.fit_truncated(y, lower=lower, **how) for lower in (0, None))
    right, wrong = (
        np.abs(f["beta"].mean(axis=(0, 1)) - mu) / f["beta"].std(axis=(0, 1)) for f in (fit, naive)
    )
    assert (right < 4).all() and (wrong > 10).all()

    data, sigma = fit.to_arviz(), fit["sigma"][0, 0]
    first = ts.TruncatedMVN(fit["beta"][0, 0, 0], fit["Omega"][0, 0] * np.outer(sigma, sigma), lower=0)
    np.testing.assert_allclose(data.log_likelihood["y"][0, 0], first.logpdf(y), atol=0.04)
    assert data.posterior_predictive["y"].min() >= 0


def test_covariates_and_bounds_by_row(method):
    rng = np.random.default_rng(1)
    X, upper = np.column_stack([np.ones(200), rng.normal(size=200)]), rng.choice([1, 2, np.inf], 200)
    y = ts.truncated_normal(upper=upper, mu=X @ [1, 2], sigma=1.5, seed=1)
    summary = ts.fit_truncated(y, X, upper=upper, method=method, seed=1).summary()
    np.testing.assert_array_less((summary["mean"] - [1, 2, 1.5]).abs(), 4 * summary["sd"])


@pytest.mark.long
def test_a_box_with_a_hundredth_of_the_mass_matches_quadrature():
    y = ts.truncated_normal(lower=2.33, size=300, seed=1)
    fit = ts.fit_truncated(
        y, lower=2.33, priors={"beta_loc": 0, "beta_scale": 2, "sigma_scale": 2}, method="gibbs", seed=1
    )
    mu, sigma = (each.ravel() for each in np.meshgrid(np.linspace(-10, 3, 1300), np.linspace(0.2, 2.6, 1200)))
    squares = (np.square(y - y.mean()).sum() + 300 * (y.mean() - mu) ** 2) / sigma**2
    weights = special.softmax(
        -squares / 2 - 300 * (np.log(sigma) + special.log_ndtr((mu - 2.33) / sigma)) - (mu**2 + sigma**2) / 8
    )
    assert_mean(fit.draws, [weights @ mu, weights @ sigma], 1e-3)


@pytest.mark.cmdstan
@pytest.mark.long
def test_the_two_methods_agree():
    y = ts.TruncatedMVN([0.5, 0.2, 0.8], 0.5 * np.eye(3) + 0.5, lower=0).rvs(400, seed=1)
    nuts = ts.fit_truncated(y, lower=0, chains=2, adapt_delta=0.95, method="nuts", seed=1)
    assert_same_posterior(nuts, ts.fit_truncated(y, lower=0, chains=2, method="gibbs", seed=1))

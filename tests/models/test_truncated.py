import numpy as np
import pytest

import tmvn_stan as ts

pytestmark = pytest.mark.cmdstan


@pytest.mark.parametrize("dim", [2, 3])
def test_it_recovers_mu_where_the_model_without_the_normaliser_does_not(dim):
    mu = np.array([0.5, 0.2, 0.8])[:dim]
    y = ts.TruncatedMVN(mu, 0.7 * np.eye(dim) + 0.3, lower=0).rvs(1500, seed=1)
    fit, naive = (ts.fit_truncated(y, lower=lower, chains=2, adapt_delta=0.95, seed=1) for lower in (0, None))
    right, wrong = (
        np.abs(f["beta"].mean(axis=(0, 1)) - mu) / f["beta"].std(axis=(0, 1)) for f in (fit, naive)
    )
    assert (right < 4).all() and (wrong > 10).all()

    data, sigma = fit.to_arviz(), fit["sigma"][0, 0]
    first = ts.TruncatedMVN(fit["beta"][0, 0, 0], fit["Omega"][0, 0] * np.outer(sigma, sigma), lower=0)
    np.testing.assert_allclose(data.log_likelihood["y"][0, 0], first.logpdf(y), atol=0.04)
    assert data.posterior_predictive["y"].min() >= 0


def test_covariates_and_bounds_by_row():
    rng = np.random.default_rng(1)
    X, upper = np.column_stack([np.ones(200), rng.normal(size=200)]), rng.choice([1, 2, np.inf], 200)
    y = ts.truncated_normal(upper=upper, mu=X @ [1, 2], sigma=1.5, seed=1)
    summary = ts.fit_truncated(y, X, upper=upper, seed=1).summary()
    np.testing.assert_array_less((summary["mean"] - [1, 2, 1.5]).abs(), 4 * summary["sd"])

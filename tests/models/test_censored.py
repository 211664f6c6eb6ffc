import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tmvn_stan as ts
from tests.reference import assert_same_posterior

SETTINGS = {"chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def wells():
    """In awkward units, with detection limits, an upper limit, intervals and gaps."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"intercept": 1.0, "depth": rng.normal(2000, 100, 100)})
    y = X.to_numpy() @ [[-20, 3e-3], [0.01, 0]] + rng.multivariate_normal(
        [0, 0], [[1, 6e-4], [6e-4, 1e-6]], 100
    )
    lower, upper = np.where(y < [-0.5, 2.5e-3], -np.inf, y), np.maximum(y, [-0.5, 2.5e-3])
    lower[y[:, 0] > 2, 0], upper[y[:, 0] > 2, 0] = 2, np.inf
    lower[:10, 0], upper[:10, 0] = np.floor(y[:10, 0]), np.ceil(y[:10, 0])
    lower[10:20, 1] = upper[10:20, 1] = np.nan
    return *(pd.DataFrame(side, columns=["copper", "zinc"]) for side in (lower, upper)), X


@pytest.fixture(scope="module")
def fit(wells, method):
    return ts.fit_censored(
        *wells, form="integrated" if method == "nuts" else "auto", method=method, **SETTINGS
    )


def test_it_recovers_the_truth(fit):
    summary = fit.summary()
    np.testing.assert_array_less(
        (summary["mean"] - [-20, 3e-3, 0.01, 0, 1, 1e-3, 0.6]).abs(), 4 * summary["sd"]
    )
    assert fit.names[2:] == [
        "beta[depth, copper]",
        "beta[depth, zinc]",
        "sigma[copper]",
        "sigma[zinc]",
        "Omega[copper, zinc]",
    ]


@pytest.mark.cmdstan
@pytest.mark.long
def test_it_agrees_with_the_latent_form_and_rows_align_by_label(fit, wells):
    lower, upper, X = wells
    assert_same_posterior(
        fit, ts.fit_censored(lower, upper.iloc[::-1, ::-1], X[::-1], form="latent", method="nuts", **SETTINGS)
    )


def test_pointwise_log_likelihoods_integrate_the_unseen_cells_out(fit, wells):
    lower, upper, X = (part.to_numpy() for part in wells)
    mu, sigma, pointwise = (
        X @ fit["beta"][0, 0],
        fit["sigma"][0, 0],
        fit.to_arviz().log_likelihood["y"].values[0, 0],
    )
    cov, seen = fit["Omega"][0, 0] * np.outer(sigma, sigma), lower == upper
    both, half = seen.all(axis=1), seen[:, 0] & np.isnan(lower[:, 1])
    assert both.any() and half.any()
    np.testing.assert_allclose(pointwise[both], stats.multivariate_normal(cov=cov).logpdf((lower - mu)[both]))
    np.testing.assert_allclose(pointwise[half], stats.norm.logpdf(lower[half, 0], mu[half, 0], sigma[0]))


def test_a_models_report(fit, tmp_path):
    fit.report(tmp_path / "fit.html")
    assert "Omega[copper, zinc]" in (tmp_path / "fit.html").read_text()

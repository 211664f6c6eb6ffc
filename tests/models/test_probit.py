import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.reference import ROOT, assert_mean, assert_same_posterior
from tmvn_stan._results.arviz import load_arviz

MAXIMUM_LIKELIHOOD = [-1.122, -0.078, 0.159, 0.037, 0.585, 0.524, 0.579, 0.687, 0.559, 0.631]


def test_six_cities(method):
    table = pd.read_csv(ROOT / "examples/six_cities.csv")
    age, smokes = np.broadcast_arrays(np.arange(7, 11) - 9, table[["mother_smokes"]].to_numpy())
    X = np.stack([np.ones_like(age), age, smokes, age * smokes], axis=-1)
    fit = ts.fit_probit(table.filter(like="wheeze"), X, table["children"], method=method, seed=1)
    summary, data = fit.summary(), fit.to_arviz()
    np.testing.assert_array_less((summary["mean"] - MAXIMUM_LIKELIHOOD).abs(), summary["sd"] / 2)
    assert (
        fit.info["form"] == ("integrated" if method == "nuts" else "latent")
        and fit.names[4] == "Omega[wheeze_7, wheeze_8]"
    )
    assert summary["r_hat"].max() < 1.01
    assert method == "gibbs" or not data.sample_stats["diverging"].any()
    pareto_k = load_arviz().loo(data, pointwise=True).pareto_k
    assert len(pareto_k) == 537 and pareto_k.max() < 0.7
    # At the maximum it is -794.74, and each of ten parameters costs a half.
    assert float(data.log_likelihood["y"].sum("observation").mean()) == pytest.approx(-799.74, abs=0.6)
    rates = data.posterior_predictive["y"].mean(("chain", "draw", "observation"))
    np.testing.assert_allclose(rates, data.observed_data["y"].mean("observation"), atol=0.03)


@pytest.mark.parametrize("form", ["latent", "integrated"])
def test_one_outcome_matches_quadrature(form, method):
    y = [1, 0, np.nan, 1]
    fit = ts.fit_probit(
        y,
        weights=[5, 3, 40, 0],
        priors={"beta_scale": 1},
        form=form if method == "nuts" else "auto",
        method=method,
        seed=1,
    )
    grid = np.linspace(-5, 5, 1001)
    density = stats.norm.pdf(grid) * special.ndtr(grid) ** 5 * special.ndtr(-grid) ** 3
    assert_mean(fit.draws, grid @ density / density.sum())


@pytest.mark.cmdstan
@pytest.mark.long
def test_the_two_forms_and_gibbs_agree_with_missing_outcomes():
    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(60), np.arange(60) % 2])
    y = X @ rng.normal(0, 0.5, (2, 3)) + rng.multivariate_normal(np.zeros(3), (np.eye(3) + 1) / 2, 60) > 0
    y = np.where(rng.random(y.shape) < 0.1, np.nan, y)
    settings = {"priors": {"lkj_eta": 4}, "chains": 2, "method": "nuts", "adapt_delta": 0.9, "seed": 1}
    latent, integrated = (ts.fit_probit(y, X, form=form, **settings) for form in ("latent", "integrated"))
    assert_same_posterior(latent, integrated)
    assert_same_posterior(integrated, ts.fit_probit(y, X, priors={"lkj_eta": 4}, method="gibbs", seed=1))


@pytest.mark.cmdstan
@pytest.mark.long
def test_too_few_points_warn():
    y = np.random.default_rng(1).multivariate_normal(np.zeros(3), (np.eye(3) + 3) / 4, 3000) > 0
    with pytest.warns(ts.AccuracyWarning, match="integration error.*Raise points"):
        ts.fit_probit(y, points=2, method="nuts", seed=1)
    assert ts.fit_probit(y, method="nuts", seed=1).info["integration_error"] <= 0.1

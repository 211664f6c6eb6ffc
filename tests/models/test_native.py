"""What the native samplers of the models promise beyond the right posterior."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from benchmarks.workloads import probit
from tests.reference import assert_mean
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._models import sampling as settings

GIBBS = {"method": "gibbs", "seed": 1}
Y, X = probit(150, 3)


@pytest.mark.parametrize(
    "call",
    [
        partial(ts.fit_probit, Y, X),
        partial(ts.fit_censored, X[:, 1], X[:, 1]),
        partial(ts.fit_truncated, np.exp(X[:, 1]), lower=0),
        partial(ts.fit_constrained_regression, X[:, 1], lower=0),
    ],
    ids=lambda call: call.func.__name__,
)
def test_the_default_on_arrays_is_native_unless_an_option_needs_nuts(call, monkeypatch):
    monkeypatch.setattr(settings, "has_cmdstan", lambda: True)
    monkeypatch.setattr(settings.Settings, "run_nuts", Mock(side_effect=NotImplementedError))
    with collecting_warnings():
        fit = call(draws=10, warmup=10, thin=1, seed=1)
    assert (fit.method, fit.engine) == ("gibbs", "native")
    assert "sample_stats" not in fit.to_arviz(pointwise=False)
    with pytest.raises(NotImplementedError):
        call(adapt_delta=0.9)


def test_without_cmdstan_what_needs_nuts_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    for given in ({"adapt_delta": 0.9}, {"form": "integrated"}):
        with pytest.raises(ValueError, match="needs NUTS, which needs CmdStan"):
            ts.fit_probit(Y, X, **given)
    with pytest.raises(ValueError, match=r"whole numbers on .* needs NUTS, which needs CmdStan"):
        ts.fit_probit(*probit(3000, 8), np.full(3000, 0.5))


@pytest.mark.parametrize("given", [{"adapt_delta": 0.9}, {"form": "integrated"}, {"points": 8}])
def test_what_only_nuts_takes(given):
    with pytest.raises(ValueError, match="Use method='nuts'"):
        ts.fit_probit(Y, X, **GIBBS, **given)


def test_cores_and_executors_change_nothing_and_thinning_is_automatic():
    y, X = probit(200, 3, rho=0.95)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        one, *others = (
            ts.fit_probit(y, X, draws=500, **GIBBS, **how)
            for how in ({"cores": 1}, {"cores": 2}, {"executor": pool})
        )
    assert one.info["thin"] > 1 and one.summary()["ess_bulk"].min() > 400
    assert (
        all(np.array_equal(one.draws, other.draws) for other in others)
        and len(np.unique(one.draws[:, -1, 0])) > 1
    )
    with pytest.warns(ts.AccuracyWarning, match="have not mixed"):
        ts.fit_probit(y, X, draws=100, thin=1, **GIBBS)


@pytest.mark.parametrize("y", [np.zeros(40), np.arange(40) >= 20], ids=["all 0", "separated"])
def test_a_likelihood_without_a_maximum_matches_quadrature(y):
    X = np.column_stack([np.ones(40), np.linspace(-1, 1, 40)])
    fit = ts.fit_probit(y, X, priors={"beta_scale": 3}, **GIBBS)
    grid = np.dstack(np.meshgrid(*[np.linspace(-18, 18, 361)] * 2)).reshape(-1, 2)
    weights = special.softmax(
        special.log_ndtr(grid @ X.T * (2 * y - 1)).sum(axis=1) - np.square(grid).sum(axis=1) / 18
    )
    assert_mean(fit.draws, weights @ grid, 1e-3)


@pytest.mark.parametrize(
    ("y", "X"),
    [(Y * [1, 1, 0], X), (Y, X[:, [0, 1, 1]]), (probit(4, 6)[0], None), (Y, X * [1, 1e-8, 1e8])],
    ids=["an outcome of 0s", "collinear", "N < K", "units"],
)
@pytest.mark.filterwarnings("ignore:.*the default (LKJ )?prior")
def test_awkward_data_mix(y, X):
    assert ts.fit_probit(y, X, **GIBBS).summary()["r_hat"].max() < 1.02


def test_a_censored_cell_300_sds_out():
    y = np.random.default_rng(1).normal(size=(50, 2))
    lower, upper = y.copy(), y.copy()
    lower[0, 0], upper[0, 0] = 300, np.inf
    priors = {"sigma_scale": 0.003, "beta_loc": 0, "beta_scale": 1}
    far = ts.fit_censored(lower, upper, priors=priors, **GIBBS).summary()
    near = ts.fit_censored(lower, lower, priors=priors, **GIBBS).summary()
    np.testing.assert_array_less((far["mean"] - near["mean"]).abs(), 0.3 * near["sd"])


def test_the_models_on_arrays_predict():
    y, frame = pd.DataFrame(Y, columns=list("abc")), pd.DataFrame(X, columns=["one", "u", "v"])
    fit = ts.fit_probit(y, frame, draws=500, **GIBBS)
    by_table = fit.log_likelihood(frame[:5].iloc[:, ::-1].assign(b=y["b"]))
    np.testing.assert_allclose(by_table, special.log_ndtr(fit["beta"][..., 1] @ X[:5].T * (2 * Y[:5, 1] - 1)))
    np.testing.assert_allclose(fit.log_likelihood(X[:5], y=Y[:5]), fit.log_likelihood()[..., :5], atol=0.1)
    with pytest.warns(ts.AccuracyWarning, match="conditional=False"):
        assert (fit.predict({"X": X[:5], "y": Y[:5]}) == Y[:5]).all()
    assert fit.predict(X[:5]).shape == (4, 500, 5, 3)

    z = X @ [1, 1, 0] + np.random.default_rng(1).normal(size=150)
    tobit = ts.fit_censored(np.where(z < 0, -np.inf, z), z.clip(0), X, draws=500, **GIBBS)
    assert ((tobit.predict(seed=1)[..., 0] < 0) == (z < 0)).all()
    assert (tobit.predict(X[:2], lower=[5, 5], upper=[6, 6]) >= 5).all()
    truncated = ts.fit_truncated(z[z > 0], lower=0, priors={"sigma_scale": 3}, draws=500, **GIBBS)
    mean, sd = truncated["beta"][..., 0], truncated["sigma"]
    np.testing.assert_allclose(
        truncated.log_likelihood(y=[1.0]), stats.truncnorm.logpdf(1, -mean / sd, np.inf, mean, sd)
    )
    assert truncated.predict(np.ones((3, 1))).min() >= 0
    line = ts.fit_constrained_regression(z, X, lower=0, **GIBBS)
    np.testing.assert_allclose(line.log_likelihood(X, y=z), line.to_arviz().log_likelihood["y"])
    with pytest.raises(ValueError, match="each row of the fit's had shape"):
        line.predict(X[:, :2])


def test_pointwise_log_likelihoods_hold_their_error():
    y, X = probit(60, 6, rho=0.8)
    fit = ts.fit_probit(y, X, priors={"lkj_eta": 1}, draws=500, **GIBBS)
    cells = {"lower": np.where(y == 1, 0, -np.inf), "upper": np.where(y == 1, np.inf, 0), "seed": 1}
    precise = ts.log_probability_rows(X @ fit["beta"][0, ::25], fit["Omega"][0, ::25, None], **cells).value
    assert np.std(fit.log_likelihood()[0, ::25] - precise) < 0.01
    variances = np.var([fit.log_likelihood(seed=seed) for seed in range(2)], axis=0, ddof=1)
    assert np.quantile(variances.mean(axis=(0, 1)), 0.9) < 0.01**2
    assert not hasattr(fit.to_arviz(pointwise=False), "log_likelihood")

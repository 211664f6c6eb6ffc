"""`correlation=`, `factors=` and `outcomes=`, as a user types them."""

import re

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from benchmarks.workloads import community, series
from tests.models.saved import TINY
from tmvn_stan._base.errors import collecting_warnings

LONG = {"subject": "id", "occasion": "t"}
VISITS = series(30, 6, 0.7)
SITES = community(60, 5, 1)


def brief(formula, table, **model):
    with collecting_warnings():
        return ts.fit_regression(formula, table, **model, **TINY)


def test_many_visits_get_their_right_sd():
    rng, child = np.random.default_rng(0), np.repeat(np.arange(40), 20)
    y = 0.6**0.5 * rng.normal(size=40)[child] + 0.4**0.5 * rng.normal(size=800)
    table = pd.DataFrame({"id": child, "t": np.tile(np.arange(20), 40), "arm": child % 2, "y": y})
    fit = ts.fit_regression("y ~ arm", table, **LONG, correlation="exchangeable", seed=1)
    means = y.reshape(20, 2, 20).mean(axis=2)
    exact = np.sqrt(means.var(axis=0, ddof=1).sum() / 20)
    assert fit["beta"][..., 1].std() == pytest.approx(exact, rel=0.1)
    assert fit.names == ["beta[Intercept]", "beta[arm]", "sigma[y]", "rho"]
    np.testing.assert_array_equal(fit["Omega"][..., 3, 17], fit["rho"])
    with pytest.warns(ts.AccuracyWarning, match="correlation='exchangeable' or 'ar1'"):
        ts.fit_regression("y ~ arm", table, **LONG, seed=1)


def test_ar1_takes_real_spacing_in_any_unit_with_absent_visits():
    whole = series(150, 40, 0.9)
    table = whole.sample(frac=0.25, random_state=1)
    fit = ts.fit_regression("latent ~ x + arm", table, **LONG, correlation="ar1", seed=1)
    assert abs(fit["rho"].mean() - 0.9) < 4 * fit["rho"].std() < 0.05
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * table["t"], "D")
    for times, unit in ((dates, 7), (dates.dt.strftime("%Y-%m-%d"), 7), (table["t"] / 100, 0.01)):
        other = ts.fit_regression(
            "latent ~ x + arm", table.assign(t=times), **LONG, correlation="ar1", seed=1
        )
        assert (other["rho"] ** unit).mean() == pytest.approx(fit["rho"].mean(), abs=0.001)


def test_labels_are_put_in_a_stated_order():
    table = series(5, 12, 0.5).assign(t=lambda each: "week " + each["t"].astype(str))
    with pytest.warns(ts.AccuracyWarning) as caught:
        fit = ts.fit_regression("y ~ x", table, **LONG, correlation="ar1", **TINY)
    assert "evenly spaced, in the order" in str(caught[0].message)
    assert "week 9, week 10, week 11" in repr(fit)


def test_one_subject_with_thousands_of_occasions_and_its_forecast():
    table = series(1, 2000, -0.6)
    fit = ts.fit_regression("latent ~ x", table, **LONG, correlation="ar1", seed=1)
    assert abs(fit["rho"].mean() + 0.6) < 4 * fit["rho"].std() < 0.1
    assert "2,000, from 0 to 1999" in repr(fit)
    with pytest.raises(ValueError, match="Omega's values is 16,000,000,000"):
        fit["Omega"]
    new = pd.DataFrame({"id": 0, "t": [1999, 2000, 2001], "x": 0.0, "latent": [3.0, np.nan, np.nan]})
    forecast = fit.predict(new, seed=1)[:, :, 0, -3:]
    level = fit["beta"][..., :1]
    expected = level + fit["rho"][..., None] ** np.arange(3) * (3 - level)
    np.testing.assert_allclose((forecast - expected).mean(axis=(0, 1)), 0, atol=4 / np.sqrt(4000))


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(1)
    loadings = np.array([[0.8, 0.2], [0.7, -0.3], [0.6, 0.5], [0.5, -0.6], [0.7, 0], [0.3, 0.6]])
    Omega = np.where(np.eye(6), 1, loadings @ loadings.T)
    x = rng.normal(size=500)
    z = rng.multivariate_normal(np.zeros(6), Omega, 500).T + 0.5 * x
    table = pd.DataFrame(
        {
            "a": z[0] > 0,
            "b": pd.Categorical(np.digitize(z[1], [0, 0.7, 1.5]), ordered=True),
            "c": 1e6 + 30 * z[2],
            "d": [f"{value:.4f}" if value > 0 else "<0" for value in z[3]],
            "e": z[4],
            "f": z[5],
        }
    )
    table = table.mask(rng.random(table.shape) < 0.1).assign(x=x)
    return table, ts.fit_regression("~ x", table, outcomes=list("abcdef"), factors=2, seed=1)


def test_factors_agree_with_the_unstructured_fit(mixed):
    table, fit = mixed
    free = ts.fit_regression("a + b + c + d + e + f ~ x", table, seed=1)
    for name, most in (("beta", 0.5), ("sigma", 0.5), ("cutpoints", 0.5), ("Omega", 2.5)):
        gap = np.abs(fit[name].mean(axis=(0, 1)) - free[name].mean(axis=(0, 1)))
        assert (gap <= most * free[name].std(axis=(0, 1)) + 1e-12).all(), name
    np.testing.assert_allclose(fit.info["Omega_mean"], fit["Omega"].mean(axis=(0, 1)))


def test_loadings_are_aligned(mixed):
    loadings = mixed[1]["loadings"]
    assert loadings.shape == (4, 1000, 6, 2)
    assert loadings.std(axis=(0, 1)).max() < 0.12
    assert np.ptp(loadings.mean(axis=1), axis=0).max() < 0.03
    assert (loadings.mean(axis=(0, 1))[:, 0] > 0.25).all()


def test_many_outcomes_on_few_rows_are_not_pulled_together_by_their_priors():
    """Flat priors on the reported coefficients would shrink all loadings at once."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(80, 5))
    scores = rng.normal(size=80)
    scores = (scores - scores.mean()) / scores.std()
    y = pd.DataFrame(rng.normal(size=(80, 300)) + 0.7 * scores[:, None] > 0)
    table = y.join(pd.DataFrame(x).add_prefix("x"))
    with collecting_warnings():
        fit = ts.fit_regression(
            "~ .", table, outcomes=y.columns, factors=1, chains=2, draws=200, thin=1, seed=1
        )
    assert fit["loadings"].mean() == pytest.approx(0.7 / np.hypot(1, 0.7), abs=0.06)


@pytest.mark.parametrize(
    "outcomes", ["y*", "y[0-4]", re.compile(r"^y\d"), [f"y{k}" for k in range(5)], SITES.columns[:5]]
)
def test_outcomes_by_a_list_or_a_pattern(outcomes):
    typed = brief("y0 + y1 + y2 + y3 + y4 ~ x1 + x2", SITES, factors=1)
    fit = brief("~ .", SITES, outcomes=outcomes, factors=1)
    assert fit.names == typed.names
    np.testing.assert_array_equal(fit.draws, typed.draws)


def test_listed_names_stay_text():
    table = SITES.rename(columns={"y0": "a + `b`", "y1": "log(x1)"})
    fit = brief("~ x2", table, outcomes=["a + `b`", "log(x1)"], correlation="independent")
    assert fit.names[:2] == ["beta[Intercept, a + `b`]", "beta[Intercept, log(x1)]"]


MODELS = {
    "ar1": (
        "censored(latent, lower=0) ~ x + offset(arm)",
        VISITS.drop([3, 8]),
        LONG | {"correlation": "ar1"},
    ),
    "exchangeable": ("y0 + y1 + x2 ~ x1", SITES, {"correlation": "exchangeable"}),
    "independent": ("y + I(latent + x) ~ x", VISITS, LONG | {"correlation": "independent"}),
    "equations": (["y0 ~ x1 + x2", "y1 + y2 ~ y0 + x1"], SITES, {"factors": 1}),
}


@pytest.mark.parametrize("name", MODELS)
def test_results_work_and_the_likelihood_is_that_of_omega(name, tmp_path):
    formula, table, model = MODELS[name]
    fit = brief(formula, table, **model)
    source = fit._source
    draw = {key: values[0, 0] for key, values in source.draws.items()}
    boxes = source.model.outcomes.boxes(source.data, source.model.latent(source.data, draw))
    dense = ts.log_probability_rows(
        boxes.mean, boxes.cov, lower=boxes.lower, upper=boxes.upper, density=True, rtol=1e-3, seed=1
    )
    np.testing.assert_allclose(fit.log_likelihood()[0, 0], dense.value, atol=0.04)
    assert np.isfinite(fit.predict(conditional=False, seed=1)).mean() > 0.98
    assert np.isfinite(fit.effects(mean="recorded")["mean"]).all()
    assert len(fit.impute(1, seed=1)[0]) == len(table)
    assert fit.plot_correlations().axes
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(ts.load(tmp_path / "fit.nc")["Omega"], fit["Omega"])


def test_independent_outcomes_are_separate_fits():
    both = ts.fit_regression("y0 + x2 ~ x1", SITES, correlation="independent", seed=1)["beta"]
    alone = ts.fit_regression("y0 ~ x1", SITES, seed=1)["beta"]
    assert (
        np.abs((both[..., :1].mean(axis=(0, 1)) - alone.mean(axis=(0, 1))) / alone.std(axis=(0, 1))).max()
        < 0.15
    )


@pytest.mark.parametrize(
    ("formula", "table", "model", "message"),
    [
        ("y + latent ~ x", VISITS, LONG | {"correlation": "ar1"}, "several outcomes or equations"),
        ("y ~ x", VISITS, {"correlation": "ar1"}, "needs 2 outcomes or more; got 1. For a long table"),
        ("y0 + y1 ~ x1", SITES, {"factors": 2}, "needs 3 outcomes or more"),
        ("y0 + y1 ~ x1", SITES, {"factors": 1, "correlation": "ar1"}, "drop correlation= or factors="),
        ("y0 + y1 ~ x1", SITES, {"factors": 0}, "factors must be"),
        ("y0 + y1 ~ x1", SITES, {"correlation": "AR(1)"}, "one of unstructured, exchangeable, ar1"),
        ("y0 + y1 ~ x1", SITES, {"factors": 1, "priors": {"lkj_eta": 2}}, "loading_scale"),
        (
            "y0 + y1 ~ x1",
            SITES,
            {"factors": 1, "weights": [0.5] * 60, "method": "gibbs"},
            "not whole numbers",
        ),
        ("y0 ~ x1", SITES, {"outcomes": "y*"}, "nothing on its left"),
        ("~ x1", SITES, {"outcomes": "z*"}, "names no column"),
        ("~ x1", SITES, {"outcomes": ["y0", "y9"]}, "no column 'y9'"),
        ("~ x1", SITES, {"outcomes": "*"}, "'x1' stands on both sides"),
        ("~ x1", community(3, 101), {"outcomes": "y*"}, "With factors= it is 2,000"),
        ("~ x1", community(3, 2001), {"outcomes": "y*", "factors": 1}, "past the limit of 2,000"),
        ("y ~ x", series(2, 101, 0), LONG, "With correlation='ar1'"),
    ],
)
def test_what_does_not_fit_together_is_refused_by_name(formula, table, model, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        ts.fit_regression(formula, table, **model)

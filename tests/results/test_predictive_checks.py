"""ArviZ's own checks pass a true model, whatever the censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tmvn_stan as ts
from tmvn_stan._results.arviz import load_arviz

ROWS = 600
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"x": RNG.normal(size=ROWS), "end": RNG.normal(0.5, 1, ROWS), "id": np.arange(ROWS) // 2}
)
TABLE["y"] = TABLE["x"] + RNG.normal(size=ROWS)
TABLE["time"] = TABLE[["y", "end"]].min(axis=1)
TABLE["low"] = np.floor(TABLE["y"]).clip(upper=1)
TABLE["high"] = (TABLE["low"] + 1).where(TABLE["y"] < 1)
TABLE["lab"] = [f"<{limit}" if y < limit else y for y, limit in zip(TABLE["y"], RNG.choice([-1, 0], ROWS))]
TABLE["some"] = TABLE["y"].mask(TABLE["x"] > 0.5)


@pytest.mark.parametrize(
    "outcome",
    [
        "censored(y, lower=0)",
        "censored(y, upper=end)",
        "censored(time, above=y > end)",
        "interval(low, high)",
        "lab",
        "some",
    ],
)
def test_observed_and_replicated_values_are_recorded_alike(outcome):
    fit = ts.fit_regression(f"{outcome} ~ x", TABLE, seed=1)
    groups = fit.to_arviz()
    observed = groups["observed_data"]["y"].values.ravel()
    replicated = groups["posterior_predictive"]["y"].values.reshape(-1, ROWS)
    assert (np.isnan(replicated) == np.isnan(observed)).all() and np.isnan(observed).any() == (
        outcome == "some"
    )
    for statistic in (np.nanmean, np.nanstd):
        assert 0.01 < np.mean(statistic(replicated, axis=1) > statistic(observed)) < 0.99
    assert np.mean(fit.predict(conditional=False, seed=1)) == pytest.approx(TABLE["y"].mean(), abs=0.15)


def test_loo_pit_of_one_censored_outcome():
    groups = ts.fit_regression("censored(y, lower=-1) ~ x", TABLE, seed=1).to_arviz()
    arviz = load_arviz()
    found = arviz.loo_pit(groups, y="y") if arviz.__version__.startswith("0.") else arviz.loo_pit(groups)["y"]
    shares = np.asarray(found).ravel()
    assert (shares[TABLE["y"] < -1] > 0).all()
    assert stats.kstest(shares[TABLE["x"] > 1], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("outcomes", ["y + end", "y"])
def test_arviz_summarises_a_long_table(outcomes):
    table = TABLE.assign(visit=np.arange(ROWS) % 2)
    given = {"correlation": "independent"} if outcomes == "y" else {}
    fit = ts.fit_regression(f"{outcomes} ~ x", table, subject="id", occasion="visit", seed=1, **given)
    summary = load_arviz().summary(fit.to_arviz(pointwise=False), var_names=["beta", "sigma"])
    assert len(summary) == fit["beta"][0, 0].size + fit["sigma"][0, 0].size


@pytest.mark.filterwarnings("ignore:Dropped 5")
def test_rows_are_those_of_the_users_table(tmp_path):
    fit = ts.fit_regression("y ~ x", TABLE.assign(x=TABLE["x"][5:]), missing="drop", seed=1)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, ts.load(tmp_path / "fit.nc")):
        assert each.to_arviz(pointwise=False)["constant_data"]["row"].values.tolist() == list(range(5, ROWS))

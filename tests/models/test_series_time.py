"""A series gives one answer however its time is written."""

import datetime

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts

LONG = {"subject": "id", "occasion": "t"}
STEPS = np.arange(6)
REGULAR = {
    "weeks": 7 * STEPS,
    "tenths": (0.1 * STEPS).astype(np.float32),
    "months in rounded years": (2020 + STEPS / 12).round(3),
    "summer time": pd.date_range("2024-03-28", periods=6, tz="Europe/Berlin"),
    "hours at the clock change": pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin"),
    "mornings and evenings": pd.date_range("2024-03-30 08:00", periods=6, freq="12h").tz_localize(
        "Europe/Berlin"
    ),
    "months": [f"2024-0{month}-15" for month in range(1, 7)],
    "month ends": pd.date_range("2024-02-01", periods=6, freq="MS") - pd.Timedelta(days=1),
    "years": [datetime.date(year, 1, 1) for year in range(2018, 2024)],
    "a countdown": pd.Categorical([9, 8, 5, 3, 2, 1], [9, 8, 5, 3, 2, 1], ordered=True),
}


def series(rho, steps, labels=None, subjects=80):
    steps = np.array(steps)
    covariance = rho ** abs(steps[:, None] - steps)
    y = np.random.default_rng(0).multivariate_normal(0 * steps, covariance, subjects, method="cholesky")
    times = pd.concat([pd.Series(steps if labels is None else labels)] * subjects, ignore_index=True)
    return pd.DataFrame({"id": np.repeat(range(subjects), len(steps)), "t": times, "y": y.ravel()})


def ar1(table, formula="y ~ 1", **options):
    return ts.fit_regression(formula, table, **LONG, correlation="ar1", seed=1, **options)


@pytest.fixture(scope="module")
def by_steps():
    return ar1(series(-0.6, STEPS))


@pytest.mark.long
@pytest.mark.parametrize("kind", REGULAR)
def test_a_negative_correlation_in_any_unit(kind, by_steps):
    assert by_steps["rho"].mean() == pytest.approx(-0.6, abs=0.1)
    np.testing.assert_allclose(ar1(series(-0.6, STEPS, REGULAR[kind]))["Omega"], by_steps["Omega"])


@pytest.mark.long
def test_subjects_may_start_on_any_weekday(by_steps):
    table = series(-0.6, STEPS, 7 * STEPS)
    fit = ar1(table.assign(t=table["t"] + table["id"] % 7))
    error = 5 * by_steps["rho"].std() / 15
    assert fit["rho_at_gap"].mean() == pytest.approx(by_steps["rho"].mean(), abs=error)
    means = [each.log_likelihood().mean(axis=(0, 1)) for each in (fit, by_steps)]
    np.testing.assert_allclose(*means, atol=0.1)


@pytest.mark.long
def test_a_negative_correlation_that_cannot_be_had_is_warned_of():
    with pytest.warns(ts.AccuracyWarning, match="pile up at 0"):
        ar1(series(-0.6, STEPS, [0, 1, 2.5, 3.5, 4.2, 5.2]))


@pytest.mark.long
def test_an_ordered_categorical_keeps_its_unused_steps(tmp_path):
    steps = [0, 1, 4, 5, 8]
    fit = ar1(series(0.7, steps, pd.Categorical.from_codes(steps, list("jihgfedcba"), ordered=True)))
    numbered = ar1(series(0.7, steps))
    np.testing.assert_array_equal(fit["rho"], numbered["rho"])
    fit.save(tmp_path / "fit.nc")
    new = pd.DataFrame({"id": -1, "t": ["b", "a"], "y": [2, None]})
    np.testing.assert_array_equal(
        ts.load(tmp_path / "fit.nc").predict(new, seed=1), numbered.predict(new.assign(t=[8, 9]), seed=1)
    )


def pairs(rho, subjects=200):
    """Each subject comes on 2 of 20 days."""
    days = np.random.default_rng(1).random((subjects, 20)).argsort()[:, :2]
    return series(rho, range(2), subjects=subjects).assign(t=days.ravel())


@pytest.mark.long
def test_the_exchangeable_bound_comes_from_a_subjects_visits():
    table = pairs(-0.5)
    fit = ts.fit_regression("y ~ 1", table, **LONG, correlation="exchangeable", seed=1)
    sample = np.corrcoef(table["y"].to_numpy().reshape(-1, 2).T)[0, 1]
    assert fit["rho"].mean() == pytest.approx(sample, abs=fit["rho"].std() / 2)
    new = pd.DataFrame({"id": -1, "t": [3, 25]})
    drawn = fit.predict(new, seed=1).reshape(4000, -1)[:, [3, -1]]
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(table["y"].to_numpy().reshape(-1, 2).T), atol=0.2)
    with pytest.raises(ValueError, match="subject's 6 occasions cannot all share"):
        fit.predict(pd.DataFrame({"id": -1, "t": STEPS}))


@pytest.mark.long
@pytest.mark.parametrize("correlation", ["ar1", "exchangeable"])
def test_a_forecast_uses_the_fitted_history(correlation, tmp_path):
    table = series(0.9, STEPS).assign(x=lambda table: np.sin(table.index))
    fit = ts.fit_regression("y ~ x", table, **LONG, correlation=correlation, seed=1)
    fit.save(tmp_path / "fit.nc")
    highest = table["id"][table["y"][table["t"] == 5].idxmax()]
    future = pd.DataFrame({"id": [-1, highest, highest], "t": [6, 6, 8], "x": 0.5})
    by_hand = fit.predict(pd.concat([future, table[table["id"] == highest]]), seed=1)
    for each in (fit, ts.load(tmp_path / "fit.nc")):
        forecast = each.predict(future, seed=1)
        np.testing.assert_array_equal(forecast[..., 6:], by_hand[..., 6:])
        assert np.isnan(forecast[..., :6]).all()
    assert forecast[..., 1, 6].mean() > 1 > 0.3 > abs(forecast[..., 0, 6].mean())
    assert abs(fit.predict(future, conditional=False, seed=1)[..., 1, 6].mean()) < 0.3
    with pytest.warns(ts.AccuracyWarning, match="drawn with no history"):
        fit.predict(future.assign(t=[6, 5, 6]))

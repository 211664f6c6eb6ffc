"""Random slopes: a covariate's origin changes nothing, and effects say which levels they are for."""

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.reference import assert_mean, assert_same_posterior
from tmvn_stan._models.native import sweeping

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame({"g": np.repeat(range(40), 10), "year": np.tile(range(2011, 2021), 40)})
LEVEL, SLOPE = RNG.normal(size=(40, 2))[TABLE["g"]].T
TABLE["since"] = TABLE["year"] - 2015
TABLE["y"] = LEVEL + (0.2 + 0.1 * SLOPE) * TABLE["since"] + 0.5 * RNG.normal(size=400)
NEW = pd.DataFrame({"g": [3, 99], "year": 2022, "since": 7, "y": 1.0})


@pytest.fixture(scope="module")
def fit():
    return ts.fit_regression("y ~ year + (year | g)", TABLE, seed=1)


def test_the_origin_of_a_slope_changes_nothing(fit):
    near = ts.fit_regression("y ~ since + (since | g)", TABLE, seed=1)
    assert fit.info["thin"] <= 2 * near.info["thin"]
    assert_mean(fit["sd_g"][..., 1, :] - near["sd_g"][..., 1, :], 0)
    at_2015 = fit["effect_g"][..., 0, 0] + 2015 * fit["effect_g"][..., 1, 0]
    assert_mean(at_2015 - near["effect_g"][..., 0, 0], 0, 0.01)
    assert_mean(fit.log_likelihood(NEW) - near.log_likelihood(NEW), 0, 0.01)
    one, other = (each.predict(NEW, conditional=False, seed=1)[..., 0] for each in (fit, near))
    assert_mean(one**2 - other**2, 0, 0.01)


def test_effects_that_are_kept_as_means_and_sds(fit, monkeypatch):
    monkeypatch.setattr(sweeping, "MAX_LEVEL_DRAWS", 0)
    with pytest.warns(UserWarning, match="summarised"):
        summarised = ts.fit_regression("y ~ year + (year | g)", TABLE, seed=1)
    np.testing.assert_allclose(summarised.info["effect_g_sd"], fit["effect_g"].std(axis=(0, 1)), rtol=0.1)
    one, other = (each.predict(NEW, conditional=False, seed=1) for each in (fit, summarised))
    np.testing.assert_allclose(one.std(axis=(0, 1)), other.std(axis=(0, 1)), rtol=0.15)


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_agrees(fit):
    assert_same_posterior(fit, ts.fit_regression("y ~ year + (year | g)", TABLE, method="nuts", seed=1))


@pytest.mark.parametrize(("bar", "priors"), [("||", {}), ("|", {"cor_g_eta": 2})])
def test_a_far_origin_that_must_stay_is_warned_of(bar, priors):
    with pytest.warns(ts.AccuracyWarning, match="'year' lies far from 0.* such as 2015.5"):
        ts.stan_program(f"y ~ year + (year {bar} g)", TABLE, priors=priors)


def test_effects_for_fitted_and_for_new_levels(fit):
    fitted, new = fit.effects("year"), fit.effects("year", levels="new")
    slope = fit["beta"][..., 1, 0]
    assert new["sd"].item() == pytest.approx(slope.std(), rel=0.01)
    own = slope + fit["effect_g"][..., 1, 0].mean(axis=-1)
    assert fitted["sd"].item() == pytest.approx(own.std(), rel=0.01)
    assert [each.attrs["levels"] for each in (fitted, new, fit.effects("year", NEW))] == [
        "fitted",
        "new",
        "fitted and new",
    ]
    assert "new levels" in str(new)
    assert "new levels" in fit.plot_effects("year", levels="new").axes[0].get_xlabel()
    pd.testing.assert_frame_equal(fit.effects("year", TABLE.drop(columns="g")), new)
    with pytest.raises(ValueError, match="levels must be one of fitted, new"):
        fit.effects(levels="all")

"""Expected values, held to predictions; and effects, held to expected values."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.models.systems import SELECTION, TREATMENT, trial, workers
from tests.models.tables import GRADES, clinic, shopping
from tests.reference import assert_mean

SHORT = {"draws": 500, "seed": 1}
TABLE = clinic(150).assign(income=np.exp(np.linspace(6, 13, 150)), kids=np.arange(150) % 3)
TABLE = TABLE.assign(spent=TABLE["body mass"].clip(68, 80), count=np.arange(150) % 4)
FORMULA = (
    "wheeze + grade + log(copper) + censored(spent, 68, 80)"
    " ~ bs(age, df=4) + `home town` * log(income) + C(kids)"
)
TRIAL = trial(400)
TRIPS = shopping(90)
CHOICE = {"subject": "trip", "alternative": "brand"}


@pytest.fixture(scope="module")
def fit():
    return ts.fit_regression(FORMULA, TABLE, weights="count", **SHORT)


@pytest.fixture(scope="module")
def choice():
    return ts.fit_choice("bought ~ price | income", TRIPS, **CHOICE, **SHORT)


def assert_summarises(found, draws, tolerance=1e-5):
    """`draws` is (chain, draw, quantity)."""
    sd = draws.std(axis=(0, 1), ddof=1)
    np.testing.assert_array_less(np.abs(found["mean"] - draws.mean(axis=(0, 1))), tolerance * sd + 1e-12)
    np.testing.assert_array_less(np.abs(found["sd"] - sd), tolerance * sd + 1e-12)


def test_expected_values_are_the_means_of_predictions(fit):
    new = TABLE[:3]
    expected = fit.expected(new)
    assert expected.dims == ("chain", "draw", "row", "quantity")
    assert list(expected["quantity"]) == [
        "P(wheeze = yes)",
        *(f"P(grade = {each})" for each in GRADES),
        "E(log(copper), uncensored)",
        "E(spent, uncensored)",
    ]
    drawn = fit.predict(new, conditional=False, seed=1)
    simulated = np.concatenate([drawn[..., :1], drawn[..., 1:2] == range(4), drawn[..., 2:]], axis=-1)
    assert_mean((simulated - expected.values).reshape(4, 500, -1), 0)
    recorded = fit.expected(new, mean="recorded")
    assert recorded["quantity"][-1] == "E(spent, as recorded)"
    clipped = drawn[..., 2:].clip([0, 68], [np.inf, 80])
    assert_mean((clipped - recorded.values[..., -2:]).reshape(4, 500, -1), 0)
    assert expected.equals(fit.expected(new[["age", "home town", "income", "kids"]]))


@pytest.mark.parametrize("mean", ["uncensored", "recorded"])
def test_effects_are_changes_in_the_weighted_average(fit, mean):
    def average(**change):
        return np.average(fit.expected(TABLE.assign(**change), mean=mean), axis=2, weights=TABLE["count"])

    effects = fit.effects(mean=mean)
    assert list(effects.index.names) == ["variable", "contrast", "quantity"]
    assert list(effects.index.droplevel(2).unique()) == [
        ("age", "slope"),
        ("home town", "south - north"),
        ("income", "slope"),
        ("kids", "1 - 0"),
        ("kids", "2 - 0"),
    ]
    towns = [average(**{"home town": town}) for town in ("north", "south")]
    assert_summarises(effects.loc["home town"], towns[1] - towns[0])
    assert_summarises(effects.loc["kids", "2 - 0"], average(kids=2) - average(kids=0))
    for name in ("age", "income"):
        low, high = (
            (TABLE[name] * ratio).clip(*TABLE[name].agg(["min", "max"])) for ratio in (1 - 1e-6, 1 + 1e-6)
        )
        ends = [fit.expected(TABLE.assign(**{name: each}), mean=mean).values for each in (low, high)]
        slopes = (ends[1] - ends[0]) / (high - low).to_numpy()[:, None]
        assert_summarises(effects.loc[name], np.average(slopes, axis=2, weights=TABLE["count"]), 1e-3)


def test_a_term_that_jumps_gets_a_step_and_no_slope():
    table = TABLE.assign(age=TABLE["age"].round())
    fit = ts.fit_regression("`body mass` ~ I(age > 40)", table, **SHORT)
    effects = fit.effects()
    assert effects.index.tolist() == [("age", "+1", "E(body mass)")]
    assert_summarises(effects, fit["beta"][..., 1, :] * (table["age"] == 40).mean())


def test_a_root_of_zero_has_no_slope():
    fit = ts.fit_regression("`body mass` ~ sqrt(kids)", TABLE, **SHORT)
    assert_summarises(fit.effects(), fit["beta"][..., 1, :] * np.sqrt([1, 2]))


def test_on_many_rows_the_intervals_hold():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=6000), "group": rng.random(6000) < 0.02})
    table["y"] = rng.normal(table["x"] * (1 + table["group"])) > 1
    fit = ts.fit_regression("y ~ x * group", table, draws=500, chains=2, seed=1)
    intercept, slope, shift, extra = np.moveaxis(fit["beta"], 2, 0)
    x, group = table["x"].to_numpy(), table["group"].to_numpy()
    slopes = stats.norm.pdf(intercept + shift * group + (slope + extra * group) * x) * (slope + extra * group)
    contrasts = special.ndtr(intercept + shift + (slope + extra) * x) - special.ndtr(intercept + slope * x)
    assert_summarises(fit.effects(), np.dstack([slopes.mean(axis=2), contrasts.mean(axis=2)]), 0.03)


def test_a_long_table_has_its_own_rows_and_its_occasion_can_change():
    table = TABLE.assign(id=np.arange(150) // 2, visit=np.arange(150) % 2).drop(index=[3, 8])
    fit = ts.fit_regression("censored(spent, 68) ~ visit", table, subject="id", occasion="visit", **SHORT)
    assert list(fit.expected()["row"]) == list(table.index)
    assert_summarises(fit.effects(), fit["beta"][..., 1:])
    drawn = fit.predict(table[:2], conditional=False, seed=1)[..., 0, :]
    assert_mean(drawn.clip(68) - fit.expected(table[:2], mean="recorded").values[..., 0], 0)


def test_a_treatments_effect_is_that_of_setting_it():
    fit = ts.fit_regression(TREATMENT, TRIAL, **SHORT)
    effects = fit.effects()
    assert_summarises(effects.loc["treated"], fit["beta"][..., 1, :1])
    assert effects.loc["offer"].index.tolist() == [("1 - 0", "P(treated = Yes)")]


@pytest.mark.parametrize(
    "formulas",
    [
        ["y + cured ~ treated * x", "treated ~ offer + x"],
        ["eased + censored(y, 0) ~ dose * x", "dose ~ offer + x"],
        ["eased ~ cured + x", "cured ~ treated", "treated ~ offer + x"],
    ],
)
@pytest.mark.filterwarnings("ignore::tmvn_stan.AccuracyWarning")
@pytest.mark.long
def test_a_cause_with_no_column_is_averaged_over(formulas):
    fit = ts.fit_regression(formulas, TRIAL.assign(cured=TRIAL["eased"] ^ (TRIAL["y"] > 1)), thin=1, **SHORT)
    new = pd.DataFrame({"offer": [0, 1], "x": [1.0, -1]})
    many = fit.predict(new.loc[new.index.repeat(20)], seed=1)
    gaps = many.reshape(4, 500, 2, 20, -1).mean(axis=3) - fit.expected(new).values
    assert_mean(gaps.reshape(4, 500, -1), 0)


def test_a_cause_that_is_not_linear_must_be_set():
    fit = ts.fit_regression(["y ~ dose + dose**2", "dose ~ offer"], TRIAL, **SHORT)
    with pytest.raises(ValueError, match="no closed form unless 'dose' is set"):
        fit.expected({"offer": [1]})


def test_rows_without_an_equations_covariates_are_left_out_of_its_average():
    table = workers(300)
    fit = ts.fit_regression(SELECTION, table, **SHORT)
    assert (np.isnan(fit.expected().values[0, 0, :, 1]) == table["school"].isna()).all()
    assert_summarises(fit.effects("age")[1:], fit["beta"][..., 1, 1:])
    assert_summarises(fit.effects("school"), fit["beta"][..., 3, 1:])


@pytest.mark.long
def test_choices_probabilities_and_their_effects(choice):
    few = TRIPS[TRIPS["trip"] < 12]
    expected = choice.expected(few)
    assert list(expected["quantity"]) == [f"P(bought = {each})" for each in "abc"]
    drawn = choice.predict(few, conditional=False, seed=1)
    assert_mean((drawn - expected.values).reshape(4, 500, -1), 0)
    effects = choice.effects(new=few)
    thinned = np.linspace(0, 1999, 500).astype(int)
    for name, contrast, step in (("price", "slope, for b", few["brand"] == "b"), ("income", "slope", 1)):
        moved = choice.expected(few.assign(**{name: few[name] + 1e-6 * step}))
        slopes = ((moved - expected).values / 1e-6).mean(axis=2).reshape(1, 2000, 3)
        assert_summarises(effects.loc[name, contrast], slopes[:, thinned], 1e-3)


def test_a_model_on_arrays_has_expected_values_and_no_effects():
    X = np.column_stack([np.ones(150), TABLE["age"]])
    fit = ts.fit_probit(TABLE["age"] + 10 * np.sin(np.arange(150)) > 40, X, method="gibbs", **SHORT)
    np.testing.assert_allclose(fit.expected(X[:2]), special.ndtr(X[:2] @ fit["beta"]))
    with pytest.raises(ValueError, match="needs a fit from a formula"):
        fit.effects()


def test_the_curve_is_the_average_expected_value(fit, choice):
    figure = fit.plot_effects("age")
    assert [each.get_title() for each in figure.axes] == ["wheeze", "grade", "log(copper)", "spent"]
    ages, medians = figure.axes[0].lines[0].get_data()
    average = np.average(fit.expected(TABLE.assign(age=ages[7]))[..., 0], axis=2, weights=TABLE["count"])
    assert medians[7] == pytest.approx(np.median(average), abs=0.15 * average.std())
    assert [each.get_text() for each in fit.plot_effects("home town").axes[0].get_xticklabels()] == [
        "north",
        "south",
    ]
    for line in choice.plot_effects("price", TRIPS[:30]).axes[0].lines:
        assert (np.diff(line.get_ydata()) < 0).all()
    plt.close("all")


def test_the_report_shows_the_effects(fit, tmp_path):
    fit.report(tmp_path / "fit.html")
    assert "home town: south - north: P(wheeze = yes)" in (tmp_path / "fit.html").read_text()


def test_faults_are_named(fit):
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        fit.effects("agee")
    with pytest.raises(ValueError, match="mean must be"):
        fit.expected(mean="latent")
    flagged = ts.fit_regression("censored(age, above=kids == 0) ~ 1", TABLE, **SHORT)
    assert flagged.effects().empty
    with pytest.raises(ValueError, match="limits of 'age' are not known"):
        flagged.expected(mean="recorded")


def test_a_given_table_counts_by_its_trials_and_weights(tmp_path):
    table = pd.DataFrame(
        {"arm": ["a", "b"] * 3, "shop": np.repeat(["x", "y", "z"], 2), "w": [1, 1, 3, 3, 1, 1]}
    )
    table = table.assign(n=[90000, 90500, 15000, 14000, 400, 420], k=[10800, 11400, 930, 850, 60, 20])
    fit = ts.fit_regression("binomial(k, n) ~ arm * shop", table, weights="w", seed=1)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, ts.load(tmp_path / "fit.nc")):
        pd.testing.assert_frame_equal(each.effects("arm", table.drop(columns="k")), fit.effects("arm"))
    assert fit.effects("arm")["mean"].item() > 0 > fit.effects("arm", table[["arm", "shop"]])["mean"].item()
    trips = shopping(60).assign(w=lambda trips: 1 + trips["trip"] % 2)
    fit = ts.fit_choice("bought ~ price", trips, subject="trip", alternative="brand", weights="w", seed=1)
    pd.testing.assert_frame_equal(fit.effects("price", trips), fit.effects("price"))

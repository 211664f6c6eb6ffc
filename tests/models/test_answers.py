"""Effects by subgroup and in pairs, original units, the levels' effects, and maps."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tmvn_stan as ts
from tests.models.pairs import CHOICE, TRIPS, WIDE, fit_at_given_draws
from tests.reference import DATA, assert_mean

POSITIVE = WIDE.assign(y=np.exp(WIDE["x"] / 2 + np.sin(WIDE["id"])))


def test_pairwise_contrasts_by_subgroup_are_emmeans():
    """`pairs(emmeans(lm(breaks ~ wool * tension), ~ tension | wool))`, whose standard errors are 5.16."""
    table = pd.read_csv(DATA / "warpbreaks.csv", comment="#")
    fit = ts.fit_regression("breaks ~ wool * tension", table, seed=1)
    found = fit.effects("tension", by="wool", contrasts="pairwise")
    assert found.index.names == ["variable", "contrast", "quantity", "wool"]
    assert found.index.unique("contrast").tolist() == ["L - H", "M - H", "M - L"]
    np.testing.assert_allclose(found["mean"], [20, 9.444, -0.556, 10, -20.556, 0.556], atol=0.6)
    np.testing.assert_allclose(found["sd"], 5.16, rtol=0.1)
    panel = fit.plot_effects("tension", by="wool").axes[0]
    assert [each.get_text() for each in panel.get_legend().get_texts()] == ["A", "B"]


@pytest.mark.parametrize("rows", [1, 60])
def test_a_subgroups_effect_is_that_of_its_own_rows(rows):
    table = pd.concat([WIDE] * rows, ignore_index=True).assign(old=lambda t: t["x"] > 0.5)
    fit = fit_at_given_draws("wheeze + grade ~ x + C(ward)", table, {"weights": "n"}, draws=4)
    found = fit.effects(by="old")
    for level, own in table.groupby("old"):
        pd.testing.assert_frame_equal(
            found.xs(level, level="old"), fit.effects(new=own), check_index_type=False
        )


def test_choices_take_a_subjects_column():
    fit = fit_at_given_draws("bought ~ price", TRIPS.assign(rich=TRIPS["income"] > 0), CHOICE, draws=4)
    own = fit.effects(new=TRIPS[TRIPS["income"] > 0])["mean"]
    np.testing.assert_allclose(fit.effects(by="rich")["mean"].xs(True, level="rich"), own, atol=0.01)
    with pytest.raises(ValueError, match="by must be the same in all of a subject's rows"):
        fit.effects(by="brand")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "sight"}, "no column 'sight'"),
        ({"by": "x"}, "pandas.cut"),
        ({"by": "mass"}, "'mass' is missing"),
        ({"by": WIDE["site"]}, "a column's name"),
        ({"contrasts": "all"}, "contrasts"),
        ({"units": "raw"}, "units"),
    ],
)
def test_faults_are_named(arguments, message):
    table = WIDE.assign(x=np.arange(120) / 7)
    with pytest.raises(ValueError, match=message):
        fit_at_given_draws("wheeze ~ x", table, {}, draws=4).effects(**arguments)


@pytest.mark.parametrize(("logarithm", "base"), [("log", np.e), ("log10", 10)])
def test_original_units_are_the_mean_of_the_outcome_itself(logarithm, base):
    formula = f"{logarithm}(censored(y, lower=0.4, upper=3)) ~ x + (1 | site)"
    fit = fit_at_given_draws(formula, POSITIVE, {"scale": "~ x"}, draws=4)
    new = pd.DataFrame({"x": [-1, 0.5], "site": 99})
    means = fit["beta"][0, 0, 0] + fit["beta"][0, 0, 1] * new["x"].values
    sds = np.hypot(
        fit["sigma"][0, 0] * np.exp(fit["scale_beta"][0, 0, 0] * new["x"].values), fit["sd_site"][0, 0, 0]
    )
    laws = [stats.lognorm(sd * np.log(base), scale=base**mean) for mean, sd in zip(means, sds)]
    expected = fit.expected(new, units="original")
    assert expected["quantity"].item() == "E(y, uncensored)"
    np.testing.assert_allclose(expected[0, 0, :, 0], [each.mean() for each in laws])
    recorded = [0.4 * each.cdf(0.4) + each.expect(lb=0.4, ub=3) + 3 * each.sf(3) for each in laws]
    np.testing.assert_allclose(fit.expected(new, units="original", mean="recorded")[0, 0, :, 0], recorded)
    up, down = (
        fit.expected(new.assign(x=new["x"] + step), units="original")[0, 0].mean() for step in (1e-6, -1e-6)
    )
    assert fit.effects("x", new, units="original")["mean"].item() == pytest.approx(
        float(up - down) / 2e-6, rel=1e-5
    )


def test_original_units_follow_a_logged_cause_and_name_what_they_leave():
    fit = fit_at_given_draws(["x ~ n", "log(y) ~ x + k"], POSITIVE, {}, draws=3200)
    new = POSITIVE[["n", "k"]].head(2)
    assert_mean(
        np.exp(fit.predict(new, seed=1)[..., 1]), fit.expected(new, units="original")[0, 0, :, 1].values
    )
    with pytest.warns(ts.AccuracyWarning, match=r"sqrt\(y\) stays"):
        fit_at_given_draws("sqrt(y) ~ x", POSITIVE, {}, draws=4).expected(units="original")


@pytest.mark.long
@pytest.mark.parametrize("most_draws", [2**24, 10], ids=["draws", "means and sds"])
def test_group_effects_are_in_the_users_labels(most_draws, monkeypatch, recwarn):
    table = POSITIVE.assign(clinic=pd.Timestamp("2020") + pd.to_timedelta(POSITIVE["id"] % 10, "D"))
    whole = ts.fit_regression("log(y) ~ x + (x | clinic)", table, seed=1)
    monkeypatch.setattr("tmvn_stan._models.native.sweeping.MAX_LEVEL_DRAWS", most_draws)
    found = ts.fit_regression("log(y) ~ x + (x | clinic)", table, seed=2).group_effects("clinic")
    assert found.index[1] == (pd.Timestamp("2020"), "x", "log(y)")
    draws = whole["effect_clinic"].reshape(4000, -1)
    np.testing.assert_array_less(np.abs(found["mean"] - draws.mean(axis=0)), 0.25 * found["sd"])
    np.testing.assert_allclose(found["q97.5"] - found["q2.5"], 3.92 * draws.std(axis=0), rtol=0.3)


def test_a_map_shows_the_expected_values_or_a_chance():
    fit = fit_at_given_draws("log(y) ~ C(ward) + gp(x, n)", POSITIVE, {}, draws=4)
    mean, sd = (each for each in fit.plot_map().axes if each.get_title())
    assert (mean.get_title(), sd.get_title()) == ("posterior mean of E(log(y))", "its posterior sd")
    new = POSITIVE.head(9).assign(n=np.arange(9) / 3)
    chances = fit.plot_map(new, threshold=1.5, units="original").axes[0].collections[0].get_array()
    np.testing.assert_array_equal(chances, fit.expected(new, units="original")[0, 0, :, 0] > 1.5)
    assert fit_at_given_draws("wheeze ~ gp(x)", WIDE, {}, draws=4).plot_map().axes[0].lines
    with pytest.raises(ValueError, match="no field to map"):
        fit_at_given_draws("wheeze ~ x", WIDE, {}, draws=4).plot_map()

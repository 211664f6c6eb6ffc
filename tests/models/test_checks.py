"""Predictive checks: a true model passes and a wrong one fails, by the numbers behind the figure."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.pairs import LONG, PAIRS, fit_at_given_draws
from tests.models.tables import shopping
from tests.reference import ROOT
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._models.fits.replicates import predictive_checks

RNG = np.random.default_rng(1)
SIZE = 600
X, NOISE, OTHER = RNG.normal(size=(3, SIZE))
TABLE = pd.DataFrame({"x": X, "z": RNG.normal(size=SIZE), "y": X + NOISE, "w": 0.7 * NOISE + 0.7 * OTHER})
TABLE = TABLE.assign(skewed=np.exp(TABLE["y"]), limit=RNG.uniform(0.5, 4, SIZE), curved=X**2 + NOISE / 2 > 1)
TABLE = TABLE.assign(id=TABLE.index // 6, visit=TABLE.index % 6, pair=TABLE.index // 2)
TABLE["lasting"] = TABLE["y"] + 1.5 * OTHER[TABLE["id"]]
TABLE["alike"] = TABLE["y"] + 1.5 * OTHER[TABLE["pair"]] > 0
TABLE["works"] = TABLE["z"] + NOISE > 0
TABLE["wage"] = TABLE["w"].where(TABLE["works"])


def p_values(fit):
    """The true model's are spread over (0, 1), so three seeds do not all give the least."""
    runs = [predictive_checks(fit._source, seed) for seed in range(3)]
    return {checks[0].kind: max(each.p_value for each in checks) for checks in zip(*runs)}


def fitted(formula, table=TABLE, **options):
    with collecting_warnings():
        return ts.fit_regression(formula, table, chains=2, draws=300, thin=1, seed=1, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "true", "wrong", "options"),
    [
        ("density", "log(skewed) ~ x", "skewed ~ x", {}),
        ("censored", "log(censored(skewed, lower=0.5)) ~ x", "censored(skewed, lower=0.5) ~ 1", {}),
        ("survival", "log(censored(skewed, upper=limit)) ~ x", "censored(skewed, upper=limit) ~ x", {}),
        (
            "survival",
            "log(censored(skewed, lower=limit / 4)) ~ x",
            "censored(skewed, lower=limit / 4) ~ x",
            {},
        ),
        ("calibration", "curved ~ I(x**2)", "curved ~ x", {}),
        ("dependence", "y + w ~ x", "y + w ~ x", {"correlation": "independent"}),
    ],
)
def test_a_true_model_passes_and_a_wrong_one_fails(kind, true, wrong, options):
    assert min(p_values(fitted(true)).values()) > 0.01
    assert p_values(fitted(wrong, **options))[kind] < 0.01


@pytest.mark.long
def test_visits_that_hang_together_fail_as_independent():
    assert p_values(fitted("lasting ~ x", **LONG, correlation="exchangeable"))["dependence"] > 0.01
    assert p_values(fitted("lasting ~ x", **LONG, correlation="independent"))["dependence"] < 0.01


@pytest.mark.long
@pytest.mark.parametrize(
    "formula", ["alike ~ x + (1 | pair)", ["works ~ z", "wage ~ x"], ["works ~ z", "I(y > 0) ~ works + x"]]
)
def test_small_groups_selection_and_treatment_pass(formula):
    assert min(p_values(fitted(formula)).values()) > 0.01


@pytest.mark.parametrize(
    ("left", "kind", "true", "wrong"),
    [
        ("poisson(k)", "rootogram", RNG.poisson(4, SIZE), RNG.poisson(RNG.gamma(1, 4, SIZE))),
        ("binomial(k, 12)", "rootogram", RNG.binomial(12, 0.3, SIZE), RNG.binomial(12, RNG.beta(1, 2, SIZE))),
    ],
)
def test_overdispersed_counts_fail(left, kind, true, wrong):
    for counts, fits in ((true, True), (wrong, False)):
        fit = fit_at_given_draws(f"{left} ~ 1", {"k": counts}, {}, draws=200)
        assert (p_values(fit)[kind] > 0.01) == fits


def test_bars_hold_the_shares_of_levels_and_choices():
    table = pd.DataFrame({"grade": [1, 2, 5], "n": [10, 30, 60]})
    (bars,) = predictive_checks(fitted("ordinal(grade) ~ 1", table, weights="n")._source, 0)
    assert list(bars.points) == [1, 2, 5]
    np.testing.assert_allclose(bars.observed, [0.1, 0.3, 0.6])
    assert bars.p_value > 0.01
    trips = shopping(80)
    fit = fit_at_given_draws("bought ~ price", trips, {"subject": "trip", "alternative": "brand"}, draws=20)
    (bars,) = predictive_checks(fit._source, 0)
    np.testing.assert_allclose(bars.observed, trips.groupby("brand")["bought"].sum()[list(bars.points)] / 80)


def test_the_survival_curve_is_kaplan_and_meiers():
    table = pd.DataFrame({"t": [1, 2, 3, 4, 5, 6.0], "event": [1, 0, 1, 1, 0, 1]})
    (curve,) = predictive_checks(
        fit_at_given_draws("censored(t, above=event == 0) ~ 1", table, {}, 5)._source, 0
    )
    found = np.interp([1.5, 2.5, 3.5, 4.5], curve.points, curve.observed)
    np.testing.assert_allclose(found, [5 / 6, 5 / 6, 5 / 8, 5 / 12])


def test_the_figure_and_the_report_name_what_fails(tmp_path):
    fit = fitted("skewed + w ~ x")
    titles = [panel.get_title() for panel in fit.plot_predictive().axes]
    assert titles[0] == "skewed\ndoes not fit: p < 0.01"
    assert titles[1].startswith("w\np = ")
    assert titles[2].startswith("between outcomes")
    fit.report(tmp_path / "report.html")
    assert "It does not fit skewed" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
@pytest.mark.parametrize("name", PAIRS)
def test_every_pair_of_parts_has_finite_checks(name):
    checks = predictive_checks(fit_at_given_draws(*PAIRS[name], draws=8)._source, 0)
    assert checks
    assert all(np.isfinite(each.observed).all() and np.isfinite(each.replicated).all() for each in checks)


def test_the_readmes_calls_leave_scipys_slow_modules_unimported():
    script = """
import sys
import pandas as pd
import tmvn_stan as ts
data = pd.read_csv("examples/six_cities.csv")
fit = ts.fit_regression("wheeze_7 + wheeze_8 ~ mother_smokes", data, weights="children", draws=50, seed=1)
fit.plot_predictive(), fit.effects()
print(sorted({"scipy.stats", "scipy.optimize", "scipy.spatial"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True, text=True)
    assert run.stdout.strip() == "[]"

"""Grouping terms: their syntax, their posterior, and what a fit does with known and new levels."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.reference import assert_mean, assert_same_posterior
from tmvn_stan._models.native import sweeping
from tmvn_stan._stan.snapshot import without_comments

SHORT = {"draws": 500, "seed": 1}


def clinics(rows=600, levels=30):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"dose": rng.normal(size=rows), "clinic": np.arange(rows) % levels})
    table["doctor"] = rng.choice(["first", "second"], rows)
    first, second = rng.multivariate_normal([0, 0], [[0.6, 0.2], [0.2, 0.3]], levels, method="cholesky").T
    errors = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], rows, method="cholesky").T
    table["mass"] = first[table["clinic"]] + (0.5 + second[table["clinic"]]) * table["dose"] + errors[0]
    table["ill"] = first[table["clinic"]] + 0.5 * table["dose"] + errors[1] > 0
    table["rating"] = np.searchsorted([-1, 0, 1], first[table["clinic"]] + errors[1])
    table["cases"] = rng.binomial(8, special.ndtr(first[table["clinic"]]))
    return table


TABLE = clinics()


@pytest.fixture(scope="module")
def fit():
    return ts.fit_regression("ill + mass ~ dose + (dose | clinic)", TABLE, **SHORT)


def labels_of(right):
    return ts.stan_program(f"ill ~ {right}", TABLE[["ill", "dose", "clinic", "doctor"]]).labels


def test_lme4s_syntax():
    assert labels_of("(1 | clinic/doctor)") == labels_of("1 + (1|clinic) + (1 | clinic:doctor)")
    assert labels_of("(1 | clinic/doctor)")["effect_clinic_doctor"]["clinic:doctor_level"][:2] == [
        "0:first",
        "0:second",
    ]
    assert labels_of("(0 + dose | clinic) - 1 + dose")["sd_clinic"]["clinic_term"] == ["dose"]
    assert labels_of(". + (1 | factor(clinic))")["beta"]["covariate"] == [
        "Intercept",
        "dose",
        "doctor[T.second]",
    ]
    apart, spelt_out = (
        without_comments(ts.stan_program(f"ill ~ {right}", TABLE).code)
        for right in ("(dose || clinic)", "(1 | clinic) + (0 + dose | clinic)")
    )
    assert apart == spelt_out
    assert "L_cor" not in apart


def test_the_variables_and_the_truth(fit):
    assert fit["sd_clinic"].shape == (4, 500, 2, 2) and fit["effect_clinic"].shape == (4, 500, 30, 2, 2)
    assert fit["cor_clinic"].shape == (4, 500, 4, 4) and not any("effect" in name for name in fit.names)
    assert all(text in repr(fit) for text in ("30 levels", "prior on sd_clinic", "prior on cor_clinic"))
    summary = fit.summary()
    truth = {
        "sd_clinic[Intercept, mass]": 0.6**0.5,
        "sd_clinic[dose, mass]": 0.3**0.5,
        "Omega[ill, mass]": 0.4,
    }
    for name, value in truth.items():
        assert abs(summary.loc[name, "mean"] - value) < 4 * summary.loc[name, "sd"]
    assert summary.loc["cor_clinic[Intercept: ill, Intercept: mass]", "mean"] > 0.7
    assert summary.loc["sd_clinic[dose, ill]", "q2.5"] < 0.05
    assert fit.to_arviz(pointwise=False).posterior["effect_clinic"].dims[2] == "clinic_level"
    assert [each.get_title() for each in fit.plot_groups().axes][1:3] == ["Intercept: mass", "dose: ill"]


def test_few_levels_match_the_marginal_likelihood():
    """With the intercept and the effects integrated out, a grid over the two sds is the exact posterior."""
    table = pd.DataFrame({"y": [0.1, 0.9, 0.4, 2.2, 1.5, -0.3], "g": list("aaabbc")})
    priors = {"beta_loc": 0, "beta_scale": 2, "sigma_scale": 1, "sd_g_scale": 1.5}
    fit = ts.fit_regression("y ~ (1 | g)", table, priors=priors, draws=4000, seed=1)
    sigma, sd = (each.ravel() for each in np.meshgrid(np.arange(0.01, 4, 0.02), np.arange(0.01, 7, 0.02)))
    same = (table["g"].to_numpy(str)[:, None] == table["g"].to_numpy(str)) * 1.0
    cov = 4 + sigma[:, None, None] ** 2 * np.eye(6) + sd[:, None, None] ** 2 * same
    y = table["y"].to_numpy()
    logs = np.linalg.slogdet(cov)[1] + np.linalg.inv(cov) @ y @ y + sigma**2 + (sd / 1.5) ** 2
    weights = special.softmax(-logs / 2)
    assert_mean(fit.draws[..., 1:], [weights @ sigma, weights @ sd], 1e-3)


@pytest.mark.long
def test_a_binomial_is_its_trials():
    table = TABLE[:90]
    each = table.loc[table.index.repeat(8)]
    each = each.assign(cases=each.groupby(level=0).cumcount() < each["cases"])
    counted = ts.fit_regression("binomial(cases, 8) ~ (1 | clinic)", table, seed=1)
    assert_same_posterior(counted, ts.fit_regression("cases ~ (1 | clinic)", each, seed=2))
    new = pd.DataFrame({"cases": range(9), "clinic": -1})
    chances = np.exp(counted.log_likelihood(new))
    np.testing.assert_allclose(chances.sum(axis=-1), 1, atol=1e-4)
    np.testing.assert_allclose(chances @ np.arange(9) / 8, counted.expected(new)[..., 0, 0], atol=1e-4)


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_agrees():
    formulas = [
        "ordinal(rating) ~ dose + (1 | clinic/doctor)",
        "censored(mass, lower=-1) ~ dose + (dose | clinic)",
    ]
    given = {"priors": {"lkj_eta": 2, "cor_clinic_eta": 2, "sd_clinic_scale": 1}, "chains": 2, "seed": 1}
    table = clinics(100, 10)
    nuts = ts.fit_regression(formulas, table, method="nuts", adapt_delta=0.97, **given)
    native = ts.fit_regression(formulas, table, **given)
    assert_same_posterior(nuts, native)
    assert_mean((nuts["effect_clinic"] - native["effect_clinic"]).reshape(2, 1000, -1), 0)


@pytest.mark.long
def test_a_known_level_has_its_effect_and_a_new_one_is_integrated_over(fit):
    new = pd.DataFrame({"dose": 2.0, "clinic": [7, 99, 99, 100, None], "mass": 1.0})
    x = np.array([1, 2.0])
    means = x @ fit["beta"]
    own = means + x @ fit["effect_clinic"][:, :, 7]
    loadings = (x[:, None] * fit["sd_clinic"]).reshape(4, 500, 4, 1) * np.tile(np.eye(2), (2, 1))
    variances = np.einsum("...ik,...ij,...jk->...k", loadings, fit["cor_clinic"], loadings)
    sds = np.sqrt(fit["sigma"] ** 2 + variances)
    expected = fit.expected(new).values
    np.testing.assert_allclose(expected[..., 0, 0], special.ndtr(own[..., 0]))
    np.testing.assert_allclose(expected[..., 4, 0], special.ndtr(means[..., 0] / sds[..., 0]))
    assert (fit.expected({"dose": [2.0]}).values[..., 0, :] == expected[..., 1, :]).all()
    logs = fit.log_likelihood(new)
    np.testing.assert_allclose(logs[..., 0], stats.norm.logpdf(1, own[..., 1], fit["sigma"][..., 1]))
    np.testing.assert_allclose(logs[..., 1], stats.norm.logpdf(1, means[..., 1], sds[..., 1]))

    errors = fit.predict(new, conditional=False, seed=1)[..., 1] - means[..., 1:]
    products = [errors[..., 1] ** 2 - sds[..., 1] ** 2, errors[..., 1] * errors[..., 2] - variances[..., 1]]
    assert_mean(np.dstack([*products, errors[..., 1] * errors[..., 3]]), 0)
    given = fit.predict(new, seed=1)[..., 1, :1]
    chance = np.exp(fit.log_likelihood(new.assign(ill=True)) - logs)[..., 1:2]
    assert_mean(given - chance, 0)


@pytest.mark.parametrize("new", [TABLE[:40], TABLE[:40].drop(columns="clinic")], ids=["known", "new"])
def test_effects_follow_the_slopes_and_the_variance(fit, new):
    new = new[new["dose"].abs() < 2]
    ends = [fit.expected(new.assign(dose=new["dose"] + step)).values for step in (-1e-5, 1e-5)]
    slopes = ((ends[1] - ends[0]) / 2e-5).mean(axis=2)
    effects = fit.effects(new=new)
    np.testing.assert_allclose(
        effects[["mean", "sd"]].T, [slopes.mean((0, 1)), slopes.std((0, 1), ddof=1)], 1e-5
    )


def test_a_covariate_that_is_also_the_group_keeps_its_level():
    fit = ts.fit_regression("mass ~ clinic + (1 | clinic)", TABLE, **SHORT)
    assert fit.effects()["mean"].item() == pytest.approx(fit["beta"][..., 1, 0].mean(), rel=1e-6)


def test_past_a_size_the_levels_are_summarised(monkeypatch, tmp_path):
    whole = ts.fit_regression("ill ~ dose + (1 | clinic)", TABLE, **SHORT)
    monkeypatch.setattr(sweeping, "MAX_LEVEL_DRAWS", 1000)
    with pytest.warns(UserWarning, match="summarised by its mean and sd"):
        brief = ts.fit_regression("ill ~ dose + (1 | clinic)", TABLE, **SHORT)
    assert "kept as means and sds" in repr(brief)
    effects = whole["effect_clinic"].reshape(4, 500, -1)
    assert_mean(effects, brief.info["effect_clinic_mean"].ravel(), 0.02)
    np.testing.assert_allclose(brief.info["effect_clinic_sd"].ravel(), effects.std(axis=(0, 1)), rtol=0.1)
    brief.save(tmp_path / "fit.nc")
    loaded = ts.load(tmp_path / "fit.nc")
    assert_mean((loaded.expected(TABLE[:9]) - whole.expected(TABLE[:9])).values[..., 0], 0, 0.02)
    assert len(loaded.plot_groups("clinic").axes[0].get_yticks()) == 30


def test_priors_are_set_and_checked():
    tight = ts.fit_regression("ill ~ (1 | clinic)", TABLE, priors={"sd_clinic_scale": 0.01}, **SHORT)
    assert tight["sd_clinic"].mean() < 0.1
    wild = TABLE.assign(ill=TABLE["clinic"] % 2 == 0)
    with pytest.warns(ts.AccuracyWarning) as caught:
        ts.fit_regression("ill ~ (1 | clinic)", wild, **SHORT)
    assert any("'sd_clinic_scale'" in str(each.message) for each in caught)
    with pytest.warns(ts.AccuracyWarning) as caught:
        ts.fit_regression("ill ~ (1 | clinic)", TABLE[:30], **SHORT)
    assert any("has one row" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("right", "given", "message"),
    [
        ("(1 | clinc)", {}, "Did you mean 'clinic'"),
        ("(1 | clinic + doctor)", {}, r"\(1 \| a\) \+ \(1 \| b\)"),
        ("(1 | clinic) + (dose | clinic)", {}, "has the term 'Intercept' twice"),
        ("(0 | clinic)", {}, "no terms before"),
        ("( | clinic)", {}, "cannot be read"),
        ("dose * (1 | clinic)", {}, "a term by itself"),
        ("(1 | one)", {}, "has one level"),
        ("(1 | gap)", {}, "'gap' is missing in row 0"),
        ("(C(clinic) + dose + doctor + row | doctor)", {}, "correlated effects of 'doctor' is 33"),
    ],
)
def test_faults_are_named(right, given, message):
    table = TABLE.assign(one=1, row=range(600), gap=TABLE["doctor"].mask(TABLE.index == 0))
    with pytest.raises(ValueError, match=message):
        ts.fit_regression(f"ill ~ {right}", table, **given)

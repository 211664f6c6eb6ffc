"""A formula for the sd: what follows a fit, at given draws; its default priors; and its refusals."""

import numpy as np
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.models.pairs import LONG, VISITS, WIDE, fit_at_given_draws
from tests.reference import assert_mean


def test_a_normal_series_has_each_visits_own_sd():
    options = LONG | {"correlation": "ar1", "scale": "~ n"}
    table = VISITS.dropna(subset="mass")
    fit = fit_at_given_draws("mass ~ x", table, options, draws=4)
    own = table[table["id"] == 5]
    beta = fit["beta"][0, 0]
    sds = fit["sigma"][0, 0] * np.exp(fit["scale_beta"][0, 0] * own["n"].values)
    correlation = fit["rho"][0, 0] ** np.abs(np.subtract.outer(*[own["visit"].values] * 2))
    law = stats.multivariate_normal(beta[0] + beta[1] * own["x"], correlation * np.outer(sds, sds))
    assert fit.log_likelihood(own)[0, 0, 0] == pytest.approx(law.logpdf(own["mass"]))


def test_effects_follow_a_column_through_both_formulas():
    fit = fit_at_given_draws("wheeze + mass ~ x + n", WIDE, {"scale": "~ x + ward"}, draws=1600)
    beta, slopes = fit["beta"][0, 0, :, 0], fit["scale_beta"][0, 0, :, 0]
    means = beta[0] + WIDE[["x", "n"]].values @ beta[1:]
    sds = np.exp(WIDE[["x", "ward"]].values @ slopes)
    heights = stats.norm.pdf(means / sds) / sds
    found = fit.effects()["mean"].xs("P(wheeze = yes)", level="quantity")
    expected = [heights * (beta[1] - means * slopes[0]), heights * beta[2], -heights * means * slopes[1]]
    np.testing.assert_allclose(found, np.mean(expected, axis=1), rtol=1e-5)
    drawn = fit.predict(WIDE.head(5), conditional=False, seed=1)
    assert_mean(drawn[..., 0], special.ndtr(means / sds)[:5])
    errors = drawn[..., 1] - fit.expected(WIDE.head(5)).values[..., 1]
    sds = fit["sigma"][0, 0, 1] * np.exp(WIDE[["x", "ward"]].values[:5] @ fit["scale_beta"][0, 0, :, 1])
    assert_mean(np.square(errors / sds), 1)


@pytest.mark.parametrize("spelling", ["x + C(ward)", "sigma ~ x + C(ward)", " ~ 0 + x + C(ward)"])
def test_two_spellings_give_one_program(spelling):
    usual = ts.stan_program("mass ~ x", WIDE, scale="~ x + C(ward)")
    other = ts.stan_program("mass ~ x", WIDE, scale=spelling)
    assert other.labels["scale_beta"]["scale_covariate"] == ["x", *(f"C(ward)[T.{k}]" for k in range(1, 5))]
    np.testing.assert_equal(other.data, usual.data)


def test_an_intercept_alone_is_no_formula():
    assert ts.stan_program("mass ~ x", WIDE, scale="~ 1").code == ts.stan_program("mass ~ x", WIDE).code


def test_the_default_priors_ignore_a_terms_origin_and_unit():
    usual = ts.stan_program("grade ~ x", WIDE, scale="~ n").data
    other = ts.stan_program("grade ~ x", WIDE.assign(n=100 * WIDE["n"] + 900), scale="~ n").data
    np.testing.assert_allclose(other["Z"] * other["gamma_scale"], usual["Z"] * usual["gamma_scale"])
    assert "_c" not in ts.stan_program("grade ~ x", WIDE, scale="~ n", priors={"beta_scale": 1}).code.split()


def test_rows_that_lack_a_term_are_refused_or_dropped():
    table = WIDE.assign(n=WIDE["n"].mask(WIDE.index == 7))
    with pytest.raises(ValueError, match=r"'n' .*row 7"):
        ts.stan_program("mass ~ x", table, scale="~ n")
    with pytest.warns(UserWarning, match="Dropped 1 of"):
        assert ts.stan_program("mass ~ x", table, scale="~ n", missing="drop").data["N"] == 119


@pytest.mark.parametrize(
    ("formula", "scale", "message"),
    [
        ("wheeze ~ x", "~ x", "functional form"),
        ("wheeze ~ x * I(n > 4)", "~ I(n > 4)", "functional form"),
        ("mass ~ x", "~ I(n + 200)", "Subtract a typical value"),
        ("mass ~ x", "~ n + I(2 * n)", "collinear.*scale_beta_scale"),
    ],
)
def test_what_the_data_cannot_tell_is_warned_of(formula, scale, message):
    with pytest.warns(ts.AccuracyWarning, match=message):
        ts.stan_program(formula, WIDE, scale=scale)


@pytest.mark.parametrize(
    ("formula", "scale", "message"),
    [
        ("mass ~ x", "mass ~ n", "no left side"),
        ("mass ~ x", 3, "no left side"),
        ("mass ~ x", "~ (1 | site)", "plain terms"),
        ("mass ~ x", "~ mass", "cannot also stand in scale"),
        ("mass ~ x", "~ m", "no column 'm'"),
        ("mass ~ x", "~ I(n + 1e5)", "Subtract a typical value"),
        ("poisson(k) ~ x", "~ n", "use negative_binomial"),
    ],
)
def test_faults_are_named(formula, scale, message):
    with pytest.raises(ValueError, match=message):
        ts.stan_program(formula, WIDE, scale=scale)

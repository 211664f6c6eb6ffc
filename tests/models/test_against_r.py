"""Beside the fits of R 4.2 to the same tables."""

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from benchmarks.workloads import series
from tests.models.tables import clinic
from tests.models.test_groups import clinics
from tests.reference import DATA
from tmvn_stan._base.errors import collecting_warnings

TABLE = clinic(600).dropna().rename(columns={"home town": "town", "body mass": "mass"})
TABLE = TABLE.assign(days=np.exp(TABLE["mass"] / 10).clip(upper=1500), spent=TABLE["mass"].clip(68, 80))
TABLE = TABLE.assign(died=(TABLE["days"] < 1500) * 1)


def assert_near(found, expected, sds):
    np.testing.assert_array_less((found["mean"] - expected).abs(), sds * found["sd"])


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("censored(spent, lower=68, upper=80)", [52.25531, 0.457057, 0.029841, 9.231976]),
        ("log(censored(days, above=died == 0))", [5.181753, 0.046937, -0.023381, 0.943022]),
    ],
)
def test_tobit_and_survreg(left, expected):
    assert_near(ts.fit_regression(f"{left} ~ age + town", TABLE, seed=1).summary(), expected, 0.5)


def test_a_probits_average_effects():
    fit = ts.fit_regression("wheeze ~ age * town + age**2", TABLE, seed=1)
    assert_near(fit.effects(), [0.019260, 0.019347], 0.25)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("mass ~ dose + (dose | clinic)", [-0.12488, 0.39456, 1.03897, 0.86554, 0.53775, 0.33707]),
        ("ill ~ dose + (1 | clinic)", [-0.07220, 0.38285, 0.74495]),
        ("ordinal(rating) ~ dose + (1 | clinic)", [0.85800, -0.04188, 0.93474, 1.86700, 0.81477]),
    ],
    ids=["lmer", "glmer", "clmm"],
)
@pytest.mark.long
def test_groups(formula, expected):
    """The last two by adaptive quadrature on 25 points. A mode of an sd lies below its mean."""
    assert_near(ts.fit_regression(formula, clinics(), seed=1).summary(), expected, 0.5)


def uneven_series():
    return series(60, 30, 0.8).sample(frac=0.6, random_state=1).sort_index()


def items():
    rng = np.random.default_rng(1)
    loadings = np.array([0.9, 0.8, 0.6, 0.4, -0.7])
    latent = rng.normal(size=(600, 1)) * loadings + rng.normal(size=(600, 5)) * np.sqrt(1 - loadings**2)
    return pd.DataFrame(np.digitize(latent, [-1, 0, 0.6])).add_prefix("q")


@pytest.mark.parametrize(
    ("correlation", "expected", "errors"),
    [
        ("ar1", [0.126226, 0.493364, -0.298578, 1.006441, 0.800897], [0.091638, 0.016107, 0.129657]),
        ("exchangeable", [0.087298, 0.511516, -0.281402, 0.994113, 0.266858], [0.100661, 0.026396, 0.142499]),
    ],
)
@pytest.mark.long
def test_gls(correlation, expected, errors):
    """By REML, with corCAR1 and corCompSymm."""
    model = {"subject": "id", "occasion": "t", "correlation": correlation}
    found = ts.fit_regression("latent ~ x + arm", uneven_series(), **model, seed=1).summary()
    assert_near(found, expected, 0.5)
    np.testing.assert_allclose(found["sd"][:3], errors, rtol=0.1)


@pytest.mark.long
def test_lavaan_on_ordinal_items():
    """By its weighted least squares on polychoric correlations, which is not the likelihood."""
    found = ts.fit_regression("~ 1", items(), outcomes="q*", kinds="ordinal", factors=1, seed=1).summary()
    assert_near(found.filter(like="loadings", axis=0), [0.8699, 0.7677, 0.6370, 0.4120, -0.6629], 0.5)


@pytest.mark.long
def test_lme_with_a_correlation(method):
    """Mares' ovarian follicles (Pierson and Ginther 1987), by nlme's lme with corAR1 and REML."""
    table = pd.read_csv(DATA / "ovary.csv", comment="#")
    table = table.assign(sine=np.sin(2 * np.pi * table["Time"]), cosine=np.cos(2 * np.pi * table["Time"]))
    model = {"subject": "Mare", "occasion": "visit", "correlation": "ar1", "method": method}
    with collecting_warnings():  # eleven mares leave a funnel, with now and then a divergence
        fit = ts.fit_regression("follicles ~ sine + cosine + (1 | Mare)", table, **model, seed=1)
    assert_near(fit.summary(), [12.190, -2.947, -0.881, 3.665, 0.607, 2.807], 0.6)
    np.testing.assert_allclose(fit.summary()["sd"][:3], [0.945, 0.503, 0.514], rtol=0.25)


@pytest.mark.parametrize(
    ("formula", "table", "expected"),
    [
        ("poisson(y) ~ lbase + trt + V4 + (1 | subject)", "epil", [1.8409, 1.0106, -0.3344, -0.1598, 0.5232]),
        (
            "negative_binomial(y) ~ lbase + trt + V4 + (1 | subject)",
            "epil",
            [1.8487, 1.0107, -0.3348, -0.1174, 7.4221, 0.4877],
        ),
        (
            "binomial(incidence, size, link='logit') ~ C(period) + (1 | herd)",
            "cbpp",
            [-1.3985, -0.9923, -1.1287, -1.5803, 0.6423],
        ),
    ],
    ids=["poisson", "nbinom2", "binomial"],
)
def test_glmmtmb(formula, table, expected):
    """A mode of an sd lies below its mean."""
    with collecting_warnings():  # the Poisson is overdispersed
        fit = ts.fit_regression(formula, pd.read_csv(DATA / f"{table}.csv", comment="#"), seed=1)
    assert fit.method == "gibbs"
    assert_near(fit.summary(), expected, [0.2] * (len(expected) - 1) + [0.7])


def test_an_effect_for_each_row_of_a_poisson_does_not_warn():
    table = pd.read_csv(DATA / "epil.csv", comment="#").reset_index(names="visit")
    assert not ts.fit_regression("poisson(y) ~ lbase + (1 | subject) + (1 | visit)", table, seed=1).warnings


def test_glm_nb():
    table = pd.read_csv(DATA / "quine.csv", comment="#")
    fit = ts.fit_regression("negative_binomial(Days) ~ Sex + Age + Eth + Lrn", table, seed=1)
    assert_near(fit.summary(), [2.8946, 0.0823, -0.4484, 0.0881, 0.3569, -0.5694, 0.2921, 1.2749], 0.5)


@pytest.mark.cmdstan
@pytest.mark.long
def test_clm_with_a_scale():
    """clm's thresholds are the cutpoints less the intercept."""
    table = pd.read_csv(DATA / "soup.csv", comment="#")
    fit = ts.fit_regression("ordinal(SURENESS) ~ PROD", table, scale="~ PROD", weights="n", seed=1)
    thresholds = np.array([-0.2929, -0.0798, 0.0902, 0.5483])
    assert_near(fit.summary(), [0.8991, 0.8266, 0.2167, *(thresholds + 0.8991)], 0.25)

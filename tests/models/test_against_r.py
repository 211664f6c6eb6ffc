"""Beside the fits of R 4.2 to the same tables."""

import numpy as np
import pytest

import tmvn_stan as ts
from tests.models.tables import clinic
from tests.models.test_groups import clinics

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

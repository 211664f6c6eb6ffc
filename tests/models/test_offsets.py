import numpy as np
import pytest
from scipy import special

import tmvn_stan as ts
from tests.models.tables import clinic
from tests.reference import assert_same_posterior

TABLE = clinic(120).assign(id=np.arange(120) // 2, visit=np.arange(120) % 2)


@pytest.mark.parametrize("long", [{}, {"subject": "id", "occasion": "visit"}])
def test_an_offset_is_a_coefficient_that_is_known(long):
    left = "wheeze + grade + log(copper)" if not long else "grade"
    priors = {"lkj_eta": 3} | ({} if long else {"sigma_scale": 2})
    known = ts.fit_regression(
        f"{left} ~ offset(age / 10) + offset(-age / 20)",
        TABLE,
        priors=priors | {"beta_loc": -2, "beta_scale": 1},
        seed=1,
        **long,
    )
    pinned = priors | {"beta_loc": [-2, 0.05], "beta_scale": [1, 1e-7]}
    estimated = ts.fit_regression(f"{left} ~ age", TABLE, priors=pinned, seed=1, **long)
    estimated.draws = estimated.draws[..., [estimated.names.index(name) for name in known.names]]
    estimated.names = known.names
    assert_same_posterior(known, estimated)


@pytest.mark.parametrize("outcome", ["wheeze", "log(copper)"])
def test_the_default_priors_move_with_a_large_offset(outcome):
    plain = ts.fit_regression(f"{outcome} ~ age", TABLE, seed=1)
    shifted = ts.fit_regression(f"{outcome} ~ age + offset(0 * age + 500)", TABLE, seed=2)
    shifted.draws[..., 0] += 500
    assert_same_posterior(plain, shifted)


def test_new_rows_bring_their_offset():
    fit = ts.fit_regression("wheeze ~ offset(log(age)) - 1 + `home town`", TABLE, draws=500, seed=1)
    new = {"age": [1.0, 40], "home town": ["north"] * 2, "wheeze": ["yes"] * 2}
    expected = special.log_ndtr(fit["beta"][..., 0, :] + np.log(new["age"]))
    np.testing.assert_allclose(fit.log_likelihood(new), expected, atol=1e-9)


def test_a_dot_leaves_the_offsets_column_out():
    program = ts.stan_program("wheeze ~ . + offset(age / 50)", TABLE[["wheeze", "age", "visit"]])
    assert program.labels["beta"]["covariate"] == ["Intercept", "visit"]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("visit:offset(age)", "a term by itself"),
        ("offset(`home town`)", "one number"),
        ("offset(a)", "no column"),
    ],
)
def test_faults_are_named(right, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_regression(f"wheeze ~ {right}", TABLE)

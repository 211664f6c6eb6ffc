import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.reference import assert_feasible, assert_mean

RNG = np.random.default_rng(1)
X = pd.DataFrame(RNG.normal(size=(25, 3)), columns=["a", "b", "c"])
Y = X @ [0.3, 0.2, 0.6] + RNG.normal(size=25)
FLAT = {"beta_loc": 0, "beta_scale": 1e4, "sigma_scale": 1e4}


def exact_posterior(design, y, **constraints):
    """Under flat priors on beta and sigma it is a truncated Student-t."""
    beta, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    df = len(y) - len(beta) - 1
    return ts.TruncatedMVT(beta, squares / df * np.linalg.inv(design.T @ design), df, **constraints)


@pytest.mark.parametrize(
    "constraints", [ts.ordered(3), {"lower": 0, "upper": [0.3, 1, np.inf]}, {"lower": 0.9}]
)
def test_it_matches_the_closed_form(constraints, method):
    fit = ts.fit_constrained_regression(Y, X, **constraints, priors=FLAT, method=method, seed=1)
    exact = exact_posterior(X.to_numpy(), Y, **constraints)
    assert_feasible(fit["beta"], **{"upper": np.inf} | constraints)
    assert_mean(fit["beta"], exact.mean(), 1e-3)
    assert fit.info["constraint_log_probability"].value == pytest.approx(
        exact.log_probability(seed=1).value, abs=0.01
    )
    assert fit.to_arviz().log_likelihood["y"].shape == (4, 1000, 25)


def test_an_equality_and_a_labelled_d(method):
    D = pd.DataFrame([[1, 1, 1], [1, 0, 0]], columns=["c", "b", "a"])
    fit = ts.fit_constrained_regression(Y, X, D=D, lower=[1, 0.8], upper=[1, np.inf], method=method, seed=1)
    np.testing.assert_allclose(fit["beta"].sum(axis=-1), 1)
    assert fit.to_frame()["beta[c]"].min() >= 0.8


@pytest.mark.parametrize(
    "constraints", [ts.simplex(3), {"D": [*np.eye(3), [1, 1, 1], [1, -1, 0]], "lower": 0, "upper": 0.8}]
)
def test_any_polytope(constraints, method):
    fit = ts.fit_constrained_regression(Y, X, **constraints, priors=FLAT, method=method, seed=1)
    assert_feasible(fit["beta"], **constraints)
    assert_mean(fit["beta"], exact_posterior(X.to_numpy(), Y, **constraints).mean(), 1e-3)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from tests.reference import assert_feasible, assert_mean, assert_moments

TRIANGLE = [[1, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            {"D": [*TRIANGLE, [1, -1]], "lower": [1, 1, -inf, -9], "upper": [inf, inf, 1, 9]},
            "empty.*rows 0, 1, 2 of D",
        ),
        ({"D": [[1, 0], [0, 1], [-2, 0]], "lower": [1, 0, 0]}, "empty.*rows 0, 2 of D"),
        ({"D": [[1, 1], [2, 2]], "lower": [1, 3], "upper": [1, 3]}, "empty.*rows 0, 1 of D"),
        ({"D": TRIANGLE, "lower": [1, 1, 1], "upper": [inf, inf, 1]}, "empty.*rows 0, 1, 2 of D"),
        ({"D": [[0, 0]], "lower": 1}, "empty.*row 0 of D"),
        ({"D": TRIANGLE, "lower": [0, 0, -inf], "upper": [inf, inf, -1e-9]}, "empty"),
        ({"D": TRIANGLE, "lower": [0, 0, -inf], "upper": [inf, inf, 0]}, "no volume.*rows 0, 1, 2 of D"),
        (
            {"Sigma": np.ones((2, 2)), "lower": [1, -inf], "upper": [inf, 0]},
            "rows 0, 1 of the bounds on the support",
        ),
        ({"D": pd.DataFrame([[1, 0], [-1, 0]], ["floor", "cap"]), "lower": 1}, "rows 'floor', 'cap' of D"),
    ],
)
def test_an_empty_region_names_the_rows_that_conflict(problem, message):
    with pytest.raises(ValueError, match=message):
        ts.TruncatedMVN(**{"mu": [0, 0], "Sigma": 1} | problem)


@pytest.mark.parametrize(("side", "dim"), [(1e-9, 2), (1e-3, 2), (1e-5, 6), (1e-3, 12)])
def test_a_tiny_simplex_is_uniform(side, dim):
    problem = {"D": np.vstack([np.eye(dim), -np.ones(dim)]), "lower": [*np.zeros(dim), -side]}
    dist = ts.TruncatedMVN(0, 1, **problem)
    marginal = stats.beta(1, dim, scale=side)
    assert_moments(dist.sample(seed=1).draws, marginal.mean(), marginal.std())
    estimate = dist.log_probability(seed=1, rtol=5e-3)
    expected = dim * (np.log(side) + stats.norm.logpdf(0)) - np.log(np.arange(1, dim + 1)).sum()
    assert estimate.value == pytest.approx(expected, abs=5 * estimate.error + 1e-6)


def test_a_polytope_too_small_to_integrate_fails_aloud_but_can_be_sampled():
    dist = ts.TruncatedMVN(0, 1, D=np.vstack([np.eye(6), -np.ones(6)]), lower=[*np.zeros(6), -1e-10])
    assert_mean(dist.sample(seed=1).draws * 1e10, 1 / 7)
    with pytest.raises(RuntimeError, match="found the region"):
        dist.log_probability(max_points=10**5, seed=1)


def test_repeated_and_redundant_rows_change_nothing():
    plain = ts.TruncatedMVN([0.3, 0], [[1, 0.4], [0.4, 2]], lower=[0, -1], upper=[2, inf])
    D = [[1, 1], [-3, 0], [0, 1], [1, 0], [0, 0], [1, -1]]
    wordy = ts.TruncatedMVN(
        [0.3, 0], [[1, 0.4], [0.4, 2]], D=D, lower=[-5, -6, -1, 0, -1, -inf], upper=[inf, 9, inf, inf, 1, inf]
    )
    assert wordy.log_probability().value == pytest.approx(plain.log_probability().value, abs=1e-10)
    np.testing.assert_allclose(wordy.cov(), plain.cov(), atol=1e-9)


def test_two_opposed_rows_make_an_equality():
    dist = ts.TruncatedMVN([0, 0], 1, D=[[1, 1], [-1, -1]], lower=[1, -1])
    np.testing.assert_allclose(dist.rvs(10, seed=1).sum(axis=1), 1)
    np.testing.assert_allclose(dist.cov(), [[0.5, -0.5], [-0.5, 0.5]])


def test_conditioning_a_student_t_widens_it_and_adds_a_degree_of_freedom():
    dist = ts.TruncatedMVT([0, 0], [[1, 0.5], [0.5, 1]], df=3, lower=[4, -inf], upper=[4, inf])
    law = stats.t(4, 2, np.sqrt(0.75 * (3 + 16) / 4))
    x = dist.rvs(20_000, seed=1)
    assert (x[:, 0] == 4).all()
    assert stats.kstest(x[:, 1], law.cdf).pvalue > 1e-4
    assert dist.logpdf([4, 1]) == pytest.approx(law.logpdf(1))
    assert dist.logpdf([4.1, 1]) == -inf


@pytest.mark.parametrize("method", ["auto", "hmc", "gibbs", "odg1", "odg2", "slice", "rejection"])
def test_a_single_point(method):
    dist = ts.TruncatedMVN([0, 0], 1, lower=[1, 2], upper=[1, 2])
    assert (dist.sample(method=method, seed=1).draws == [1, 2]).all()
    np.testing.assert_allclose(dist.mean(), [1, 2])


def test_a_zero_variance_is_a_constant():
    dist = ts.TruncatedMVN([3, 0], np.diag([0, 1]), lower=0)
    assert (dist.sample(method="gibbs", seed=1).draws[..., 0] == 3).all()
    assert dist.probability().value == pytest.approx(0.5)


def test_helpers():
    x = ts.TruncatedMVN(0, 1, **ts.ordered(4, decreasing=True)).rvs(100, seed=1)
    assert (np.diff(x) <= 0).all()
    assert (np.diff(ts.TruncatedMVN(0, 1, **ts.ordered(4)).rvs(100, seed=1)) >= 0).all()
    assert (ts.TruncatedMVN(0, 1, **ts.largest(4, 2)).rvs(100, seed=1).argmax(axis=1) == 2).all()
    x = ts.TruncatedMVN(0, 1, **ts.simplex(30, total=2)).sample(seed=1).draws
    np.testing.assert_allclose(x.sum(axis=-1), 2)
    assert_mean(x, 2 / 30)
    with pytest.raises(ValueError, match="index is 4"):
        ts.largest(4, 4)


@given(st.integers(0, 10**6))
def test_any_region_around_a_point_gives_feasible_draws_and_an_optimal_mode(seed):
    rng = np.random.default_rng(seed)
    dim, rows = rng.integers(1, 6), rng.integers(1, 9)
    root = rng.normal(size=(dim, rng.integers(1, dim + 2))) * 10.0 ** rng.uniform(-1, 1, (dim, 1))
    D = rng.integers(-2, 3, (rows, dim)).astype(float)
    values = D @ root @ rng.normal(size=root.shape[1])
    lower, upper = values - rng.choice([0.1, 1, inf], rows), values + rng.choice([0.1, 1, inf], rows)
    if rng.random() < 0.3:
        lower[0] = upper[0] = values[0]
    dist = ts.TruncatedMVT(np.zeros(dim), root @ root.T, rng.choice([4, inf]), D=D, lower=lower, upper=upper)
    draws, mode = dist.sample(seed=seed).draws.reshape(-1, dim), dist.mode()
    assert_feasible(np.vstack([draws, mode]), lower - 1e-9, upper + 1e-9, D)
    whitener = np.linalg.pinv(root)
    assert np.linalg.norm(whitener @ mode) <= np.linalg.norm(draws @ whitener.T, axis=1).min() + 1e-9

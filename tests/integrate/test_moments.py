import numpy as np
import pytest
from numpy import inf, nan
from scipy import stats

import tmvn_stan as ts
from benchmarks.problems import ar1, random_correlation
from tests.reference import CASES, assert_mean, distribution


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "mean" in case])
def test_reference_cases(name):
    dist, case = distribution(name), CASES[name]
    exact = name not in ("sliver", "equicorrelated_30", "student_box", "student_shifted", "ordered_5")
    np.testing.assert_allclose((dist.mean() - case["mean"]) / case["sd"], 0, atol=1e-6 if exact else 4 * 2e-3)
    np.testing.assert_allclose(np.sqrt(np.diag(dist.cov())), case["sd"], rtol=1e-6 if exact else 4 * 5e-3 / 2)


@pytest.mark.parametrize(
    "name", ["free_coordinate", "student_shifted", "triangle", "simplex", "random_walk_8"]
)
def test_covariances_match_exact_draws(name):
    dist = distribution(name)
    sd = np.sqrt(np.diag(dist.cov()))
    x = (dist.rvs(100_000, seed=1) - dist.mean()) / sd
    assert_mean(
        (x[:, :, None] * x[:, None, :]).reshape(1, len(x), -1), (dist.cov() / np.outer(sd, sd)).ravel(), 0.01
    )


def test_markov_chains_take_over_where_the_weights_fail():
    dist = ts.TruncatedMVN(0, random_correlation(130), lower=0)
    draws = dist.sample(3000, "hmc", seed=1).draws
    assert_mean(draws, dist.mean(rtol=0.01), 0.03 * draws.std(axis=(0, 1)))


def test_a_thin_second_coordinate_keeps_its_variance():
    cov = ts.TruncatedMVN(0, ar1(2, 0.7), lower=[-1, 2], upper=[inf, 2 + 1e-7]).cov()
    assert np.sqrt(cov[1, 1]) == pytest.approx(1e-7 / np.sqrt(12), rel=1e-6)


@pytest.mark.parametrize("df", [2.05, 2.5, 5])
@pytest.mark.parametrize("dim", [1, 2, 4])
def test_heavy_tails_whose_moments_barely_exist(df, dim):
    dist = ts.TruncatedMVT(0, np.eye(dim + 1), df, lower=[0] * dim + [-inf])
    mean = 2 * stats.t.pdf(0, df) * df / (df - 1)
    tolerance = 1e-7 if dim <= 2 else 0.02
    np.testing.assert_allclose(dist.mean(), [mean] * dim + [0], rtol=tolerance, atol=1e-12)
    np.testing.assert_allclose(
        np.diag(dist.cov()), df / (df - 2) - np.array([mean**2] * dim + [0]), rtol=tolerance
    )


def test_moments_that_do_not_exist_are_infinite_or_nan():
    dist = ts.TruncatedMVT(0, np.eye(3), 1, lower=[0, -inf, -inf], upper=[inf, 0, inf])
    with pytest.warns(ts.AccuracyWarning, match="order below 1 exist"):
        np.testing.assert_array_equal(dist.mean(), [inf, -inf, nan])
    with pytest.warns(ts.AccuracyWarning):
        np.testing.assert_array_equal(dist.cov(), np.where(np.eye(3), inf, nan))


def test_each_bounded_direction_adds_a_moment():
    strip = ts.TruncatedMVT(0, ar1(2, 0.5), 0.8, lower=[0, 0], upper=[inf, 1])
    assert np.isfinite(strip.mean()).all()
    with pytest.warns(ts.AccuracyWarning, match=r"order below 1.8 .* \[0\]"):
        cov = strip.cov()
    assert cov[0, 0] == inf
    assert_mean((strip.rvs(50_000, seed=1)[None, :, 1:] - strip.mean()[1]) ** 2, cov[1, 1], 1e-3)
    cauchy = ts.TruncatedMVT(0, 1, 1, lower=-1, upper=1)
    assert cauchy.cov()[0, 0] == pytest.approx(4 / np.pi - 1)
    triangle = ts.TruncatedMVT([0, 0], 1, 0.5, D=[[1, 0], [0, 1], [-1, -1]], lower=[0, 0, -3])
    assert_mean(triangle.rvs(50_000, seed=1)[None], triangle.mean())


def test_a_budget_that_ends_warns(monkeypatch):
    monkeypatch.setattr("tmvn_stan._integrate.weighted._DEFAULT_BUDGET", 1e7)
    with pytest.warns(ts.AccuracyWarning, match="budget ended"):
        distribution("random_walk_8").mean(rtol=1e-8)

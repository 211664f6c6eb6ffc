"""Faults that other libraries for this distribution have had.

Those about LOO and missing outcomes are in tests/models, and those about Stan's tails in tests/stan_library.
"""

import numpy as np
import pytest
from numpy import inf
from scipy import special, stats

import tmvn_stan as ts
from benchmarks.problems import ar1, equicorrelated
from tests.reference import assert_feasible, assert_mean, assert_moments


@pytest.mark.parametrize("method", ["tilting", "nuts"])
def test_draws_come_back_in_the_callers_order_twice_over(method):
    lower = np.array([-inf, 5, 0, 20])
    dist = ts.TruncatedMVN(np.zeros(4), 1, lower=lower)
    first, second = (dist.sample(method=method, seed=1).draws for _ in range(2))
    assert_mean(first, stats.truncnorm(lower, inf).mean())
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(lower, [-inf, 5, 0, 20])


@pytest.mark.parametrize("method", ["auto", "gibbs", "hmc", "slice", "odg1", "odg2"])
@pytest.mark.parametrize("side", [1, -1])
def test_draws_ten_sd_out_in_either_tail(method, side):
    dist = ts.TruncatedMVN([0, 0], 1, **{"lower" if side == 1 else "upper": 10 * side})
    law = stats.truncnorm(10, inf)
    assert_moments(side * dist.sample(method=method, thin=10, seed=1).draws, law.mean(), law.std())


@pytest.mark.parametrize("depth", [9, 40, 1000])
def test_probabilities_and_variances_far_out(depth):
    dist = ts.TruncatedMVN(np.zeros(3), 1, lower=depth)
    assert dist.log_probability(seed=1).value == pytest.approx(3 * special.log_ndtr(-depth))
    np.testing.assert_allclose(np.diag(dist.cov()) * depth**2, 1 - 6 / depth**2, rtol=0.03)


def test_rejection_neither_runs_for_ever_nor_returns_rejected_proposals():
    with pytest.raises(RuntimeError, match="out of reach"):
        ts.TruncatedMVN([0, 0], 1, lower=8).sample(method="rejection")


def test_tilting_on_badly_scaled_input():
    scale = 10.0 ** np.array([-100, -8, 0, 8, 100])
    scaled = ts.TruncatedMVN(0, ar1(5, 0.9) * np.outer(scale, scale), lower=scale).rvs(10_000, seed=1)
    assert_mean(scaled[None] / scale, ts.TruncatedMVN(0, ar1(5, 0.9), lower=1).mean(), 3e-3)


def test_hmc_in_a_narrow_cone():
    cone = {"D": [[1e-3, 1], [1e-3, -1]], "lower": 0, "upper": inf}
    draws = ts.TruncatedMVN([0, 0], 1, **cone).sample(method="hmc", seed=1).draws
    assert_feasible(draws, **cone)
    assert_mean(draws[..., :1], stats.rayleigh.mean())


def test_a_vector_mean_with_scalar_bounds_and_as_many_draws_as_dimensions():
    mu = np.array([0, 100, 200])
    np.testing.assert_allclose(ts.TruncatedMVN(mu, 1, lower=-1, upper=300).rvs(3, seed=1), [mu] * 3, atol=6)
    np.testing.assert_allclose(
        ts.rvs_rows(np.diag(mu), 1, lower=-1, size=3, seed=1), [np.diag(mu)] * 3, atol=6
    )
    np.testing.assert_allclose(ts.rvs_rows(mu, 1, lower=np.zeros((5, 1)), seed=1), [mu] * 5, atol=6)


def test_an_indefinite_covariance_is_an_error():
    with pytest.raises(ValueError, match="not positive semi-definite"):
        ts.TruncatedMVN(0, equicorrelated(3, -0.6))


@pytest.mark.parametrize("df", [351, 1e5, inf])
@pytest.mark.parametrize("rho", [-0.9, 0, 0.3])
def test_an_infinite_bound_an_argument_of_zero_and_a_large_df(df, rho):
    dist = ts.TruncatedMVT(0, equicorrelated(2, rho), df, upper=[0, inf])
    assert dist.probability().value == pytest.approx(0.5)
    assert dist.cdf([0, 0]) == pytest.approx(0.5 + np.arcsin(rho) / np.pi)


def test_no_seed_is_ignored():
    box = {"mu": np.zeros(4), "Sigma": ar1(4, 0.5), "lower": 0}
    for call in (
        lambda seed: ts.TruncatedMVN(**box).rvs(seed=seed)[0],
        lambda seed: ts.TruncatedMVN(**box).mean(seed=seed)[0],
        lambda seed: ts.truncated_normal(0, seed=seed),
        lambda seed: ts.rvs_rows(**box, seed=seed)[0, 0],
        lambda seed: ts.log_probability_rows(**box, seed=seed).value[0],
    ):
        assert call(1) == call(1) != call(2)

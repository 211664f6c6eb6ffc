"""Nearly singular covariances, and those with ordinary rounding."""

import re

import numpy as np
import pytest

import tmvn_stan as ts
from benchmarks.problems import ar1, random_correlation
from tests.kernels import brute_force, kernel, line, posterior, random_problem
from tests.reference import Z

SQUARE = np.indices((7, 7)).reshape(2, -1).T.astype(float)
POSTERIOR = posterior("rbf", np.linspace(0, 1, 6), np.linspace(0.013, 0.99, 40), 0.5, 1e-10)
# The values and errors are from 4,000,000 untruncated draws.
KNOWN = {
    "jittered": ({"Sigma": line(60, 0.1) + 1e-10 * np.eye(60), "lower": 0}, -4.8204, 0.0055),
    "square": ({"Sigma": kernel("rbf", SQUARE, SQUARE, 10**0.5), "upper": 0}, -2.8906, 0.0021),
    "monotone": ({"Sigma": line(50, 0.2), "D": np.diff(np.eye(50), axis=0), "lower": 0}, -6.9514, 0.016),
    "posterior": ({"Sigma": POSTERIOR, "lower": -0.002}, -0.2234, 0.00025),
    "single": ({"Sigma": line(20, 0.3, np.float32), "lower": 0}, -2.0364, 0.0013),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    problem, value, error = KNOWN[name]
    dist = ts.TruncatedMVN(0, **problem)
    found = dist.log_probability(seed=1)
    assert abs(found.value - value) < 4 * np.hypot(error, found.error)
    assert dist.sample(500, "tilting", seed=1).info["acceptance_rate"] > 0.05


def test_a_marginal_density_integrates_to_one():
    grid = np.linspace(0, 4.5, 16)
    density = ts.TruncatedMVN(0, **KNOWN["jittered"][0]).marginal_pdf(30, grid, rtol=0.02)
    assert density.sum() * grid[1] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_random_kernels_against_brute_force(first):
    compared = 0
    for problem in map(random_problem, range(first, first + 10)):
        value, error, inside = brute_force(**problem, count=60_000)
        if len(inside) < 100:
            continue
        dist, compared = ts.TruncatedMVN(**problem), compared + 1
        found, draws = dist.log_probability(rtol=5e-3, seed=1), dist.rvs(2000, seed=1)
        assert abs(found.value - value) < Z * np.hypot(error, found.error)
        allowed = Z * inside.std(axis=0) * np.sqrt(1 / len(inside) + 1 / len(draws))
        np.testing.assert_array_less(np.abs(draws.mean(axis=0) - inside.mean(axis=0)), allowed + 1e-7)
    assert compared >= 4


def test_rows_on_a_smooth_kernel():
    problem, value, error = KNOWN["jittered"]
    found = ts.log_probability_rows(0, **problem, rtol=0.01, seed=1)
    assert abs(found.value[0] - value) < 4 * np.hypot(error, found.error[0])
    assert ts.rvs_rows(0, **problem, size=100, seed=1).min() >= 0


def test_collapsed_weights_raise():
    dist = ts.TruncatedMVN(0, random_correlation(100), lower=0)
    with pytest.raises(RuntimeError, match="weights collapsed"):
        dist.log_probability(method="ghk", max_points=5000, seed=1)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e6])
@pytest.mark.parametrize("kind", ["rbf", "matern"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_posterior_at_its_own_data_is_accepted(kind, scale, dtype):
    grid = np.linspace(0, 1, 41)
    cov = (scale * posterior(kind, grid[::10], grid, 0.3, 0)).astype(dtype)
    draws = ts.TruncatedMVN(0, cov).rvs(20_000, seed=1)
    np.testing.assert_allclose(np.cov(draws.T), cov, atol=0.06 * cov.max())


def test_single_precision_is_recognised_after_a_cast():
    factor = np.random.default_rng(0).normal(size=(200, 5)).astype(np.float32)
    cov = ((factor * np.float32(0.3)) @ factor.T).astype(float)
    assert ts.TruncatedMVN(0, cov).rvs(seed=1).shape == (200,)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e6, 1e-3, 1), (1e5, 1, 1), (1e-12,) * 3])
@pytest.mark.parametrize("pair", [(0, 1), (1, 2)])
def test_a_real_fault_is_refused_in_any_units_with_the_jitter_that_mends_it(units, pair):
    cov = ar1(3, 0.2)
    cov[pair] = cov[pair[::-1]] = 1.1
    cov *= np.outer(units, units)
    with pytest.raises(ValueError, match="not positive semi-definite") as caught:
        ts.TruncatedMVN(0, cov)
    ts.TruncatedMVN(0, cov + float(re.search(r"jitter of (\S+)", str(caught.value))[1]) * np.eye(3))

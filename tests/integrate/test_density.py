import numpy as np
import pytest
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from tests.reference import CASES, arguments, assert_mean, distribution
from tmvn_stan._kernels.scalar.normal import gauss_legendre


@pytest.mark.parametrize(
    "name", ["goodrich", "tail_300", "geweke_tail", "triangle", "student_shifted", "ordered_5"]
)
def test_logpdf_is_the_density_over_the_probability(name):
    dist, case = distribution(name), arguments(name)
    law = (
        stats.multivariate_t(case["mu"], case["Sigma"], case["df"])
        if "df" in case
        else stats.multivariate_normal(case["mu"], case["Sigma"])
    )
    x = dist.rvs((2, 3), seed=1)
    np.testing.assert_allclose(dist.logpdf(x), law.logpdf(x) - CASES[name]["log_probability"], atol=4e-3)
    assert dist.logpdf(-x[0, 0]) == -inf and dist.pdf(np.full(dist.dim, inf)) == 0
    assert dist.logpdf(dist.mode()) >= dist.logpdf(x).max()


def test_one_dimension_matches_scipy():
    dist, law, x = (
        ts.TruncatedMVN(1, 4, lower=20, upper=23),
        stats.truncnorm(9.5, 11, 1, 2),
        np.array([19, 20, 20.1, 22, 24]),
    )
    np.testing.assert_allclose(dist.pdf(x), law.pdf(x), rtol=1e-9)
    np.testing.assert_allclose(dist.cdf(x), law.cdf(x), rtol=1e-9)
    np.testing.assert_allclose(dist.marginal_pdf(0, x), law.pdf(x), rtol=1e-9)
    assert isinstance(dist.pdf(21), float)


def test_the_density_on_a_line_is_by_length():
    dist = distribution("rank_one")
    assert dist.pdf([0.3] * 3) == pytest.approx(stats.truncnorm(-inf, 1).pdf(0.3) / np.sqrt(3))
    assert dist.pdf([0.3, 0.3, 0.31]) == 0


@pytest.mark.parametrize(
    "name", ["goodrich", "tail_40", "triangle", "simplex", "rank_one", "student_box", "ordered_5"]
)
def test_cdf_matches_exact_draws(name):
    dist = distribution(name)
    x = dist.rvs(40_000, seed=1)
    corner = np.quantile(x, 0.8, axis=0)
    assert_mean((x <= corner).all(axis=1)[None, :, None], dist.cdf(corner, rtol=3e-3), 5e-3)
    assert dist.cdf(inf) == 1 and dist.cdf(-inf) == 0


@pytest.mark.parametrize(
    ("name", "index", "low", "high"),
    [
        ("triangle", 0, 0, 1),
        ("simplex", 1, 0, 1),
        ("student_box", 2, -1, 3),
        ("ordered_5", 4, -3, 6),
        ("tail_40", 1, 40, 41),
    ],
)
def test_a_marginal_density_has_the_right_mass_and_mean(name, index, low, high):
    nodes, weights = gauss_legendre(40)
    x = low + (high - low) * nodes
    masses = distribution(name).marginal_pdf(index, x) * weights * (high - low)
    assert masses.sum() == pytest.approx(1, abs=4e-3)
    assert masses @ x / masses.sum() == pytest.approx(
        CASES[name]["mean"][index], abs=4e-3 * CASES[name]["sd"][index]
    )


def test_modes():
    np.testing.assert_allclose(distribution("goodrich").mode(), [1 / np.pi, 0.5 / np.pi])
    np.testing.assert_allclose(distribution("tail_300").mode(), [300, 300])
    np.testing.assert_allclose(distribution("geweke_tail").mode(), [10, 0], atol=1e-12)
    np.testing.assert_allclose(distribution("sliver").mode()[2:], 0, atol=1e-7)
    np.testing.assert_allclose(distribution("wide_scales").mode(), [340, 63])


def test_bad_points():
    with pytest.raises(ValueError, match="last axis must have 2"):
        distribution("goodrich").pdf([1, 2, 3])
    with pytest.raises(ValueError, match="constant"):
        ts.TruncatedMVN([0, 0], 1, lower=1, upper=[1, 2]).marginal_pdf(0, 1)

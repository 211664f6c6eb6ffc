"""People take 1 - P as a p-value."""

import numpy as np
import pytest
from numpy import inf
from scipy import integrate, special, stats

import tmvn_stan as ts
from benchmarks.problems import equicorrelated


def complement(dim, rho, bound, df=inf, two_sided=False):
    """By quadrature over the common factor and, for the t, the mixing variable."""
    if df < inf:
        centre = -np.log(max(bound, 1.0))

        def term(log_s):
            s = np.exp(log_s)
            return stats.chi(df, scale=df**-0.5).pdf(s) * s * complement(dim, rho, bound * s, inf, two_sided)

        grid = np.linspace(centre - 12, centre + 4, 400)
        return integrate.trapezoid([term(each) for each in grid], grid)
    factor = np.linspace(-45, 45, 18001)
    each = special.ndtr((rho**0.5 * factor - bound) / (1 - rho) ** 0.5)
    each = np.minimum(each + two_sided * each[::-1], 1 - 1e-16)
    return integrate.trapezoid(stats.norm.pdf(factor) * -np.expm1(dim * np.log1p(-each)), factor)


@pytest.mark.parametrize(
    ("dim", "rho", "bound", "df"),
    [(1, 0.5, 30, inf), (2, 0.9, 9, inf), (2, 0.5, 1e6, 4), (5, 0.9, 4, inf), (10, 0.99, 4, inf),
     (6, 0.5, 37, inf),
     (30, 0.9, 2.4, inf), (30, 0.8, 36, inf), (4, 0.6, 50, 5), (20, 0.6, 1e40, 3), (5, 0.5, 2.1, inf)],
)  # fmt: skip
@pytest.mark.parametrize("two_sided", [False, True])
def test_the_complement_holds_rtol(dim, rho, bound, df, two_sided, request):
    bound += 0.4 * two_sided * (bound < 3)
    truth = complement(dim, rho, bound, df, two_sided)
    box = {
        "Sigma": equicorrelated(dim, rho),
        "df": df,
        "upper": bound,
        "lower": -bound if two_sided else None,
    }
    one, rows = ts.TruncatedMVT(0, **box).log_probability(seed=1), ts.log_probability_rows(0, **box, seed=1)
    request.getfixturevalue("by_points")
    rough = ts.TruncatedMVT(0, **box).log_probability(seed=1)
    for value, error in ((one.value, one.error), (rough.value, rough.error), (rows.value[0], rows.error[0])):
        assert error <= 1.12e-3 * truth
        assert abs(-np.expm1(value) - truth) <= 4.5 * error + 1e-6 * truth


@pytest.mark.parametrize(("dim", "rho"), [(5, 0.9), (10, 0.99), (14, 0.3)])
def test_the_error_covers_the_truth(dim, rho, by_points):
    dist, truth = ts.TruncatedMVN(0, equicorrelated(dim, rho), upper=4), np.log1p(-complement(dim, rho, 4))
    found = [dist.log_probability(rtol=5e-3, seed=seed) for seed in range(100)]
    misses = sum(abs(each.value - truth) > 2 * each.error for each in found)
    assert stats.binomtest(misses, 100, 0.0455, alternative="greater").pvalue > 1e-4


def test_a_polytope_and_a_forced_method():
    square = ts.TruncatedMVN(0, np.eye(2), D=[[1, 0], [0, 1], [1, 1]], upper=[8, 8, 30])
    assert -square.log_probability(seed=1).value == pytest.approx(2 * stats.norm.sf(8), rel=4e-3)
    forced = ts.TruncatedMVN(0, equicorrelated(10, 0.99), upper=4).log_probability(method="qmc", seed=1)
    assert abs(forced.value + complement(10, 0.99, 4)) < 4 * forced.error


def test_the_cdf():
    Sigma = equicorrelated(5, 0.9)
    assert 1 - ts.TruncatedMVN(0, Sigma).cdf(5) == pytest.approx(complement(5, 0.9, 5), rel=4e-3)
    # So far up, no coordinate is negative.
    cut = ts.TruncatedMVN(0, Sigma, lower=0)
    assert (1 - cut.cdf(5)) * cut.probability(seed=1).value == pytest.approx(complement(5, 0.9, 5), rel=6e-3)

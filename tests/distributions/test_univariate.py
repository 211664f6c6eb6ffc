import mpmath as mp
import numpy as np
import pytest
from numpy import inf
from scipy import special, stats

import tmvn_stan as ts
from tests.stan_library.exact import mass
from tmvn_stan._kernels.scalar import lanes, normal

# Every proposal, on both sides of each switch between them.
INTERVALS = [
    (-inf, inf), (-1, inf), (0, inf), (0.39, inf), (0.41, inf), (10, inf), (300, inf), (-0.5, 1.4),
    (-0.5, 1.6), (-3, 3), (0.1, 1.5), (0.1, 1.7), (2, 2.5), (2, 2.6), (100, 101), (300, 300.001),
    (2, 2 + 1e-7), (35, 35.01),
]  # fmt: skip


@pytest.mark.parametrize(("a", "b"), INTERVALS)
@pytest.mark.parametrize("sign", [1, -1])
def test_goodness_of_fit(a, b, sign):
    lower, upper = sorted((sign * a, sign * b))
    x = ts.truncated_normal(1 + 2 * lower, 1 + 2 * upper, mu=1, sigma=2, size=50_000, seed=1)
    assert stats.kstest(sign * (x - 1) / 2, stats.truncnorm(a, b).cdf).pvalue > 1e-5


@pytest.mark.parametrize("depth", [1e4, 1e9, 1e100, 1e200])
def test_far_beyond_300_sd_the_excess_is_exponential(depth):
    x = ts.truncated_normal(0, mu=-depth, size=20_000, seed=1)
    assert stats.kstest(x * depth, "expon").pvalue > 1e-5


def test_broadcasting():
    lower = np.arange(6).reshape(2, 3)
    x = ts.truncated_normal(lower, lower + 0.5, sigma=[[1], [9]], size=(40_000, 2, 3), seed=1)
    assert ((x >= lower) & (x <= lower + 0.5)).all()
    assert isinstance(ts.truncated_normal(0), float)
    assert ts.truncated_normal(2, 2) == 2
    assert ts.truncated_normal(0, size=0).shape == (0,)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"lower": [0, 2], "upper": 1}, r"lower\[1\] is 2"),
        ({"sigma": [1, 0]}, r"sigma\[1\] must be positive"),
        ({"lower": [0, 0], "mu": [0, 0, 0]}, "do not broadcast"),
        ({"lower": [0, 0], "size": 1}, "size is"),
        ({"size": 10**12}, "past the limit"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(ValueError, match=message):
        ts.truncated_normal(**given)


@pytest.mark.parametrize("a", [-50, -8.5, -1, -0.01, 0, 0.9, 4.9, 5.1, 34, 36, 39.9, 40.1, 150, 1e4])
@pytest.mark.parametrize("width", [1e-9, 1e-3, 0.029, 0.031, 0.3, 0.99, 1.01, 8, inf])
def test_kernels_match_mpmath(a, width):
    low, high = mp.mpf(a), mp.mpf(a) + width
    total, far = mass(low, high), 0 if width == inf else high * mp.npdf(high)
    mean = (mp.npdf(low) - mp.npdf(high)) / total
    variance = 1 + (low * mp.npdf(low) - far) / total - mean**2
    found = normal.moments(float(a), a + width, float(width))
    assert found == pytest.approx(
        (float(mean), float(variance), float(mp.log(total))), rel=1e-9, abs=1e-30 if a > 0 else 1e-13
    )
    for u in (1e-6, 0.3, 0.999):
        x = normal.quantile_and_log_mass(u, float(a), a + width, float(width))[0]
        assert abs(mass(low, mp.mpf(x)) - u * total) / mp.npdf(x) < 1e-11 * max(1, abs(a))


def test_the_simd_kernels_match_scipy_throughout_their_reach():
    x = np.linspace(-lanes.REACH, 9, 4001)
    np.testing.assert_allclose([lanes.cdf(each) for each in x], special.ndtr(x), rtol=1e-12)
    assert (lanes.cdf(inf), lanes.cdf(-inf)) == pytest.approx((1, 0), abs=1e-290)
    p = np.concatenate(
        [np.geomspace(1e-10 * special.ndtr(-lanes.REACH), 1, 4000)[:-1], np.linspace(0.01, 1 - 1e-10, 999)]
    )
    tail = np.minimum(p, 1 - p)
    quantiles = [lanes.quantile(each) for each in (-2 * np.log(tail)) ** 0.25]
    np.testing.assert_allclose(quantiles, special.ndtri(tail), rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose([lanes.log(each) for each in p], np.log(p), rtol=1e-14)

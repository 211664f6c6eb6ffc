"""The copula margins against mpmath, far into the tails."""

import mpmath
import numpy as np
import pytest
from numpy import inf
from scipy import special, stats

from tests.stan_library.engines import Rejected

pytestmark = pytest.mark.cmdstan
DIGITS = 40


def score(tail):
    """The normal score with so much below it, which may be far less than a double holds."""
    start = special.ndtri_exp(float(mpmath.log(tail)))
    return mpmath.findroot(
        lambda x: mpmath.log(mpmath.ncdf(x)) - mpmath.log(tail), start, tol=1e-60, verify=False
    )


def log_mass(family, k, eta, shape):
    gamma = mpmath.loggamma
    if family == "poisson":
        return k * eta - mpmath.exp(eta) - gamma(k + 1)
    if family == "binomial":
        return (
            gamma(shape + 1)
            - gamma(k + 1)
            - gamma(shape - k + 1)
            + k * eta
            - shape * mpmath.log1p(mpmath.exp(eta))
        )
    odds = mpmath.exp(eta) / shape
    return (
        gamma(k + shape)
        - gamma(shape)
        - gamma(k + 1)
        + k * mpmath.log(odds)
        - (k + shape) * mpmath.log1p(odds)
    )


def ratio(family, k, rate, shape):
    """p(k + 1) / p(k)"""
    rise = {"poisson": 1, "binomial": shape - k}.get(family, (shape + k) / (shape + rate))
    return rate * rise / (k + 1)


def exact_bound(family, y, eta, shape):
    """The score of the CDF at y, by summing masses away from the mean."""
    rate = mpmath.exp(eta)
    mean = shape * rate / (1 + rate) if family == "binomial" else rate
    is_below = y < mean or (family == "neg_binomial" and shape < 1)
    k = y if is_below else y + 1
    term = total = mpmath.exp(log_mass(family, k, eta, shape))
    while term > total * mpmath.mpf(10) ** -DIGITS and not (is_below and k == 0):
        term *= 1 / ratio(family, k - 1, rate, shape) if is_below else ratio(family, k, rate, shape)
        k += -1 if is_below else 1
        total += term
    return score(total) if is_below else -score(total)


CASES = [
    *(
        ("poisson", y, mean, 1)
        for y, mean in [(0, 3), (2, 3), (9, 3), (30, 3), (200, 2), (0, 400), (0, 1e-30), (1, 1e-30)]
    ),
    *(
        ("poisson", y, mean, 1)
        for y, mean in [(1000, 1000), (380, 400), (3, 5000), (30_100, 3e4), (29_900, 3e4)]
    ),
    *(
        ("neg_binomial", y, mean, phi)
        for y, mean, phi in [(0, 3, 2), (4, 3, 1), (90, 3, 2), (11, 10, 0.05), (70, 1e4, 0.05)]
    ),
    *(
        ("neg_binomial", y, mean, phi)
        for y, mean, phi in [(1000, 1000, 5), (500, 1000, 1), (990, 1000, 1e7), (0, 500, 300)]
    ),
    *(
        ("binomial", y, odds, n)
        for y, odds, n in [(0, 1, 1), (1, 1e-40, 1), (3, 0.5, 10), (10, 4, 10), (9, 1e9, 10)]
    ),
    *(("binomial", y, odds, n) for y, odds, n in [(20_050, 1, 40_000), (2, 1, 3000), (60, 1e-4, 500_000)]),
]


@pytest.mark.parametrize(("family", "y", "rate", "shape"), CASES)
def test_bounds_and_their_gradients(extras, family, y, rate, shape):
    eta = np.log(rate)
    given = (
        {"y": [[y], [shape]], "mu": [eta]} if family == "binomial" else {"y": [y], "mu": [eta], "nu": shape}
    )
    for element, count in enumerate((y - 1, y)):
        value, gradient = extras(f"tmvn_{family}_bounds", element, **given)
        if count < 0 or (family == "binomial" and count == shape):
            assert value == (-inf if count < 0 else inf) and gradient["mu"] == 0
            continue
        with mpmath.workdps(DIGITS + 20):
            at, size, step = mpmath.mpf(eta), mpmath.mpf(shape), mpmath.mpf(10) ** -15
            exact = exact_bound(family, count, at, size)
            assert value == pytest.approx(float(exact), rel=1e-8, abs=1e-8)
            slope = (exact_bound(family, count, at + step, size) - exact) / step
            assert gradient["mu"][0] == pytest.approx(float(slope), rel=1e-6)
            if family == "neg_binomial":
                slope = (exact_bound(family, count, at, size * (1 + step)) - exact) / step
                assert gradient["nu"] * shape == pytest.approx(float(slope), rel=1e-5, abs=1e-6)


def test_counts_in_the_millions_keep_their_mass(extras):
    low, high = extras.values("tmvn_poisson_bounds", 2, y=[50_003_000], mu=[np.log(5e7)])
    assert special.ndtr(high) - special.ndtr(low) == pytest.approx(
        stats.poisson.pmf(50_003_000, 5e7), rel=1e-5
    )


def test_logits_missing_cells_and_any_cdf(extras):
    edge = special.ndtri(special.expit(-0.7))
    found = extras.values("tmvn_bernoulli_logit_bounds", 6, y=[0, 1, -1], mu=[0.7] * 3)
    np.testing.assert_allclose(found, [-inf, edge, edge, inf, -inf, inf])
    scores = np.array([-inf, -300, -1, 30, inf])
    logs = special.log_ndtr(scores)
    found = extras.values("tmvn_cdf_bounds", 8, lb=logs[:-1], ub=logs[1:])
    np.testing.assert_allclose(found, np.column_stack([scores[:-1], scores[1:]]).ravel())
    slope = extras("tmvn_cdf_bounds", 1, lb=logs[:-1], ub=logs[1:])[1]["ub"][0]
    assert slope == pytest.approx(np.exp(logs[1] - stats.norm.logpdf(-300)), rel=1e-6)


def test_binomial_counts_invert_the_bounds(extras):
    scores, trials, eta = (
        np.array([-2.1, 0.3, 1.7, 0.2]),
        np.array([7, 1000, 3, 0]),
        np.array([0.4, -1, 2, 0]),
    )
    found = extras.values("tmvn_binomial_counts", 4, z=scores, y=trials, mu=eta)
    np.testing.assert_array_equal(found, stats.binom.ppf(special.ndtr(scores), trials, special.expit(eta)))


def test_poisson_and_negative_binomial_counts_invert_the_bounds(extras):
    scores, means = np.array([-2.1, 0.3, 1.7, 5.2]), np.array([0.4, 30, 4e6, 0.01])
    found = extras.values("tmvn_poisson_counts", 4, z=scores, mu=np.log(means))
    np.testing.assert_array_equal(found, stats.poisson.ppf(special.ndtr(scores), means))
    found = extras.values("tmvn_neg_binomial_counts", 4, z=scores, mu=np.log(means), nu=0.7)
    np.testing.assert_array_equal(found, stats.nbinom.ppf(special.ndtr(scores), 0.7, 0.7 / (0.7 + means)))


@pytest.mark.parametrize(
    ("function", "given", "message"),
    [
        ("tmvn_poisson_bounds", {"y": [1, -2], "mu": [0, 0]}, r"y\[2\] is -2"),
        ("tmvn_poisson_bounds", {"y": [1], "mu": [0, 0]}, "y has size 1"),
        ("tmvn_neg_binomial_bounds", {"y": [1], "mu": [0], "nu": 0}, "phi is 0"),
        ("tmvn_binomial_bounds", {"y": [[1, 5], [3, 4]], "mu": [0, 0]}, r"y\[2\] is 5"),
        ("tmvn_bernoulli_logit_bounds", {"y": [1], "mu": [inf]}, r"log_odds\[1\] is inf"),
        ("tmvn_cdf_bounds", {"lb": [-1], "ub": [-2]}, r"log_cdf\[1\] is -2"),
    ],
)
def test_a_rejection_names_the_function_and_the_row(extras, function, given, message):
    with pytest.raises(Rejected, match=message):
        extras(function, **given)

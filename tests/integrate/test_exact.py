"""Quadrature for three dimensions and for structures, against closed forms, each other and QMC."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, sparse, special, stats

import tmvn_stan as ts
from benchmarks.problems import ar1, equicorrelated, looks, random_correlation
from tmvn_stan._integrate.exact.chain import as_chain
from tmvn_stan._integrate.exact.one_factor import as_one_factor
from tmvn_stan._integrate.exact.small import as_small_blocks
from tmvn_stan._integrate.exact.standard import Standard
from tmvn_stan._integrate.exact.whole import Whole

inf = np.inf


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - np.square(loadings))


def disguised(rng, Sigma, lower, upper, df=inf):
    """The same problem in another order, and with other signs, units and origins."""
    dim = len(Sigma)
    order = rng.permutation(dim)
    units = rng.choice([-1, 1], dim) * 10 ** rng.uniform(-6, 6, dim)
    mu = units * rng.normal(size=dim)
    ends = np.sort([mu + units * np.broadcast_to(each, dim)[order] for each in (lower, upper)], axis=0)
    return ts.TruncatedMVT(
        mu, Sigma[np.ix_(order, order)] * np.outer(units, units), df, lower=ends[0], upper=ends[1]
    )


def random_bounds(rng, dim, reach):
    lower = reach * rng.normal(size=dim)
    upper = lower + 10 ** rng.uniform(-2, 1, dim)
    kind = rng.integers(3, size=dim)
    return np.where(kind == 0, -inf, lower), np.where(kind == 1, inf, upper)


def assert_exact(found, expected):
    assert abs(found.value - expected) <= found.error + 1e-15 * abs(expected)
    assert found.error <= max(1e-9, 1e-11 * abs(expected))


@pytest.mark.parametrize("dim", [4, 25, 100])
def test_orthants_with_closed_forms(dim):
    rng = np.random.default_rng(dim)
    found = disguised(rng, equicorrelated(dim, 0.5), 0, inf).log_probability()
    assert_exact(found, -math.log(dim + 1))
    assert found.method == "quadrature (one factor)"
    # Sparre Andersen's chance that a random walk stays positive, and a bridge's.
    found = disguised(rng, looks(dim), 0, inf, df=3).log_probability()
    assert_exact(found, math.log(math.comb(2 * dim, dim) / 4**dim))
    assert found.method == "quadrature (Markov chain)"
    precision = linalg.toeplitz([2, -1] + [0] * (dim - 2))
    assert_exact(ts.TruncatedMVN(0, precision=precision, lower=0).log_probability(), -math.log(dim + 1))


def test_orthants_of_three_dimensions_singly_and_in_rows():
    Sigma = np.array([random_correlation(3, seed) for seed in range(300)])
    expected = np.log(1 / 8 + np.arcsin(Sigma[:, [0, 0, 1], [1, 2, 2]]).sum(axis=1) / (4 * np.pi))
    for df in (None, 0.7, 40):
        rows = ts.log_probability_rows(0, Sigma, lower=0, df=df)
        np.testing.assert_array_less(np.abs(rows.value - expected), rows.error)
        assert rows.error.max() < 1e-9
    for each, value in zip(Sigma[:20], expected):
        assert_exact(ts.TruncatedMVN(0, each, lower=0).log_probability(), value)


def by_each_structure(Sigma, lower, upper, df, near_one_rtol=None):
    """Three variables of a chain have one factor, too."""
    box = Standard(Sigma, lower, upper, upper - lower)
    parts = as_small_blocks(box, [np.arange(3)]), as_one_factor(box), as_chain(box)
    return [Whole([part], lower, upper, df).log_probability(near_one_rtol) for part in parts]


def random_chain(rng):
    first, second = rng.choice([-1, 1], 2) * (1 - 10 ** rng.uniform(-3, 0, 2))
    return one_factor([first, 1, second])


@pytest.mark.parametrize("df", [inf, 0.5, 4.0, 1e4])
@pytest.mark.parametrize("reach", [1, 5, 300])
def test_the_three_quadratures_agree(df, reach):
    rng = np.random.default_rng(reach)
    vouched = 0
    for _ in range(60 if df == inf else 6):
        small, *others = by_each_structure(random_chain(rng), *random_bounds(rng, 3, reach), df)
        for other in filter(None, others):
            assert abs(small.value - other.value) <= small.error + other.error
            vouched += 1
    assert vouched >= (110 if df == inf else 10)


@pytest.mark.parametrize("df", [inf, 5.0])
@pytest.mark.parametrize("depth", [2.5, 7, 20])
def test_the_three_complements_agree(df, depth):
    rng = np.random.default_rng(0)
    for _ in range(20 if df == inf else 3):
        lower, upper = [[-depth], [depth]] * rng.choice([1, 1.02, 1.5, inf], (2, 3))
        upper[0] = depth
        small, *others = by_each_structure(random_chain(rng), lower, upper, df, 1e-12)
        assert small.error < 1e-8 * -small.value
        for other in filter(None, others):
            assert abs(small.value - other.value) <= small.error + other.error


@pytest.mark.parametrize("df", [1.0, 6.5])
def test_the_student_t_is_the_mixture_of_normals(df):
    Sigma, lower, upper = one_factor([0.9, -0.5, 0.3, 0.7, 0.99]), np.array([-1, 0.5, -inf, 2, -3]), 4.0

    def given(s):
        normal = ts.TruncatedMVN(0, Sigma, lower=s * lower, upper=s * upper).probability().value
        return normal * stats.chi.pdf(s, df, scale=df**-0.5)

    expected = integrate.quad(given, 0, 9, epsabs=0, epsrel=1e-11)[0]
    assert_exact(
        ts.TruncatedMVT(0, Sigma, df, lower=lower, upper=upper).log_probability(), math.log(expected)
    )


STRUCTURES = {
    "quadrature": random_correlation(3),
    "quadrature (one factor)": one_factor(np.linspace(-0.99, 0.9, 9)),
    "quadrature (Markov chain)": ar1(9, -0.8),
    "quadrature (independent blocks)": linalg.block_diag(
        ar1(4, 0.6), 1, random_correlation(3), equicorrelated(5, 0.4), ar1(2, 0.9)
    ),
}


@pytest.mark.parametrize("df", [inf, 4.0])
@pytest.mark.parametrize("reach", [1, 30])
@pytest.mark.parametrize("method", STRUCTURES)
def test_each_structure_is_found_and_agrees_with_qmc(method, reach, df):
    rng = np.random.default_rng(reach)
    Sigma = STRUCTURES[method]
    dist = disguised(rng, Sigma, *random_bounds(rng, len(Sigma), reach), df)
    found, other = dist.log_probability(), dist.log_probability(method="qmc", seed=1)
    assert found.method == method
    assert abs(found.value - other.value) < 5 * other.error + found.error


def test_many_independent_coordinates_near_one():
    found = ts.TruncatedMVN(0, np.eye(50), lower=-9, upper=8).log_probability()
    assert found.value == pytest.approx(-50 * (special.ndtr(-9) + special.ndtr(-8)), rel=1e-9, abs=0)


@pytest.mark.parametrize("Sigma", [equicorrelated(6, 0.5), ar1(6, 0.5), np.eye(6)])
def test_a_structure_that_is_only_near_is_not_taken(Sigma):
    Sigma = Sigma + 1e-9 * random_correlation(6)
    assert ts.TruncatedMVN(0, Sigma, lower=0).log_probability(seed=1).method == "qmc"


def test_blocks_without_a_structure_are_estimated_apart():
    blocks = [random_correlation(5, seed) for seed in range(3)] + [ar1(6, 0.5)]
    found = ts.TruncatedMVN(0, linalg.block_diag(*blocks), lower=-1).log_probability(seed=1)
    each = [ts.TruncatedMVN(0, block, lower=-1).log_probability(rtol=1e-5, seed=2).value for block in blocks]
    assert found.method == "qmc (independent blocks)"
    assert abs(found.value - sum(each)) < 5 * found.error < 5e-3


def test_a_chain_too_tight_for_its_nodes_falls_back():
    found = ts.TruncatedMVN(0, ar1(5, 1 - 1e-9), lower=0).log_probability(seed=1)
    assert not found.method.startswith("quadrature")
    assert found.value == pytest.approx(math.log(0.5), abs=1e-3)


@pytest.mark.parametrize("df", [None, 5.0])
def test_rows_with_three_bounded_cells_among_observed_and_free_ones(df):
    rng = np.random.default_rng(1)
    Sigma, mu = random_correlation(5), rng.normal(size=(30, 5)) * np.geomspace(0.3, 30, 30)[:, None]
    lower, upper = np.array([0.4, -1, -inf, 0, -inf]), np.array([0.4, 1, inf, inf, 2])
    rows = ts.log_probability_rows(mu, Sigma, lower=lower, upper=upper, df=df, density=True)
    for mean, value, error in zip(mu, rows.value, rows.error):
        miss = 0.4 - mean[0]
        growth = (df + miss**2) / (df + 1) if df else 1
        cov = growth * (Sigma[1:, 1:] - np.outer(Sigma[0, 1:], Sigma[0, 1:]))
        given = mean[1:] + Sigma[0, 1:] * miss
        rest = ts.TruncatedMVT(given, cov, (df or inf) + 1, lower=lower[1:], upper=upper[1:])
        density = stats.t.logpdf(miss, df) if df else stats.norm.logpdf(miss)
        assert value == pytest.approx(density + rest.log_probability().value, rel=1e-12, abs=1e-9)
        assert error < 1e-9 + 1e-13 * abs(value)


@pytest.mark.parametrize("size", [5, 20, 60, 200])
def test_one_sided_chains_take_quadrature(size):
    for rho in (-0.9, -0.5, 0.05, 0.2, 0.5, 0.8, 0.95):
        for upper in (-1, 0, 1, 2, 3, 4, 6):
            found = ts.TruncatedMVN(0, ar1(size, rho), upper=upper).log_probability(seed=1)
            assert found.method == "quadrature (Markov chain)", (rho, upper)


def test_the_error_bounds_a_very_long_chain():
    """Far from the ends each step adds the same, so two short chains give a long one's value."""

    def orthant(size):
        diagonal = np.r_[1, np.full(size - 2, 1.25), 1]
        precision = sparse.diags_array([-0.5, diagonal, -0.5], offsets=[-1, 0, 1], shape=(size, size))
        return ts.TruncatedMVN(0, precision=precision / 0.75, lower=0).log_probability()

    short, longer, found = orthant(1000), orthant(2000), orthant(100_000)
    assert abs(found.value - (short.value + 99 * (longer.value - short.value))) < 200 * longer.error
    assert abs(found.value - -36782.989377655) < found.error

import numpy as np
import pytest
from numpy import inf
from scipy import integrate, sparse, stats

import tmvn_stan as ts
from benchmarks.sparse import matern
from benchmarks.workloads import grid_precision
from tests.sparse.fields import chain, chain_exactly, scattered
from tmvn_stan._integrate import sparse_probability


@pytest.fixture
def by_particles(monkeypatch):
    """Series have known answers, so they test the estimator for other fields."""
    monkeypatch.setattr(sparse_probability, "_as_series", lambda *_: None)


@pytest.mark.parametrize("df", [inf, 5.0])
def test_a_series_in_any_order_is_exact(df):
    order = np.random.default_rng(0).permutation(1100)
    bridge = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1100, 1100)).tocsr()
    found = ts.TruncatedMVT(3, df=df, precision=bridge[order][:, order], lower=3).log_probability()
    assert abs(found.value + np.log(1101)) < found.error < 1e-9


@pytest.mark.parametrize(
    ("rho", "lower", "upper"), [(0.6, 0, inf), (0.99, -inf, 1), (-0.9, -1, 2), (0.5, 9, 9.001), (0, 25, inf)]
)
def test_an_autoregression_matches_its_transfer_matrix(rho, lower, upper, request):
    expected = chain_exactly(1000, rho, max(lower, -8), min(upper, max(lower, 0) + 8), 300)[0]
    dist = ts.TruncatedMVN(0, precision=chain(1000, rho), lower=lower, upper=upper)
    exact = dist.log_probability()
    assert exact.method == "quadrature (Markov chain)" and exact.value == pytest.approx(expected, abs=1e-6)
    request.getfixturevalue("by_particles")
    found = dist.log_probability(rtol=0.02, seed=1)
    assert found.method == "smc" and found.value == pytest.approx(expected, abs=4.5 * found.error + 1e-6)


@pytest.mark.parametrize("kind", ["grid", "vecchia"])
def test_the_error_covers_the_dense_answer(kind):
    precision = (
        grid_precision(23, 0.01) if kind == "grid" else ts.vecchia(scattered(529), matern(0.2, 0.01), 15)
    )
    expected = ts.TruncatedMVN(0, precision=precision.toarray(), upper=0).log_probability(rtol=0.02, seed=1)
    dist = ts.TruncatedMVN(0, precision=precision, upper=0)
    found = [dist.log_probability(rtol=0.1, seed=seed) for seed in range(20)]
    scores = np.array(
        [(each.value - expected.value) / np.hypot(each.error, expected.error) for each in found]
    )
    assert np.sqrt(np.mean(scores**2)) < 1.6 and {each.method for each in found} == {"smc"}


def test_the_student_t(by_particles):
    def integrand(s):
        return stats.chi(4, scale=0.5).pdf(s) * stats.norm.cdf(2 * s) ** 1100

    found = ts.TruncatedMVT(0, df=4, precision=sparse.eye_array(1100), upper=2).log_probability(
        rtol=0.05, seed=1
    )
    assert found.value == pytest.approx(
        np.log(integrate.quad(integrand, 0, 5, points=[1, 2])[0]), abs=4.5 * found.error
    )
    cone = ts.TruncatedMVT(1, df=4, precision=sparse.eye_array(1100), upper=1).log_probability()
    assert cone.value == pytest.approx(1100 * np.log(0.5))


def test_a_few_bounds_in_a_large_field_are_integrated_alone():
    lower = np.full(20_000, -inf)
    lower[[7000, 7003]] = 0
    found = ts.TruncatedMVN(0, precision=chain(20_000, 0.8), lower=lower).probability()
    assert found.value == pytest.approx(0.25 + np.arcsin(0.8**3) / (2 * np.pi), abs=1e-9)


@pytest.mark.long
def test_collapsed_weights_raise(by_particles):
    dist = ts.TruncatedMVN(0, precision=chain(40_000, 0.9), lower=0)
    with pytest.raises(RuntimeError, match="weights collapsed"):
        dist.log_probability(max_points=100, seed=1)

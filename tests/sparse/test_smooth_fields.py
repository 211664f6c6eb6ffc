"""Fields whose long waves no local sweep moves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from scipy import sparse
from scipy.spatial.distance import cdist

import tmvn_stan as ts
from tests.sparse.fields import scattered
from tests.sparse.test_sampling import assert_moments
from tmvn_stan._distributions import sparse_path
from tmvn_stan._integrate.sparse_moments import field_moments, moments_pilot
from tmvn_stan._samplers import field_hmc
from tmvn_stan._samplers import sparse as pilots

SHAPES = {
    0.5: lambda d: np.exp(-d),
    1.5: lambda d: (1 + d) * np.exp(-d),
    2.5: lambda d: (1 + d + d**2 / 3) * np.exp(-d),
    inf: lambda d: np.exp(-(d**2) / 2),
}


def field(smoothness, reach, nugget=0.0, sites=300):
    def kernel(points):
        return SHAPES[smoothness](cdist(points, points) / reach) + nugget * np.eye(len(points))

    return ts.vecchia(scattered(sites, 1), kernel, 15)


def dense_draws(precision, **given):
    return ts.TruncatedMVT(0, precision=precision.toarray(), **{"df": inf} | given).sample(2500, seed=1).draws


@pytest.fixture
def never_dense(monkeypatch):
    """So that small fields, which can be checked, take the path of large ones."""
    monkeypatch.setattr(pilots, "_MOST_DENSE_RESCUE", 0)


def test_a_second_order_random_walk():
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(298, 300))
    precision = second.T @ second + 1e-7 * sparse.eye_array(300)
    expected = np.sqrt(np.diag(np.linalg.inv(precision.toarray())))
    assert expected[0] == pytest.approx(499, abs=1)
    np.testing.assert_allclose(
        ts.TruncatedMVN(0, precision=precision).std(rtol=0.01, seed=1), expected, rtol=0.05
    )


@settings(max_examples=12)
@given(
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0.05, 0.2, 0.6]),
    st.sampled_from([0, 1e-5, 1e-2]),
    st.sampled_from([(-inf, 1), (0, inf), (-2, 2), (-inf, inf)]),
)
@pytest.mark.long
def test_moments_and_draws_match_the_dense_path(smoothness, reach, nugget, bounds):
    precision, box = field(smoothness, reach, nugget), {"lower": bounds[0], "upper": bounds[1]}
    exact = dense_draws(precision, **box)
    mean, sd = exact.mean(axis=(0, 1)), exact.std(axis=(0, 1))
    dist = ts.TruncatedMVN(0, precision=precision, **box)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pilots, "_MOST_DENSE_RESCUE", 0)
        found = dist.mean(rtol=0.03, seed=1), dist.std(rtol=0.03, seed=1)
        fit = dist.sample(seed=1)
    assert fit.info["sparse"]
    assert_moments(fit.draws, mean, sd, 0.02)
    np.testing.assert_array_less(np.abs([found[0] - mean, found[1] - sd]) / sd, 5 * np.hypot(0.03, 0.02))


@pytest.mark.parametrize(("df", "stored"), [(inf, 0), (inf, 2**25), (6, 2**25)])
def test_observed_cells_and_the_student_t(df, stored, never_dense, monkeypatch):
    monkeypatch.setattr(field_hmc, "_MOST_COVARIANCES", stored)
    precision, lower, upper = field(2.5, 0.3), np.full(300, -inf), np.full(300, 1.5)
    lower[:3] = upper[:3] = [0.5, -1, 0.2]
    lower[3:6] = -0.5
    exact = dense_draws(precision, lower=lower, upper=upper, df=df)
    fit = ts.TruncatedMVT(0, df=df, precision=precision, lower=lower, upper=upper).sample(seed=1)
    assert fit.info["method"] == "hmc" and (fit.draws >= lower).all() and (fit.draws <= upper).all()
    assert_moments(fit.draws, exact.mean(axis=(0, 1)), exact.std(axis=(0, 1)), 0.02)


def test_the_stated_error_covers():
    precision = field(2.5, 0.5)
    exact = dense_draws(precision, upper=1)
    pilot = moments_pilot(ts.TruncatedMVN(0, precision=precision, upper=1)._sparse.problem)
    truth = np.array([exact.mean(axis=(0, 1)), exact.std(axis=(0, 1))])
    runs = [field_moments(pilot, 0.1, seed) for seed in range(60)]
    covered = [np.abs(found - truth) / truth[1] < 2 * errors[:, None] for found, errors in runs]
    assert np.mean(covered) > 0.9


def test_without_a_factor_move_the_chains_disagree_and_it_says_so(never_dense, monkeypatch):
    monkeypatch.setattr(pilots, "MOST_SITES", 0)
    monkeypatch.setattr(pilots, "_REFLECTIONS", (2, 7))
    monkeypatch.setattr("tmvn_stan._integrate.sparse_moments._BUDGET", 1e9)
    dist = ts.TruncatedMVN(0, precision=field(2.5, 0.5), upper=1)
    with pytest.warns(ts.AccuracyWarning, match="have not mixed, so the result may be off"):
        dist.mean(rtol=0.05, seed=1)
    with pytest.warns(ts.AccuracyWarning, match="for a smooth field use method='auto'"):
        dist.sample(method="gibbs", thin=1, seed=1)


def test_the_dense_path_serves_where_neither_sampler_mixes(monkeypatch):
    monkeypatch.setattr(pilots, "MOST_SITES", 0)
    monkeypatch.setattr(sparse_path, "field_moments", None)
    precision = field(2.5, 0.5)
    found = ts.TruncatedMVN(0, precision=precision, upper=1).mean(rtol=0.02, seed=1)
    np.testing.assert_allclose(found, dense_draws(precision, upper=1).mean(axis=(0, 1)), atol=0.1)

"""Singular precisions, in regions that make them proper and in those that do not."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

import tmvn_stan as ts
from tests.reference import assert_mean, assert_moments

inf = np.inf


def walk(size, order=1):
    differences = sparse.csr_array(np.diff(np.eye(size), order, axis=0))
    return sparse.csr_array(differences.T @ differences)


def grid(side):
    return sparse.csr_array(sparse.kronsum(walk(side), walk(side)))


def observing(size, cells, lower=-inf, upper=inf):
    bounds = {"lower": np.full(size, float(lower)), "upper": np.full(size, float(upper))}
    for each in bounds.values():
        each[list(cells)] = list(cells.values())
    return bounds


@pytest.mark.parametrize("df", [inf, 6.0])
@pytest.mark.parametrize("size", [9, 400])
def test_a_walk_between_observed_ends_is_a_bridge(size, df):
    dist = ts.TruncatedMVT(1e3, df=df, precision=4 * walk(size), **observing(size, {0: 1.0, size - 1: 3.0}))
    inner = np.array([1, size // 2, size - 3])
    share = inner / (size - 1)
    growth = (df + 16 / (size - 1)) / df if df < inf else 1
    sd = np.sqrt(growth * inner * (1 - share) / 4)
    fit = dist.sample(keep=inner, seed=1)
    assert_moments(fit.draws, 1 + 2 * share, sd)
    assert fit.info.get("sparse", False) == (size == 400)
    if size == 9:
        np.testing.assert_allclose(dist.std()[inner], sd, rtol=1e-9)


@pytest.mark.parametrize("size", [12, 300])
def test_a_second_order_walk_needs_two_observed_cells(size):
    precision, cells = walk(size, 2), {2: 0.0, size - 2: 5.0}
    free = np.setdiff1d(range(size), list(cells))
    sd = np.sqrt(np.diag(np.linalg.inv(precision.toarray()[np.ix_(free, free)])))
    draws = ts.TruncatedMVN(0, precision=precision, **observing(size, cells)).sample(keep=free, seed=1).draws
    assert_moments(draws[..., ::7], 5 * (free[::7] - 2) / (size - 4), sd[::7])
    with pytest.raises(ValueError, match="improper"):
        ts.TruncatedMVN(0, precision=precision, **observing(size, {2: 0.0}))


@pytest.mark.parametrize("df", [inf, 5.0])
@pytest.mark.parametrize("side", [4, pytest.param(20, marks=pytest.mark.long)])
def test_a_fixed_sum(side, df):
    size = side**2
    mu = np.linspace(0, 1, size)
    dist = ts.TruncatedMVT(mu, df=df, precision=grid(side), D=np.full((1, size), 2), lower=size, upper=size)
    sd = np.sqrt(np.diag(np.linalg.pinv(grid(side).toarray())) * (df / (df - 1) if df < inf else 1))
    fit = dist.sample(seed=1)
    np.testing.assert_allclose(fit.draws.sum(axis=-1), size / 2)
    assert_moments(fit.draws[..., ::13], mu[::13], sd[::13])
    assert fit.info.get("sparse", False) == (side == 20)
    assert "1 fixed" in dist._repr_html_()
    assert np.isfinite(fit.to_arviz().sample_stats["lp"]).all()
    np.testing.assert_allclose(dist.std(rtol=0.01), sd, rtol=0.06)
    np.testing.assert_allclose(np.diag(dist.cov()), sd**2, rtol=1e-8)


def test_a_fixed_sum_with_bounds_is_the_centred_law_truncated():
    D, lower = np.vstack([np.ones(9), np.eye(9)]), [0] + [-0.5] * 9
    dist = ts.TruncatedMVN(0, precision=grid(3), D=D, lower=lower, upper=[0] + [inf] * 9)
    centred = ts.TruncatedMVN(0, np.linalg.pinv(grid(3).toarray()), lower=-0.5)
    assert_moments(dist.sample(seed=1).draws, centred.mean(), centred.std(), 0.01)


@pytest.mark.parametrize("method", ["auto", "gibbs", "tilting"])
def test_a_finite_box(method):
    """The level is uniform, and the steps are normal, before the box cuts them."""
    rng = np.random.default_rng(0)
    steps = np.column_stack([rng.uniform(1e4, 1e4 + 3, 400_000), rng.normal(size=(400_000, 4))])
    paths = steps.cumsum(axis=1)
    paths = paths[((paths > 1e4) & (paths < 1e4 + 3)).all(axis=1)]
    dist = ts.TruncatedMVN(0, precision=walk(5).toarray(), lower=1e4, upper=1e4 + 3)
    assert_moments(dist.sample(method=method, seed=1).draws, 1e4 + 1.5, paths.std(axis=0), 0.005)
    np.testing.assert_allclose(dist.std(), paths.std(axis=0), rtol=0.015)


@pytest.mark.parametrize("df", [inf, 4.0])
def test_one_bounded_cell_holds_a_sparse_field(df):
    lower, upper = np.full(400, -inf), np.full(400, inf)
    lower[0], upper[0] = 2, 8
    fit = ts.TruncatedMVT(0, df=df, precision=grid(20), lower=lower, upper=upper).sample(
        method="gibbs", keep=[0, 399], seed=1
    )
    assert fit.info["sparse"]
    assert_moments(fit.draws[..., :1], 5, 3**0.5)
    assert_mean(fit.draws, 5)


def test_a_sparse_finite_box_agrees_with_the_dense_one():
    box = {"lower": -1, "upper": np.linspace(1, 3, 324)}
    fit = ts.TruncatedMVN(0, precision=grid(18), **box).sample(method="gibbs", keep=[0, 170, 323], seed=1)
    dense = ts.TruncatedMVN(0, precision=grid(18).toarray(), **box).sample(keep=[0, 170, 323], seed=2)
    assert fit.info["sparse"]
    assert_moments(fit.draws, dense.draws.mean(axis=(0, 1)), dense.draws.std(axis=(0, 1)), 0.03)


def test_opposite_bounds_on_two_cells_and_the_density():
    dist = ts.TruncatedMVN(0, precision=walk(2).toarray(), lower=[0, -inf], upper=[inf, 0])
    # The gap is a Rayleigh variable, and the level is uniform within it.
    np.testing.assert_allclose(dist.mean(), np.array([1, -1]) * stats.rayleigh.mean() / 2, rtol=1e-6)
    assert dist.pdf([1, -0.5]) == pytest.approx(np.exp(-(1.5**2) / 2), rel=1e-6)


def test_labels_single_precision_and_an_island():
    weights = np.float32([0.3, 1.7, 0.9])
    differences = np.diff(np.eye(4, dtype=np.float32), axis=0)
    matrix = linalg.block_diag(differences.T * weights @ differences, np.float32(0))
    precision = pd.DataFrame(matrix, list("abcde"), list("abcde"))
    lower = pd.Series({"e": 0, "d": -inf, "c": -inf, "b": -inf, "a": 2})
    upper = pd.Series({"a": 2, "b": inf, "c": inf, "d": inf, "e": 1})
    dist = ts.TruncatedMVN(0, precision=precision, lower=lower, upper=upper)
    np.testing.assert_allclose(dist.mean(), [2, 2, 2, 2, 0.5], atol=1e-5)
    np.testing.assert_allclose(dist.std()[1:], [*np.cumsum(1 / weights) ** 0.5, 12**-0.5], rtol=1e-5)


@pytest.mark.parametrize("size", [6, 400, 3000])
@pytest.mark.parametrize("region", ["none", "one side", "one part of two", "a contrast"])
def test_an_improper_law_is_refused_by_name(size, region):
    precision, arguments = walk(size), {"lower": 0} if region == "one side" else {}
    if region == "one part of two":
        precision, arguments = sparse.block_diag([walk(size // 2)] * 2), observing(size, {0: 1.0})
    if region == "a contrast":
        size = min(size, 400)
        precision, arguments = walk(size), {"D": np.resize([1, -1], size), "lower": 0, "upper": 0}
    with pytest.raises(ValueError, match="precision is singular and the law is improper"):
        ts.TruncatedMVN(0, precision=precision, **arguments)


@pytest.mark.parametrize("size", [5, 400])
def test_the_region_has_no_probability(size):
    with pytest.raises(ValueError, match="improper without its region"):
        ts.TruncatedMVN(0, precision=walk(size), lower=0, upper=1).log_probability()


def weighted_walk(size, seed):
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    return steps.T @ sparse.diags_array(np.random.default_rng(seed).uniform(0.1, 3, size - 1)) @ steps


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_scaled", [False, True])
@pytest.mark.parametrize("is_dense", [False, True])
def test_rounding_to_single_precision_makes_no_law_proper(seed, is_scaled, is_dense):
    scales = sparse.diags_array(np.linspace(1, 1 + is_scaled, 500))
    precision = (scales @ weighted_walk(500, seed) @ scales).astype("float32")
    with pytest.raises(ValueError, match=r"improper|indefinite" if is_scaled else "improper"):
        ts.TruncatedMVN(0, precision=precision.toarray() if is_dense else precision, lower=0)


def test_a_held_walk_in_single_precision_is_proper():
    held = weighted_walk(500, 0) + sparse.diags_array(np.eye(500)[0])
    lower = np.append(0, np.full(499, -inf))
    for precision in (held.astype("float32"), held.astype("float32").toarray()):
        found = ts.TruncatedMVN(0, precision=precision, lower=lower).log_probability()
        assert found.value == pytest.approx(np.log(0.5))

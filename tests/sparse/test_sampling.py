import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy import inf
from scipy import sparse, stats

import tmvn_stan as ts
from benchmarks.sparse import matern
from benchmarks.workloads import grid_precision
from tests.sparse.fields import chain, chain_exactly, scattered
from tmvn_stan._results.mixing import assess


def assert_moments(draws, mean, sd, slack=0.0):
    """By the means of 40 batches; 6 of their errors allow for the worst of a few thousand coordinates."""
    for found, expected in ((draws, mean), ((draws - mean) ** 2, sd**2)):
        batches = found.reshape(40, -1, draws.shape[-1]).mean(axis=1)
        gaps, errors = batches.mean(axis=0) - expected, batches.std(axis=0, ddof=1) / 40**0.5
        assert (np.abs(gaps) <= 6 * np.hypot(errors, slack * found.std(axis=(0, 1))) + 1e-12).all()
        assert abs(gaps.mean()) <= 4.5 * np.hypot(
            batches.mean(axis=1).std() / 40**0.5, slack * found.std(axis=(0, 1)).mean()
        )


@pytest.mark.parametrize(
    ("rho", "lower", "upper"), [(0.6, 0, inf), (0.995, -inf, -0.5), (-0.9, -1, 2), (0.5, 9, 9.001)]
)
def test_an_autoregression_matches_its_transfer_matrix(rho, lower, upper):
    _, mean, sd = chain_exactly(3000, rho, max(lower, -7), min(upper, 10))
    dist = ts.TruncatedMVN(0, precision=chain(3000, rho), lower=lower, upper=upper)
    fit = dist.sample(seed=1)
    assert fit.info["sparse"] and fit.draws.min() >= lower and fit.draws.max() <= upper
    assert_moments(fit.draws, mean, sd)
    for found, expected in ((dist.mean(rtol=0.02), mean), (dist.std(rtol=0.02), sd)):
        assert np.sqrt(np.mean(((found - expected) / sd) ** 2)) < 0.025


@pytest.mark.parametrize("df", [inf, 6])
@pytest.mark.parametrize("kind", ["grid", "vecchia", "rough grid"])
def test_every_kind_of_cell_matches_the_dense_path(kind, df):
    rng, units = np.random.default_rng(1), sparse.diags_array(10.0 ** np.linspace(-3, 3, 324))
    precision = grid_precision(18, 2.0) if kind == "rough grid" else grid_precision(18)
    if kind == "vecchia":
        precision = ts.vecchia(scattered(324), matern(0.1, 0.1), 10)
    cells = np.array([[0, inf], [-inf, inf], [-inf, 1], [-1, 0.5], [0.3, 0.3]])[
        rng.choice(5, 324, p=[0.1, 0.76, 0.1, 0.02, 0.02])
    ]
    scale = units.diagonal()
    given = {"mu": 0.2 / scale, "df": df, "lower": cells[:, 0] / scale, "upper": cells[:, 1] / scale}
    precision = units @ precision @ units
    exact = ts.TruncatedMVT(precision=precision.toarray(), **given).rvs(20_000, seed=1) * scale
    fit = ts.TruncatedMVT(precision=precision, **given).sample(method="gibbs", seed=1)
    assert kind != "rough grid" or fit.info["reflections"] == 0
    draws = fit.draws
    observed = cells[:, 0] == cells[:, 1]
    assert (draws[..., observed] == given["lower"][observed]).all()
    assert_moments(draws * scale, exact.mean(axis=0), exact.std(axis=0), 20_000**-0.5)


def test_a_large_student_orthant_has_its_radial_law():
    precision = grid_precision(50)
    draws = ts.TruncatedMVT(0, df=3, precision=precision, lower=0).sample(seed=1).draws.reshape(-1, 2500)
    levels = stats.f(2500, 3).cdf(np.einsum("ij,ij->i", draws @ precision, draws) / 2500).reshape(4, -1, 1)
    assert_moments(levels, 0.5, np.sqrt(1 / 12))


def test_repeated_locations_move_together():
    points = np.repeat(scattered(200), 2, axis=0)
    fit = ts.TruncatedMVN(0, precision=ts.vecchia(points, matern(0.02), 8)).sample(method="gibbs", seed=1)
    assert np.abs(fit.draws[..., ::2] - fit.draws[..., 1::2]).max() < 0.01
    assert fit.draws.std(axis=(0, 1)) == pytest.approx(1, abs=0.15)


def test_a_wave_that_no_step_moves_is_reported(monkeypatch):
    monkeypatch.setattr("tmvn_stan._samplers.hierarchy._RIGID", 0)
    precision = ts.vecchia(np.repeat(scattered(200), 2, axis=0), matern(0.02), 8)
    with pytest.warns(ts.AccuracyWarning, match="not mixed"):
        ts.TruncatedMVN(0, precision=precision).sample(method="gibbs", thin=1, seed=1)


def test_keep_seeds_and_executors():
    dist = ts.TruncatedMVN(0, precision=grid_precision(110), lower=0)
    fit = dist.sample(500, keep=[12_000, 5, -1], seed=1)
    assert fit.names == ["y[12000]", "y[5]", "y[12099]"] and fit.to_arviz().posterior["y"].shape == (
        4,
        500,
        3,
    )
    with ThreadPoolExecutor(2) as executor:
        again = pickle.loads(pickle.dumps(dist)).sample(500, keep=[12_000, 5, -1], seed=1, executor=executor)
    np.testing.assert_array_equal(again.draws, fit.draws)
    with pytest.raises(ValueError, match="keep="):
        dist.sample(100_000)
    for call in (
        dist.rvs,
        dist.cov,
        dist.mode,
        lambda: dist.sample(method="hmc"),
        lambda: ts.compare(dist, ["hmc"]),
    ):
        with pytest.raises(ValueError, match=r"dense algebra.*method='gibbs'"):
            call()


def test_keep_and_std_on_the_dense_path():
    dist = ts.TruncatedMVN(pd.Series(0.0, list("abc")), 1, lower=0)
    whole = dist.sample(seed=1)
    for keep in (["c", "a"], [2, 0], slice(None, None, -2)):
        fit = dist.sample(seed=1, keep=keep)
        assert fit.names == ["c", "a"] and (fit.draws == whole.draws[..., [2, 0]]).all()
    assert dist.sample(keep=[True, False, False]).names == dist.sample(keep="a").names == ["a"]
    assert dist.std()["b"] == pytest.approx(np.sqrt(1 - 2 / np.pi), rel=0.01)
    for keep, message in (
        ([3], "neither a label"),
        ([0, 0], "twice"),
        ([], "at least one"),
        ([True], "mask"),
    ):
        with pytest.raises(ValueError, match=message):
            dist.sample(keep=keep)


def test_the_dense_calls_still_take_a_sparse_precision():
    lower = np.where(np.arange(400) % 100 == 0, 1.0, -inf)
    one, other = (
        ts.TruncatedMVN(0, precision=each, lower=lower)
        for each in (grid_precision(20), grid_precision(20).toarray())
    )
    point = one.rvs(seed=1)
    assert one.logpdf(point) == pytest.approx(other.logpdf(point)) and "400" in repr(one) + one._repr_html_()
    np.testing.assert_allclose(one.mode(), other.mode())
    assert one.log_probability(seed=1).value == pytest.approx(other.log_probability(seed=1).value, abs=0.006)
    assert one.sample(5, "tilting").draws.shape == (4, 5, 400)
    assert one.sample(seed=1).to_arviz().sample_stats["lp"].shape == (4, 1000)


@pytest.mark.long
def test_moments_that_do_not_exist_or_are_all_observed():
    with pytest.warns(ts.AccuracyWarning, match="order below 1"):
        assert (ts.TruncatedMVT(0, df=1, precision=chain(400, 0.2), lower=0).mean(rtol=0.1) == inf).all()
    fixed = ts.TruncatedMVN(0, precision=chain(400, 0.2), lower=2, upper=2)
    assert (fixed.sample(3).draws == 2).all() and (fixed.mean() == 2).all() and not fixed.std().any()


def test_the_mixing_check_allows_for_many_coordinates_and_sees_one_stuck():
    draws = np.random.default_rng(1).normal(size=(4, 250, 4900))
    assert not assess(draws).faults
    draws[0, :, 77] = draws[0, 0, 77]
    assert assess(draws).faults


def changed(row, column, value, both=False):
    matrix = grid_precision(110).tolil()
    matrix[row, column] = value
    matrix[column, row] = value if both else matrix[column, row]
    return matrix


@pytest.mark.parametrize(
    ("precision", "message"),
    [
        (lambda: changed(5, 6, -0.5), r"not symmetric: precision\[5, 6\]"),
        (lambda: changed(5, 6, -9, both=True), "indefinite"),
        (lambda: grid_precision(110, -1e-4), "indefinite"),
        (lambda: grid_precision(110, 0), "singular"),
        (lambda: changed(7, 7, 0), r"precision\[7, 7\] is 0"),
        (lambda: changed(7, 8, np.nan), r"precision\[7, 8\] is nan"),
        (lambda: grid_precision(20)[:, 1:], "square"),
    ],
)
def test_a_faulty_precision_is_named(precision, message):
    with pytest.raises(ValueError, match=message):
        ts.TruncatedMVN(0, precision=precision(), lower=0)

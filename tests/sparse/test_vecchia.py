import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import tmvn_stan as ts
from benchmarks.sparse import divergence, matern
from tests.sparse.fields import scattered
from tmvn_stan._problem.vecchia import earlier_neighbours, maximin_order


def test_the_order_is_maximin_and_the_neighbours_are_the_nearest_before():
    points = np.vstack([scattered(700), scattered(50)])
    order = maximin_order(points, KDTree(points))
    assert sorted(order) == list(range(750))
    distances = cdist(points[order], points[order])
    for i, near in enumerate(earlier_neighbours(points[order], 6), 6):
        assert distances[i, :i].min() == pytest.approx(distances[i:, :i].min(axis=1).max())
        np.testing.assert_allclose(np.sort(distances[i, near]), np.sort(distances[i, :i])[:6])


@pytest.mark.parametrize("count", [1, 2, 40])
def test_all_neighbours_are_exact(count):
    points, kernel = scattered(count), matern(0.2, 0.01)
    precision = ts.vecchia(pd.DataFrame(points), kernel, max(count - 1, 1))
    np.testing.assert_allclose(precision @ kernel(points), np.eye(count), atol=1e-9)


def test_more_neighbours_are_closer():
    points, kernel = scattered(600), matern(0.1, 0.01)
    gaps = [divergence(kernel(points), ts.vecchia(points, kernel, each)) for each in (5, 15, 30, 60)]
    assert (np.diff(gaps) < 0).all() and 0 < gaps[2] / 600 < 0.003


def test_a_smooth_kernel_in_single_precision_on_a_line():
    def kernel(points):
        return np.exp(-cdist(points, points, "sqeuclidean")).astype(np.float32)

    variances = np.diag(np.linalg.inv(ts.vecchia(np.linspace(0, 5, 300), kernel).toarray()))
    assert variances == pytest.approx(1, abs=0.05)


def test_a_changed_matrix_drops_its_factor():
    precision = ts.vecchia(scattered(400), matern(0.1, 0.1), 5)
    precision.setdiag(precision.diagonal() / 3)
    with pytest.raises(ValueError, match="indefinite"):
        ts.TruncatedMVN(0, precision=precision)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": [[0, np.nan]]}, r"points\[0, 1\] is NaN"),
        ({"points": np.empty((0, 2))}, "points has shape"),
        ({"kernel": np.eye(50)}, "must be a function"),
        ({"kernel": lambda points: np.ones(len(points))}, "covariance matrix"),
        ({"kernel": lambda points: 1 + cdist(points, points)}, "not positive definite"),
        ({"neighbours": 0}, "neighbours must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        ts.vecchia(**{"points": scattered(50), "kernel": matern(1)} | change)

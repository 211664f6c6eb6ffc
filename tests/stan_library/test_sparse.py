"""The functions that take each element's parents, against dense algebra."""

import numpy as np
import pytest
from numpy import inf
from scipy import special, stats
from scipy.spatial.distance import cdist

from tests.stan_library.engines import Rejected
from tests.stan_library.test_rows import assert_gradient

pytestmark = pytest.mark.cmdstan
RNG = np.random.default_rng(0)
PARENTS = np.array([[0, 0], [1, 0], [0, 1], [3, 2], [1, 4], [5, 0]])
FIELD = {"y": PARENTS, "mu": RNG.normal(size=6), "L": RNG.normal(0, 0.5, (6, 2)), "D": RNG.uniform(0.5, 2, 6)}


def by_hand(z, lb, ub):
    y, logs, base = np.zeros(6), np.zeros(6), iter(z)
    for k, (parents, weights, sd) in enumerate(zip(PARENTS, FIELD["L"], FIELD["D"])):
        centre = FIELD["mu"][k] + (weights * (y - FIELD["mu"])[parents - 1])[parents > 0].sum()
        if lb[k] == ub[k]:
            y[k], logs[k] = lb[k], stats.norm.logpdf(lb[k], centre, sd)
            continue
        cut = stats.truncnorm((lb[k] - centre) / sd, (ub[k] - centre) / sd, centre, sd)
        y[k] = cut.ppf(special.ndtr(next(base)))
        logs[k] = stats.norm.logpdf(y[k], centre, sd) - cut.logpdf(y[k])
    return y, logs


@pytest.mark.parametrize("depth", [0, 100])
@pytest.mark.parametrize("function", ["tmvn_sparse_transform", "tmvn_sparse_censored_transform"])
def test_values_weights_and_gradients(extras, function, depth):
    lb = np.array([0, -inf, 0.3, -inf, depth, -1])
    ub = np.array([inf, 0.5, 0.3 if "censored" in function else 0.4, inf, inf, 2])
    given = FIELD | {"z": np.linspace(-1.5, 2, (lb < ub).sum()), "lb": lb, "ub": ub}
    y, logs = by_hand(given["z"], lb, ub)
    np.testing.assert_allclose(extras.values(function, 7, **given), [*y, logs.sum()], rtol=1e-8)
    np.testing.assert_allclose(
        extras.values("tmvn_sparse_censored_log_weight", 6, **given), logs, rtol=1e-8, atol=1e-12
    )
    names = ["z", "mu", "L", "D", *["lb", "ub"] * ("censored" not in function)]
    for element in (3, 5, 6):
        assert_gradient(extras, function, element, names, **given)
    assert_gradient(extras, "tmvn_sparse_censored_log_weight", 5, names, **given)
    with pytest.raises(Rejected, match=r"parents\[2\] is"):
        extras(function, **given | {"y": PARENTS + (PARENTS == 1)})


@pytest.mark.parametrize(
    ("rho", "gaps"), [(0.8, [inf, 0.5, 0.5, 3, inf, 1]), (-0.6, [inf, 1, 2, 3]), (0, [inf, 1, 2])]
)
def test_ar1_weights(extras, rho, gaps):
    weights = np.array([0 if gap == inf else rho**gap for gap in gaps])
    found = extras.values("tmvn_ar1_weights", 2 * len(gaps), D=gaps, nu=rho).reshape(-1, 2)
    np.testing.assert_allclose(found, np.column_stack([weights, np.sqrt(1 - weights**2)]))
    assert extras("tmvn_ar1_weights", 2, D=gaps, nu=rho)[1]["nu"] == pytest.approx(
        gaps[1] * rho ** (gaps[1] - 1)
    )
    with pytest.raises(Rejected, match=r"gaps\[2\] is 0.5"):
        extras("tmvn_ar1_weights", D=[inf, 0.5], nu=-0.3)


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_matern_weights(extras, smoothness):
    sites = np.random.default_rng(1).random((6, 2))
    t = np.sqrt(2 * smoothness) * cdist(sites, sites).clip(1e-12) / 0.7
    kernel = 2 ** (1 - smoothness) / special.gamma(smoothness) * t**smoothness * special.kv(smoothness, t)
    kernel += 0.01 * np.eye(6)
    given = {"D": sites, "y": PARENTS, "nu": smoothness, "mu": [0.7, 0.01]}
    found = extras.values("tmvn_matern_weights", 18, **given).reshape(6, 3)
    for k, parents in enumerate(PARENTS):
        own = parents[parents > 0] - 1
        weights = np.linalg.solve(kernel[np.ix_(own, own)], kernel[own, k])
        np.testing.assert_allclose(found[k, :2][parents > 0], weights, rtol=1e-8)
        assert found[k, 2] ** 2 == pytest.approx(kernel[k, k] - weights @ kernel[own, k], rel=1e-8)
    for element in (2, 7, 12, 13, 14):
        assert_gradient(extras, "tmvn_matern_weights", element, ["mu"], 1e-6, **given)
    given["z"] = np.linspace(-1.5, 2, 6)
    field = np.zeros(6)
    for k, parents in enumerate(PARENTS):
        field[k] = found[k, :2] @ (field[parents - 1] * (parents > 0)) + found[k, 2] * given["z"][k]
    np.testing.assert_allclose(extras.values("tmvn_matern_field", 6, **given), field, rtol=1e-8)
    for element in (3, 5):
        assert_gradient(extras, "tmvn_matern_field", element, ["z", "mu"], 1e-6, **given)
    with pytest.raises(Rejected, match=r"too near its parents|not positive definite"):
        extras("tmvn_matern_field", **given | {"D": 0 * sites, "mu": [0.7, 0]})


def test_nearest_parents(extras):
    found = extras.values("tmvn_nearest_parents", 8, D=[[0], [10], [4], [9]])
    np.testing.assert_array_equal(found, [0, 0, 1, 0, 1, 2, 2, 3])

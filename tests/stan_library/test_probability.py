import numpy as np
import pytest
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from tests.kernels import brute_force, line, random_problem
from tests.reference import CASES, arguments
from tests.stan_library import exact
from tests.stan_library.engines import Rejected

L3 = np.linalg.cholesky([[1, 0.5, 0.2], [0.5, 2, -0.6], [0.2, -0.6, 1]])
BOX = {"mu": [0.0, 0.3, -0.2], "L": L3, "lb": [0, -inf, -1], "ub": [inf, 0.5, 2]}
BOXES = [n for n, c in CASES.items() if not {"D", "df"} & set(c["problem"]) and n != "rank_one"]


def factor(rho):
    return [[1, 0], [rho, np.sqrt(1 - rho**2)]]


@pytest.mark.parametrize(
    ("lb", "ub"), [(0, inf), (-inf, -300), (9, 9.5), (2, 2 + 1e-7), (-1, 1), (-inf, inf)]
)
def test_one_dimension_is_exact(stan, lb, ub):
    given = {"mu": [0.0], "L": [[1.0]], "lb": [lb], "ub": [ub]}
    expected, slopes = exact.derivatives(lambda **box: exact.transform(z=[0], **box)[1], given)
    value, gradient = stan("tmvn_log_probability", **given)
    exact.assert_close(value, expected, 1e-12)
    for (name, index), slope in slopes.items():
        exact.assert_close(gradient[name][index], slope, 1e-8)


def random_rectangle(rng):
    rho = rng.choice([0, 1e-9, 0.01, 0.2, 0.39, 0.41, 0.7, 0.9, 0.99, 0.9999]) * rng.choice([-1, 1])
    lb = rng.normal(size=2) * rng.choice([0, 1, 3, 10, 100], 2)
    ub = lb + rng.choice([1e-7, 1e-2, 1, 10, inf, inf], 2)
    flip = rng.random(2) < 0.5
    return {"mu": [0.0, 0.0], "L": factor(rho), "lb": np.where(flip, -ub, lb), "ub": np.where(flip, -lb, ub)}


@pytest.mark.parametrize("seed", range(20))
def test_two_dimensions_match_mpmath(stan, seed):
    given = random_rectangle(np.random.default_rng(seed))
    expected = exact.log_rectangle(**given)
    assert stan("tmvn_log_probability", **given)[0] == pytest.approx(expected, abs=1e-9, rel=1e-13)
    own = ts.TruncatedMVN(given["mu"], L=given["L"], lower=given["lb"], upper=given["ub"]).log_probability()
    assert own.value == pytest.approx(expected, abs=1e-9, rel=1e-13)


def test_two_dimensions_match_python_and_the_closed_form_gradient(stan):
    rng = np.random.default_rng(100)
    for _ in range(1500):
        given = random_rectangle(rng)
        dist = ts.TruncatedMVN(given["mu"], L=given["L"], lower=given["lb"], upper=given["ub"])
        value, gradient = stan("tmvn_log_probability", **given)
        assert value == pytest.approx(dist.log_probability().value, abs=1e-9, rel=1e-11), given
        assert all(np.isfinite(part).all() for part in gradient.values()), given
        score = np.linalg.solve(np.dot(given["L"], np.transpose(given["L"])), dist.mean())
        np.testing.assert_allclose(
            gradient["mu"], score, atol=1e-6 * (1 + np.abs(score).max()), err_msg=str(given)
        )


@pytest.mark.parametrize("rho", [0.0, 0.3, -0.6, 0.95])
@pytest.mark.parametrize(
    ("lb", "ub"), [([0, 0], [inf, inf]), ([-inf, 0], [0, 1]), ([-1, -3], [2, 3]), ([9, -inf], [10, -8])]
)
def test_bivariate_gradients_with_arguments_of_zero(stan, rho, lb, ub):
    exact.assert_gradient_matches_differences(
        stan, "tmvn_log_probability", 0, mu=[0.0, 0.0], L=factor(rho), lb=lb, ub=ub
    )


@pytest.mark.parametrize("name", BOXES)
def test_reference_cases(stan, name):
    case = arguments(name)
    given = {
        "mu": case["mu"],
        "L": np.linalg.cholesky(case["Sigma"]),
        "lb": case["lower"],
        "ub": case["upper"],
    }
    tolerance = 1e-6 if len(case["mu"]) <= 2 else 0.02
    value = stan("tmvn_log_probability", points=4096, **given)[0]
    assert value == pytest.approx(CASES[name]["log_probability"], abs=tolerance)


@pytest.mark.parametrize(
    "lb", [[0, 0, 0], [0, -inf, 2.6], [1.5, 2, 1.5], [0, 40, 0], [40, 40, 40], [-5, -5, 200]]
)
def test_ghk_is_right_and_differentiable_in_the_tails(stan, lb):
    given = BOX | {"lb": lb, "ub": [inf, 300, inf]}
    expected = ts.TruncatedMVN(BOX["mu"], L=L3, lower=lb, upper=given["ub"]).log_probability(
        seed=1, rtol=1e-4
    )
    assert stan("tmvn_log_probability", points=1024, **given)[0] == pytest.approx(expected.value, abs=0.01)
    exact.assert_gradient_matches_differences(stan, "tmvn_log_probability", 0, 1e-5, **given)


def test_smooth_kernels_match_brute_force(stan):
    checked = 0
    for problem in map(random_problem, range(16)):
        if "D" in problem or np.linalg.eigvalsh(problem["Sigma"])[0] < 1e-14:
            continue
        expected, error, inside = brute_force(**problem, count=50_000)
        if len(inside) < 1000:
            continue
        zero, checked = 0 * problem["mu"], checked + 1
        box = {"lb": zero + problem.get("lower", -inf), "ub": zero + problem.get("upper", inf)}
        box |= {"mu": problem["mu"], "L": np.linalg.cholesky(problem["Sigma"])}
        value, gradient = stan("tmvn_log_probability", points=2048, **box)
        assert value == pytest.approx(expected, abs=0.05 + 4 * error)
        assert all(np.isfinite(part).all() for part in gradient.values())
        y = stan.values("tmvn_transform", len(zero), z=np.cos(np.arange(len(zero))), **box)
        assert ((box["lb"] <= y) & (y <= box["ub"])).all()
    assert checked >= 6


@pytest.mark.parametrize(("count", "length", "jitter"), [(60, 0.1, 1e-10), (40, 0.3, 1e-8), (30, 0.2, 1e-6)])
@pytest.mark.cmdstan
def test_a_good_order_mends_sorted_smooth_kernels(probes, count, length, jitter):
    stan = probes("g++")
    Sigma = line(count, length) + jitter * np.eye(count)
    box = {"mu": np.zeros(count), "lb": np.zeros(count), "ub": np.full(count, inf)}
    order = stan.values("tmvn_order", count, points=1, L=np.linalg.cholesky(Sigma), **box).astype(int) - 1
    assert sorted(order) == list(range(count))
    expected, error, _ = brute_force(box["mu"], Sigma, lower=0, count=400_000)
    ordered = np.linalg.cholesky(Sigma[np.ix_(order, order)])
    value = stan("tmvn_log_probability", points=2048, L=ordered, **box)[0]
    assert value == pytest.approx(expected, abs=0.01 + 4 * error)


def test_the_order_starts_with_the_least_likely_bound(stan):
    assert stan.values("tmvn_order", 3, **BOX | {"lb": [-inf, -inf, 1.9]}).tolist() == [3, 2, 1]
    with pytest.raises(Rejected, match=r"lb\[3\] is 3"):
        stan("tmvn_order", **BOX | {"lb": [0, 0, 3]})


def test_densities_are_normalised(stan):
    y = np.array([[0.4, -1, 0.1], [2, 0.5, -1]])
    normaliser = stan("tmvn_log_probability", **BOX)[0]
    expected = stats.multivariate_normal(BOX["mu"], L3 @ L3.T).logpdf(y) - normaliser
    assert stan("tmvn_lpdf", z=y[0], **BOX)[0] == pytest.approx(expected[0], rel=1e-12)
    assert stan("tmvn_array_lpdf", z=y, **BOX)[0] == pytest.approx(expected.sum(), rel=1e-12)
    assert stan("tmvn_lpdf", z=-y[0], **BOX)[0] == -inf
    with pytest.raises(Rejected, match=r"y\[2,1\] is -2 but must .* between its bounds, 0 and inf"):
        stan("tmvn_array_lpdf", z=[y[0], -y[1]], **BOX)
    plain = stan.values("tmvn_transform", 4, z=y[0], **BOX)
    np.testing.assert_allclose(
        stan.values("tmvn_prior_transform", 4, z=y[0], **BOX), plain - [0, 0, 0, normaliser]
    )
    exact.assert_gradient_matches_differences(stan, "tmvn_lpdf", 0, z=y[0], **BOX)
    exact.assert_gradient_matches_differences(stan, "tmvn_array_lpdf", 0, z=[y[0], y[0] / 2], **BOX)
    exact.assert_gradient_matches_differences(stan, "tmvn_prior_transform", 3, z=y[0], **BOX)


def test_too_few_or_too_many_points_are_refused(stan):
    for points in (0, 40000):
        with pytest.raises(Rejected, match=f"M is {points}"):
            stan("tmvn_log_probability", points=points, **BOX)

import numpy as np
import pytest
from numpy import inf
from scipy import optimize, special

import tmvn_stan as ts
from benchmarks.problems import ar1, random_correlation
from benchmarks.workloads import six_cities
from tests.stan_library import exact
from tmvn_stan._distributions.smooth import smooth_log_probability
from tmvn_stan._integrate.boxes import Boxes
from tmvn_stan._integrate.gradients import on_fixed_points

SIGMA = ar1(4, 0.6) * np.outer([1, 2, 0.5, 1], [1, 2, 0.5, 1])
MU = np.array([0.2, -0.3, 0.1, 0.0])
BOXES = {
    "orthant": ([0] * 4, [inf] * 4),
    "mixed": ([-1, -inf, 0.2, -inf], [0.5, 1, inf, inf]),
    "far": ([300, 500, -inf, 100], [inf, inf, 20, 101]),
    "observed": ([0, 1.5, -inf, -1], [inf, 1.5, 0.4, 0]),
    "pair": ([0.3, 1.5, -inf, -1], [0.3, 1.5, 0.4, 0]),
    "far pair": ([300, -inf, -inf, -inf], [inf, 100, inf, inf]),
    "single": ([0.3, 1.5, -inf, -inf], [0.3, 1.5, -40, inf]),
    "none": ([-inf] * 4, [inf] * 4),
}


def test_the_trivariate_orthant_has_its_closed_form():
    R = random_correlation(3, 1)
    total = 1 / 8 + np.arcsin(R[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    found = ts.log_probability_gradient(0, R, lower=0, rtol=1e-5, seed=1)
    assert found.value[0] == pytest.approx(np.log(total), abs=5e-5)
    above = np.triu_indices(3, 1)
    np.testing.assert_allclose(
        2 * found.Sigma[0][above], 1 / (4 * np.pi * total * np.sqrt(1 - R[above] ** 2)), rtol=2e-3
    )


@pytest.mark.parametrize("name", BOXES)
def test_tallis_identities(name):
    """The slopes are the score's mean: P (E x - mu), and (P E (x - mu)(x - mu)' P - P) / 2."""
    lower, upper = BOXES[name]
    found = ts.log_probability_gradient(MU, SIGMA, lower=lower, upper=upper, density=True, rtol=1e-4, seed=1)
    dist, P = ts.TruncatedMVN(MU, SIGMA, lower=lower, upper=upper), np.linalg.inv(SIGMA)
    score = P @ (dist.mean(rtol=5e-4) - MU)
    np.testing.assert_allclose(found.mu[0], score, rtol=1e-4, atol=0.01)
    np.testing.assert_allclose(
        found.Sigma[0], (P @ dist.cov() @ P + np.outer(score, score) - P) / 2, rtol=3e-4, atol=0.04
    )
    np.testing.assert_allclose(found.lower + found.upper, -found.mu)
    rows = ts.log_probability_rows(MU, SIGMA, lower=lower, upper=upper, density=True, seed=2)
    assert found.value == pytest.approx(rows.value, abs=5e-3)


@pytest.mark.parametrize(
    ("lb", "ub"), [([0, -1], [inf, 0.5]), ([300, -inf], [inf, 100]), ([2, 1], [2.001, inf])]
)
def test_two_dimensions_match_mpmath(lb, ub):
    L = np.array([[1, 0], [0.6, 0.8]])
    found = ts.log_probability_gradient([0, 0], L=L, lower=lb, upper=ub)
    for slopes, name in ((found.mu, "mu"), (found.lower, "lb"), (found.upper, "ub")):
        for k, step in enumerate(1e-6 * np.eye(2)):
            box = {"mu": np.zeros(2), "L": L, "lb": np.array(lb, float), "ub": np.array(ub, float)}
            up, down = (exact.log_rectangle(**box | {name: box[name] + sign * step}) for sign in (1, -1))
            assert slopes[0, k] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", BOXES)
def test_on_fixed_points_the_gradient_is_the_values_own(name):
    (lower, upper), rng = np.array(BOXES[name], float)[:, None], np.random.default_rng(0)
    shift = rng.normal(size=(4, 4))
    moves = [(shift + shift.T)[None] / 10, *rng.normal(size=(3, 1, 4))]
    moves[3] = np.where(lower == upper, moves[2], moves[3])

    def at(t):
        return on_fixed_points(
            16, Boxes(*(x + t * move for x, move in zip((SIGMA, MU, lower, upper), moves)))
        )

    found = at(0.0)[1]
    slope = sum((g * move).sum() for g, move in zip((found.cov, found.mean, found.lower, found.upper), moves))
    assert slope == pytest.approx((at(1e-5)[0] - at(-1e-5)[0])[0] / 2e-5, rel=2e-6, abs=1e-6)


def test_linear_constraints():
    D = np.array([[1, -1, 0, 0], [0, 1, 1, 1.0]])
    found, inner = (
        ts.log_probability_gradient(MU, SIGMA, D=D, lower=0),
        ts.log_probability_gradient(D @ MU, D @ SIGMA @ D.T, lower=0),
    )
    np.testing.assert_allclose(found.mu, inner.mu @ D, atol=1e-9)
    np.testing.assert_allclose(found.Sigma, D.T @ inner.Sigma @ D, atol=1e-9)
    np.testing.assert_allclose(found.lower, inner.lower)


@pytest.mark.parametrize("D", [None, [[1, -1, 0], [0, 1, 1]]])
def test_a_sigma_for_each_row_and_leading_axes(D):
    rng = np.random.default_rng(0)
    mu, Sigma = (
        rng.normal(size=(2, 1, 3)) + np.array([0, 4])[:, None, None],
        np.array([k * random_correlation(3, k) for k in (1, 2, 3)]),
    )
    given = {"lower": -1, "D": D, "seed": 1}
    found, slopes = (
        ts.log_probability_rows(mu, Sigma, **given),
        ts.log_probability_gradient(mu, L=np.linalg.cholesky(Sigma), **given),
    )
    draws = ts.rvs_rows(mu, precision=np.linalg.inv(Sigma), size=4000, **given)
    assert (found.value.shape, slopes.Sigma.shape, draws.shape) == ((2, 3), (2, 3, 3, 3), (4000, 2, 3, 3))
    for i, j in np.ndindex(2, 3):
        dist = ts.TruncatedMVN(mu[i, 0], Sigma[j], lower=-1, D=D)
        assert found.value[i, j] == pytest.approx(dist.log_probability(seed=1).value, abs=6e-3)
        assert slopes.value[i, j] == pytest.approx(found.value[i, j], abs=6e-3)
        np.testing.assert_allclose(draws[:, i, j].mean(axis=0), dist.mean(), atol=5.5 * (3 / 4000) ** 0.5)
    Sigma[1, 0, 0] = 0.0
    with pytest.raises(ValueError, match=r"Sigma\[1\] is not"):
        ts.log_probability_rows(mu, Sigma, **given)


def test_the_error_covers_the_truth():
    found = ts.log_probability_gradient(np.zeros((2000, 5)), (np.eye(5) + 1) / 2, lower=0, seed=1)
    assert 0.92 < (np.abs(found.value + np.log(6)) < 2 * found.error).mean() < 0.98


def test_an_optimiser_reaches_the_six_cities_estimates():
    y, X = six_cities()
    box, above = {"lower": np.where(y, 0, -inf), "upper": np.where(y, inf, 0)}, np.triu_indices(4, 1)

    def loss(point):
        Omega = np.eye(4)
        Omega[above] = Omega.T[above] = point[4:]
        g = ts.log_probability_gradient(X @ point[:4], Omega, **box, seed=1)
        return -g.value.sum(), -np.append(np.einsum("nk,nkp->p", g.mu, X), 2 * g.Sigma.sum(0)[above])

    start, bounds = np.repeat([0, 0.5], [4, 6]), [(-2, 2)] * 4 + [(0.45, 0.75)] * 6
    found = optimize.minimize(loss, start, jac=True, bounds=bounds)
    expected = [-1.122, -0.078, 0.159, 0.037, 0.585, 0.524, 0.579, 0.687, 0.559, 0.631]
    np.testing.assert_allclose(found.x, expected, atol=0.003)
    assert found.fun == pytest.approx(794.74, abs=0.05)


def equicorrelated_slope(bound, dim, rho):
    """Of log P(all below `bound`) in one cell's bound, by quadrature over the common factor."""
    factor = np.linspace(-12, 12, 4801)
    weights = special.softmax(-0.5 * factor**2)
    gap = (bound - rho**0.5 * factor) / (1 - rho) ** 0.5
    density = np.exp(-0.5 * gap**2) / (2 * np.pi * (1 - rho)) ** 0.5
    return weights @ (density * special.ndtr(gap) ** (dim - 1)) / (weights @ special.ndtr(gap) ** dim)


@pytest.mark.parametrize(("dim", "rho"), [(3, 0.3), (6, 0.8), (20, 0.5)])
@pytest.mark.parametrize("bound", [2.5, 3.5, 8])
def test_slopes_near_probability_one(dim, rho, bound):
    Sigma, expected = (1 - rho) * np.eye(dim) + rho, equicorrelated_slope(bound, dim, rho)
    found = ts.log_probability_gradient(0, Sigma, upper=bound, seed=1)
    np.testing.assert_allclose([found.upper, -found.mu], expected, rtol=0.05)
    assert found.error < 1e-3 * -found.value
    smooth = smooth_log_probability(0, Sigma, -bound, inf, points=1024, gradients=True)
    np.testing.assert_allclose([smooth[1], -smooth[3]], expected, rtol=0.2)
    assert smooth[1].mean() == pytest.approx(expected, rel=0.01)
    assert smooth[0] == pytest.approx(found.value[0], rel=0.01, abs=0)


@pytest.mark.parametrize("reach", [1.2, 1.7, 1.85, 2.0, 4.0])
@pytest.mark.parametrize("observed", [False, True])
def test_the_adaptors_function_passes_smoothly_to_the_complement(reach, observed):
    rng, sd = np.random.default_rng(0), np.sqrt(np.diag(SIGMA))
    lower, upper = MU - reach * sd * [inf, 1, 1, inf], MU + reach * sd * [1, 1, inf, 1]
    moves = [*rng.normal(size=(1, 4)), ar1(4, -0.3), *rng.normal(size=(2, 4))]
    if observed:
        lower[0], upper[0], moves[3][0] = 0.5, 0.5, moves[2][0]

    def at(t):
        moved = (x + t * move for x, move in zip((MU, SIGMA, lower, upper), moves))
        return smooth_log_probability(*moved, points=32, gradients=True)

    value, *slopes = at(0.0)
    slope = sum((g * move).sum() for g, move in zip(slopes, moves))
    assert slope == pytest.approx((at(1e-5)[0] - at(-1e-5)[0]) / 2e-5, rel=1e-5)
    precise = ts.log_probability_rows(MU, SIGMA, lower=lower, upper=upper, density=True, rtol=1e-4, seed=1)
    assert value == pytest.approx(precise.value[0], abs=0.02)

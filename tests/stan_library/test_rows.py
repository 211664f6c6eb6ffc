"""Probits, sds by cell, Student-t rows and factors, each against the plain censored forms or SciPy."""

import numpy as np
import pytest
from numpy import inf
from scipy import integrate, special, stats

from tests.stan_library.engines import Rejected
from tests.stan_library.test_fast import random_rows

pytestmark = pytest.mark.cmdstan
RNG = np.random.default_rng(0)
L3 = np.linalg.cholesky([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
MU = RNG.normal(size=(4, 3)) * [[1], [1], [1], [40]]
Z = RNG.normal(size=(4, 2))


def assert_gradient(probe, function, element, names, step=1e-5, **given):
    """Against central differences, in a random direction for each argument."""
    gradient = probe(function, element, **given)[1]
    for name in names:
        at = np.asarray(given[name], float)
        direction = np.random.default_rng(1).normal(size=at.shape) * np.isfinite(at) * (at != 0)
        ahead, behind = (
            probe(function, element, **given | {name: at + each * direction})[0] for each in (step, -step)
        )
        assert (gradient[name] * direction).sum() == pytest.approx(
            (ahead - behind) / (2 * step), rel=1e-4, abs=1e-4
        ), name


def packed(z, lb, ub):
    """The order that the manual gives: by columns, with single bounds, then intervals, then missing cells."""
    kind = np.select([lb == ub, np.isinf(lb) & np.isinf(ub), np.isinf(ub - lb)], [0, 3, 1], 2)
    return np.array(
        [each for k in range(z.shape[1]) for own in (1, 2, 3) for each in z[kind[:, k] == own, k]]
    )


@pytest.mark.parametrize("ordered", [False, True])
def test_probits_are_censored_rows(extras, ordered):
    y = np.array([[1, 0, 1], [-1, 1, 0], [0, -1, -1], [1, 0, 0]])
    given = {"y": y, "mu": MU, "L": L3}
    lb, ub = np.where(y == 1, 0, -inf), np.where(y == 0, 0, inf)
    if ordered:
        y = np.array([[1, 2, 3], [-1, 1, 2], [3, -1, -1], [2, 2, 1]])
        cutpoints = np.array([[-0.5, 0.7], [0.1, inf], [-1, 2]])
        edges = np.pad(cutpoints, ((0, 0), (1, 1)), constant_values=(-inf, inf))
        lb, ub = np.where(y < 0, -inf, edges[range(3), y - 1]), edges[range(3), y]
        given |= {"y": y, "D": cutpoints}
    name = "tmvn_ordered_probit" if ordered else "tmvn_probit"
    rows = {"mu": MU, "L": L3, "lb": lb, "ub": ub}
    assert extras(f"{name}_lpmf", **given)[0] == pytest.approx(
        extras.values("tmvn_censored_log_lik", 4, **rows).sum()
    )
    expected = extras.values("tmvn_censored_log_weight", 4, z=packed(Z, lb, ub), **rows)
    np.testing.assert_allclose(extras.values(f"{name}_log_weight", 4, z=Z, **given), expected)
    names = ["mu", "L", *["D"] * ordered]
    assert_gradient(extras, f"{name}_lpmf", 0, names, **given)
    for row in (1, 3):
        assert_gradient(extras, f"{name}_log_weight", row, ["z", *names], z=Z, **given)
    with pytest.raises(Rejected, match="row 2 of y is"):
        extras(f"{name}_lpmf", **given | {"y": np.where(y == -1, 7, y)})


def test_one_probit_far_into_the_tails(extras):
    mu = np.append([-300, -35, -9, 9, 35, 300], np.linspace(-4, 4, 37))
    hazards = np.exp(stats.norm.logpdf(mu) - special.log_ndtr(mu))
    for element in range(len(mu)):
        value, gradient = extras("tmvn_log_Phi", element, mu=mu)
        assert (value, gradient["mu"][element]) == pytest.approx(
            (special.log_ndtr(mu[element]), hazards[element]), rel=1e-9, abs=1e-14
        )
    y = np.arange(len(mu)) % 3 - 1
    value, gradient = extras("tmvn_bernoulli_probit_lpmf", y=y, mu=mu)
    signed = (2 * y - 1) * mu
    assert value == pytest.approx(special.log_ndtr(signed)[y >= 0].sum(), rel=1e-12)
    slopes = (2 * y - 1) * np.exp(stats.norm.logpdf(signed) - special.log_ndtr(signed)) * (y >= 0)
    np.testing.assert_allclose(gradient["mu"], slopes, rtol=1e-9, atol=1e-14)


def some_rows(K=3):
    rows = random_rows(3, 7, K, depths=(1, 1, 30), widths=(0, 0.5, inf, inf))
    return rows, np.random.default_rng(2).normal(size=(7, K))


def test_a_slice_of_the_rows_keeps_its_weights(extras):
    rows, z = some_rows()
    for chosen in (slice(0, 7), slice(2, 5)):
        bounds = {name: rows[name][chosen] for name in ("lb", "ub")}
        expected = packed(z[chosen, :2], **bounds)
        np.testing.assert_array_equal(
            extras.values("tmvn_latent_slice", len(expected), z=z[chosen, :2], **bounds), expected
        )


def test_an_sd_for_each_cell(extras):
    rows, z = some_rows()
    sd = np.exp(np.random.default_rng(3).normal(0, 0.5, (7, 3)))
    bounds = rows["lb"], rows["ub"]
    leading = {"z": packed(z[:, :2], *bounds), "D": sd}
    whole = extras.values("tmvn_scaled_censored_transform", 28, z=packed(z, *bounds), D=sd, **rows).reshape(
        7, 4
    )
    assert ((bounds[0] <= whole[:, :3]) & (whole[:, :3] <= bounds[1])).all()
    for n in range(7):
        own = {name: rows[name][n : n + 1] for name in ("mu", "lb", "ub")} | {"L": sd[n, :, None] * rows["L"]}
        weight = extras("tmvn_censored_log_weight", z=packed(z[n : n + 1, :2], own["lb"], own["ub"]), **own)[
            0
        ]
        assert extras("tmvn_scaled_censored_log_weight", n, **leading, **rows)[0] == pytest.approx(
            weight, rel=1e-8
        )
        assert whole[n, 3] == pytest.approx(weight, rel=1e-8)
        expected = extras("tmvn_censored_log_lik", **own)[0]
        assert extras("tmvn_scaled_censored_log_lik", n, D=sd, **rows)[0] == pytest.approx(expected, rel=1e-7)
        assert_gradient(extras, "tmvn_scaled_censored_log_weight", n, ["z", "mu", "D"], **leading, **rows)
        assert_gradient(extras, "tmvn_scaled_censored_log_lik", n, ["mu", "D"], D=sd, **rows)
    with pytest.raises(Rejected, match=r"sd\[2, ?3\] is 0"):
        extras("tmvn_scaled_censored_log_lik", D=sd * (np.arange(21).reshape(7, 3) != 5), **rows)


@pytest.mark.parametrize("limit", [0.5, 200])
def test_student_rows_in_both_forms(extras, limit):
    """One cell is observed and one censored, so only the mixing variable is latent."""
    nu, L = 4.0, np.array([[1.5, 0], [0.6, 0.8]])
    rows = {"nu": nu, "mu": [[0.2, -0.1]], "L": L, "lb": [[1.1, limit]], "ub": [[1.1, inf]]}
    density = stats.multivariate_t([0.2, -0.1], L @ L.T, df=nu).pdf
    exact = np.log(integrate.quad(lambda y: density([1.1, y]), limit, inf, epsabs=0, epsrel=1e-10)[0])
    assert extras("tmvt_censored_log_lik", **rows)[0] == pytest.approx(exact, abs=1e-6)
    grid = np.arange(-30, 8, 0.25)
    weights = [extras("tmvt_censored_log_weight", z=[each], **rows)[0] for each in grid]
    assert special.logsumexp(weights + stats.norm.logpdf(grid), b=0.25) == pytest.approx(exact, abs=1e-6)
    completed = extras.values("tmvt_censored_transform", 3, z=[0.3, grid[110]], **rows)
    assert completed[0] == 1.1 and completed[1] > limit and completed[2] == pytest.approx(weights[110])
    assert_gradient(extras, "tmvt_censored_log_lik", 0, ["nu", "mu", "L"], **rows)
    assert_gradient(extras, "tmvt_censored_log_weight", 0, ["z", "nu", "mu", "L"], z=[-1.2], **rows)


@pytest.mark.parametrize("rho", [None, 0.6, -0.2])
def test_factors_and_one_correlation_need_no_matrix(extras, rho):
    rows, z = some_rows(5)
    sd = np.linspace(0.5, 2, 5)
    loadings = np.random.default_rng(4).normal(size=(5, 2))
    rows["z"] = packed(z[:, :4], rows["lb"], rows["ub"])
    function, given, names = "tmvn_factor_log_weight", rows | {"L": loadings, "D": sd}, ["L"]
    covariance = loadings @ loadings.T + np.diag(sd**2)
    if rho is not None:
        function, given, names = "tmvn_exchangeable_log_weight", rows | {"nu": rho, "D": sd}, ["nu"]
        covariance = np.where(np.eye(5), 1, rho) * np.outer(sd, sd)
    expected = extras.values("tmvn_censored_log_weight", 7, **rows | {"L": np.linalg.cholesky(covariance)})
    np.testing.assert_allclose(extras.values(function, 7, **given), expected, rtol=1e-8)
    for row in range(7):
        assert_gradient(extras, function, row, ["z", "mu", "D", *names], **given)


@pytest.mark.parametrize("shift", [0, -30])
def test_the_cdfs_are_shares_of_the_box(extras, shift):
    box = {"mu": np.array([0.2, -0.1]) + shift, "L": L3[:2, :2], "lb": [0, -inf], "ub": [inf, 1]}
    y = [0.1, 0.5]

    def log_probability(**bounds):
        return extras("tmvn_censored_log_lik", **box | bounds)[0]

    for function, corner in (("tmvn_lcdf", {"ub": y}), ("tmvn_lccdf", {"lb": y})):
        assert extras(function, z=y, **box)[0] == pytest.approx(log_probability(**corner) - log_probability())
        assert_gradient(extras, function, 0, ["z", "mu", "L"], 1e-4, z=y, **box)
    assert extras("tmvn_lcdf", z=[-1, 0], **box)[0] == -inf
    assert extras("tmvn_lcdf", z=[inf, 5], **box)[0] == pytest.approx(0, abs=1e-9)


def test_a_number_of_points_gives_each_row_its_row_points(extras):
    given = {"mu": np.zeros((3, 4)), "L": np.linalg.cholesky(np.eye(4) + 1), "lb": np.zeros((3, 4))}
    gaps = extras.values("tmvn_row_points", 3, points=50, ub=np.full((3, 4), inf), **given)
    np.testing.assert_allclose(gaps, 0, atol=1e-9)


def test_one_outcomes_bounds_and_likelihoods(extras):
    found = extras.values("tmvn_probit_bounds", 6, y=[0, 1, -1])
    np.testing.assert_array_equal(found, [-inf, 0, 0, inf, -inf, inf])
    found = extras.values("tmvn_ordered_bounds", 8, y=[1, 2, 3, -1], D=[-1, 2])
    np.testing.assert_array_equal(found, [-inf, -1, -1, 2, 2, inf, -inf, inf])
    found = extras.values(
        "tmvn_censored_bounds", 10, y=[0, -1, 1, 2, 0], lb=[1, 2, 300, 4, np.nan], ub=[0, 0, 0, 5, 0]
    )
    np.testing.assert_array_equal(found, [1, 1, -inf, 2, 300, inf, 4, 5, -inf, inf])
    given = {"mu": np.ones(5), "nu": 2, "lb": found[::2], "ub": found[1::2]}
    law = stats.norm(1, 2)
    expected = [law.logpdf(1), law.logcdf(2), law.logsf(300), np.log(law.cdf(5) - law.cdf(4)), 0]
    np.testing.assert_allclose(extras.values("tmvn_interval_log_lik", 5, **given), expected, atol=1e-12)
    for element in range(4):
        assert_gradient(extras, "tmvn_interval_log_lik", element, ["mu", "nu"], **given)

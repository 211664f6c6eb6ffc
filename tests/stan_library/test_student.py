import mpmath as mp
import numpy as np
import pytest
from numpy import inf
from scipy import special, stats

import tmvn_stan as ts
from tests.reference import CASES, arguments
from tests.stan_library import exact
from tests.stan_library.engines import Rejected
from tests.stan_library.test_probability import BOX, L3, factor

STUDENT_BOXES = [name for name, case in CASES.items() if {"D", "df"} & set(case["problem"]) == {"df"}]


def log_mass(nu, lb, ub):
    def beyond(x):
        half = mp.betainc(nu / 2, 0.5, 0, nu / (nu + mp.mpf(x) ** 2), regularized=True) / 2
        return half if x >= 0 else 1 - half

    return float(mp.log(beyond(lb) - beyond(ub) if ub > 0 else beyond(-ub) - beyond(-lb)))


@pytest.mark.parametrize("nu", [0.05, 0.5, 1, 3, 30, 400])
@pytest.mark.parametrize(
    ("lb", "ub"),
    [(0, inf), (-inf, -40), (9, 9.5), (2, 2 + 1e-7), (-1, 1), (1e6, inf), (-1e6, 1e6), (-inf, inf)],
)
def test_one_dimension_is_exact(stan, nu, lb, ub):
    value, gradient = stan("tmvt_log_probability", nu=nu, mu=[0.0], L=[[1.0]], lb=[lb], ub=[ub])
    exact.assert_close(value, log_mass(nu, lb, ub), 1e-8)
    step = 1e-5 * nu
    slope = (log_mass(nu + step, lb, ub) - log_mass(nu - step, lb, ub)) / (2 * step)
    exact.assert_close(gradient["nu"], slope, 1e-6)
    assert all(np.isfinite(part).all() for part in gradient.values())


def test_it_nears_the_normal(stan):
    given = {"mu": [0.0], "L": [[1.0]], "lb": [9], "ub": [inf], "nu": 1e13}
    assert stan("tmvt_log_probability", **given)[0] == pytest.approx(special.log_ndtr(-9), abs=1e-8)
    assert stan("tmvt_lpdf", z=[9.1], **given)[0] == pytest.approx(
        stats.truncnorm(9, inf).logpdf(9.1), abs=1e-8
    )


@pytest.mark.parametrize("nu", [0.3, 4, 1000])
@pytest.mark.parametrize("rho", [-0.99, 0, 0.5])
def test_an_orthant_at_the_centre_has_the_normals_probability(stan, nu, rho):
    value = stan("tmvt_log_probability", nu=nu, mu=[0.0, 0.0], L=factor(rho), lb=[0, 0], ub=[inf, inf])[0]
    assert value == pytest.approx(np.log(0.25 + np.arcsin(rho) / (2 * np.pi)), abs=1e-8)


@pytest.mark.parametrize("name", STUDENT_BOXES)
def test_reference_cases(stan, name):
    case = arguments(name)
    box = {"mu": case["mu"], "L": np.linalg.cholesky(case["Sigma"]), "lb": case["lower"], "ub": case["upper"]}
    value = stan("tmvt_log_probability", points=1024, nu=case["df"], **box)[0]
    assert value == pytest.approx(CASES[name]["log_probability"], abs=1e-6 if len(case["mu"]) <= 2 else 0.02)


@pytest.mark.parametrize(("nu", "lb"), [(4, [0, 0, 0]), (0.7, [0, -inf, 2.6]), (50, [40, 40, 40])])
def test_three_dimensions_are_right_and_differentiable(stan, nu, lb):
    given = BOX | {"lb": lb, "ub": [inf, 300, inf], "nu": nu}
    dist = ts.TruncatedMVT(mu=BOX["mu"], L=L3, lower=lb, upper=given["ub"], df=nu)
    expected = dist.log_probability(seed=1, rtol=1e-3).value
    assert stan("tmvt_log_probability", points=512, **given)[0] == pytest.approx(expected, abs=0.01)
    exact.assert_gradient_matches_differences(stan, "tmvt_log_probability", 0, 1e-5, **given)


def test_the_density_is_normalised(stan):
    given = BOX | {"nu": 3.5}
    y = np.array([0.4, -1, 0.1])
    law = stats.multivariate_t(BOX["mu"], L3 @ L3.T, 3.5)
    expected = law.logpdf(y) - stan("tmvt_log_probability", **given)[0]
    assert stan("tmvt_lpdf", z=y, **given)[0] == pytest.approx(expected, rel=1e-12)
    assert stan("tmvt_lpdf", z=-y, **given)[0] == -inf
    exact.assert_gradient_matches_differences(stan, "tmvt_lpdf", 0, z=y, **given)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nu": 0}, "nu is 0"),
        ({"nu": inf}, "nu is inf"),
        ({"ub": [-1, 1, 2]}, r"lb\[1,1\] is 0"),
        ({"z": [1.0]}, "y has size 1"),
        ({"z": [1, np.nan, 1]}, r"y\[1,2\] is -?nan"),
    ],
)
def test_bad_arguments_are_named(stan, change, message):
    with pytest.raises(Rejected, match=message):
        stan("tmvt_lpdf", **BOX | {"z": [0.4, -1, 0.1], "nu": 3} | change)

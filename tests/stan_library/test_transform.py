import numpy as np
import pytest
from numpy import inf, nan
from scipy import stats

from tests.stan_library import exact
from tests.stan_library.engines import Rejected, jacobian_probe

L3 = [[2, 0, 0], [0.5, 1, 0], [-1, 0.3, 0.4]]
BOX = {"z": [0.3, -1.2, 0.7], "mu": [0.1, -0.2, 0.3], "L": L3, "lb": [0, -inf, -1], "ub": [inf, 0.5, 2]}
DEPTHS = [0, 0.4, 3.9, 4.9, 5.1, 8.3, 21, 22, 29.9, 30.1, 31.5, 37.6, 100, 300]


def assert_exact(stan, given):
    values, slopes = exact.derivatives(exact.transform, given)
    for element, expected in enumerate(values):
        value, gradient = stan("tmvn_transform", element, **given)
        exact.assert_close(value, expected, 1e-8, f"element {element} of {given}")
        assert all(np.isfinite(part).all() for part in gradient.values()), given
        for (name, index), slope in slopes.items():
            exact.assert_close(
                gradient[name][index], slope[element], 1e-8, f"d {element} / d {name}{index} of {given}"
            )


@pytest.mark.parametrize("width", [inf, 5, 0.5, 0.031, 0.029, 3e-3, 1.1e-4, 1e-5, 1e-7])
def test_one_coordinate_matches_mpmath_in_both_tails(stan, width):
    for depth in DEPTHS:
        for z in (-6.0, -3.9, 0.0, 1.3, 3.9, 9.0):
            for lb, ub in ((depth, depth + width), (-depth - width, -depth), (-depth, width - depth)):
                assert_exact(stan, {"z": [z], "mu": [0.0], "L": [[1.0]], "lb": [lb], "ub": [ub]})


@pytest.mark.parametrize("z", [-300.0, -40.0, 40.0, 300.0])
@pytest.mark.parametrize(
    ("lb", "ub"), [(-inf, inf), (1, inf), (-inf, 300), (-300, inf), (-2, 3), (5, 5.000001)]
)
def test_a_far_base_variable(stan, z, lb, ub):
    assert_exact(stan, {"z": [z], "mu": [0.2], "L": [[1.5]], "lb": [lb], "ub": [ub]})


@pytest.mark.parametrize("seed", range(12))
def test_random_boxes_match_mpmath(stan, seed):
    rng = np.random.default_rng(seed)
    lb = rng.normal(size=3) * rng.choice([1, 10, 100], 3)
    ub = lb + rng.choice([1e-7, 1e-3, 1, inf], 3)
    lb[rng.random(3) < 0.3] = -inf
    assert_exact(stan, {"z": rng.normal(size=3), "mu": rng.normal(size=3), "L": L3, "lb": lb, "ub": ub})


def pushed_density(stan, function, given):
    """The variate, and the log density that NUTS gives to it and to any extra base variable."""
    size, bases = len(given["mu"]), len(given["z"])
    results = [stan(function, element, **given) for element in range(size + 1)]
    jacobian = np.array([gradient["z"][:size] for _, gradient in results[:size]])
    log_density = stats.norm.logpdf(given["z"]).sum() + results[-1][0] - np.linalg.slogdet(jacobian)[1]
    assert bases - size in (0, 1)
    return np.array([value for value, _ in results[:size]]), log_density


@pytest.mark.parametrize("D", [None, [[1, 1, 0], [0, 1, -1], [2, 0, 1]], [[1, -1, 2]]])
@pytest.mark.parametrize("nu", [None, 0.7, 5.0, 2000.0])
def test_each_transform_gives_the_density_cut_to_its_region(stan, D, nu):
    given = BOX | ({"D": D, "lb": BOX["lb"][: len(D)], "ub": BOX["ub"][: len(D)]} if D else {})
    given |= {"nu": nu, "z": [*BOX["z"], 0.6]} if nu else {}
    function = f"tmv{'t' if nu else 'n'}{'_linear' if D else ''}_transform"
    y, log_density = pushed_density(stan, function, given)
    values = np.dot(D, y) if D else y
    assert (values > given["lb"]).all() and (values < given["ub"]).all()
    mixing = np.exp(0.6 / np.sqrt(2 * nu)) if nu else 1
    expected = stats.multivariate_normal(BOX["mu"], np.dot(L3, np.transpose(L3)) / mixing**2).logpdf(y)
    if nu:
        expected += stats.chi(nu, scale=nu**-0.5).logpdf(mixing) + np.log(mixing / np.sqrt(2 * nu))
    assert log_density == pytest.approx(expected, abs=1e-9)
    for element in (1, 3):
        exact.assert_gradient_matches_differences(stan, function, element, **given)


def test_make_stuff_is_the_papers(stan):
    mu, b, s, u = np.array(BOX["mu"]), [0.5, nan, 0.2], [1, 0, -1], [0.3, 0.9, 0.6]
    z, d = np.zeros(3), np.ones(3)
    for k in range(3):
        u_star = stats.norm.cdf((b[k] - mu[k] - np.dot(L3[k], z)) / L3[k][k])
        d[k] = {1: 1 - u_star, 0: 1, -1: u_star}[s[k]]
        z[k] = stats.norm.ppf(d[k] * u[k] + (u_star if s[k] == 1 else 0))
    given = {"z": u, "mu": mu, "L": L3, "lb": b, "ub": s}
    np.testing.assert_allclose(stan.values("make_stuff", 6, **given), [*z, *d], rtol=1e-12)
    exact.assert_gradient_matches_differences(stan, "make_stuff", 2, skip=("ub",), **given)


def test_make_stuff_starts_at_a_lower_bound_of_ten(stan):
    z, d = stan.values("make_stuff", 2, z=[0.5], mu=[0], L=[[1]], lb=[10], ub=[1])
    assert (z, d) == pytest.approx((stats.truncnorm(10, inf).median(), stats.norm.sf(10)), rel=1e-9)


BOXED = [
    "tmvn_transform",
    "tmvt_transform",
    "tmvn_linear_transform",
    "tmvt_linear_transform",
    "tmvn_prior_transform",
]


@pytest.mark.parametrize("function", [*BOXED, "tmvn_log_probability", "tmvn_lpdf", "tmvn_array_lpdf"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": [0, nan, 0]}, r"mu\[(1,)?2\] is"),
        ({"L": np.eye(2)}, "L is 2 by 2"),
        ({"L": np.transpose(L3)}, "L must be lower triangular"),
        ({"L": np.diag([1, 0, 1])}, r"L\[2, 2\] is 0"),
        ({"L": [[1, 0, 0], [nan, 1, 0], [0, 0, 1]]}, "L must be finite"),
        ({"lb": [0, 0]}, "lb has size 2"),
        ({"ub": [9]}, "ub has size 1"),
        ({"lb": [0, 1, -1]}, r"lb\[2\] is 1 but must be below ub\[2\]"),
        ({"ub": [inf, 0.5, nan]}, r"ub\[3\]"),
    ],
)
def test_bad_arguments_are_named(stan, function, change, message):
    z = [*BOX["z"], 0.1] if function.startswith("tmvt") else BOX["z"]
    with pytest.raises(Rejected, match=message):
        stan(function, **BOX | {"z": z, "D": np.eye(3), "nu": 4} | change)


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        *((function, {"z": [0, 0]}, "z has size 2") for function in BOXED),
        ("tmvn_transform", {"z": [0, nan, 0]}, r"z\[2\] is"),
        ("tmvt_transform", {"nu": 0}, "nu is 0"),
        ("tmvt_linear_transform", {"nu": nan}, "nu is"),
        ("tmvn_linear_transform", {"D": [[1, 0, 0], [0, 1, 0], [0, 0, 0]]}, "row 3 of D is zero"),
        ("tmvn_linear_transform", {"D": np.eye(2)}, "D is 2 by 2"),
        ("tmvn_lpdf", {"z": [0, 0]}, "y has size 2"),
        ("tmvn_lpdf", {"z": [0, 0, nan]}, r"y\[1,3\] is -?nan"),
        ("make_stuff", {"z": [0.5] * 3, "lb": [0] * 3, "ub": [1, 0.5, 1]}, r"s\[2\] is 0.5"),
        ("make_stuff", {"z": [0.5, 2, 0.5], "lb": [0] * 3, "ub": [1] * 3}, r"u\[2\] is 2"),
        ("make_stuff", {"z": [0.5] * 3, "lb": [nan, 0, 0], "ub": [1] * 3}, r"b\[1\] is"),
        ("make_stuff", {"z": [0.5] * 3, "lb": [0], "ub": [1] * 3}, "b has size 1"),
    ],
)
def test_each_functions_own_arguments_are_named(stan, function, change, message):
    with pytest.raises(Rejected, match=message):
        stan(function, **BOX | {"D": np.eye(3)} | change)


@pytest.mark.tooling
def test_the_jacobian_form_adds_the_log_determinant(tmp_path):
    probe = jacobian_probe(tmp_path)
    for lb, ub in ((BOX["lb"], BOX["ub"]), ([50.0, -inf, 1], [inf, inf, 1.001])):
        given = {"at": BOX["z"], "lb": np.array(lb, float), "ub": np.array(ub, float)}
        rows = [probe.target(element=element, **given)[1] for element in (1, 2, 3)]
        assert probe.target(element=0, **given)[0] == pytest.approx(np.linalg.slogdet(rows)[1], abs=1e-7)
    probe.close()

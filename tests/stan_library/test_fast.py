"""The C++ path against pure Stan and mpmath. The other files here run their own tables on both."""

import numpy as np
import pytest
from numpy import inf, nan

import tmvn_stan as ts
from tests.stan_library import exact
from tests.stan_library.engines import Rejected, source_of
from tmvn_stan._stan.fast import with_declarations

pytestmark = pytest.mark.cmdstan
ROWWISE = ("tmvn_censored_log_weight", "tmvn_censored_transform", "tmvn_censored_log_lik")


def random_rows(seed, N, K, depths=(1, 1, 3, 300), widths=(0, 1e-7, 1e-2, 1, 5, inf, inf, inf)):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(K, K + 2))
    lb = rng.normal(size=(N, K)) * rng.choice(depths, (N, 1))
    ub, flip = lb + rng.choice(widths, (N, K)), rng.random((N, K)) < 0.5
    lb[np.isinf(ub) & (rng.random((N, K)) < 0.15)] = -inf
    lb, ub = np.where(flip, -ub, lb), np.where(flip, -lb, ub)
    return {"mu": rng.normal(size=(N, K)), "L": np.linalg.cholesky(root @ root.T / K), "lb": lb, "ub": ub}


def with_base(function, given, spread=1.5):
    latent = given["lb"] < given["ub"]
    size = latent[:, : -1 if function == "tmvn_censored_log_weight" else None].sum()
    return given | {"z": spread * np.random.default_rng(0).normal(size=size)}


def slope_in(name, gradient, given):
    """An observed cell's bounds can only move together."""
    if name in ("lb", "ub"):
        return np.where(given["lb"] == given["ub"], gradient["lb"] + gradient["ub"], gradient[name])
    return np.tril(gradient[name]) if name == "L" else gradient[name]


def assert_alike(found, expected, given, tolerance=1e-7, names=("z", "mu", "L", "lb", "ub")):
    exact.assert_close(found[0], expected[0], 1e-9, "value")
    for name in set(names) & set(given):
        one, other = (slope_in(name, each[1], given) for each in (found, expected))
        atol = tolerance * max(1, np.abs(other).max(initial=0))
        np.testing.assert_allclose(one, other, rtol=0, atol=atol, equal_nan=False, err_msg=name)


@pytest.mark.parametrize("function", ROWWISE)
@pytest.mark.parametrize(("N", "K"), [(1, 1), (5, 2), (33, 3), (70, 6)])
def test_rows_of_every_kind_agree(probes, function, N, K):
    given = with_base(function, random_rows(N, N, K))
    width = K + 1 if function == "tmvn_censored_transform" else 1
    for element in np.random.default_rng(1).permutation(N * width)[:70]:
        found, expected = (probes(engine)(function, element, 37, **given) for engine in ("g++", "pure"))
        assert_alike(found, expected, given, 1e-5 if function == "tmvn_censored_log_lik" else 1e-7)


@pytest.mark.parametrize("points", [1, 8, 100])
def test_probabilities_agree(probes, points):
    for seed in range(60):
        given = random_rows(seed, 1, 3 + seed % 5, depths=(1,), widths=(1, 4, inf, inf))
        found, expected = (
            probes(engine)("tmvn_log_probability", points=points, **given) for engine in ("g++", "pure")
        )
        assert_alike(found, expected, given, 1e-5)


@pytest.mark.parametrize(("function", "N", "K"), [("on own points", 5, 35), ("on chosen points", 40, 5)])
def test_the_rows_own_points_agree(probes, function, N, K):
    given = random_rows(K, N, K, depths=(1,), widths=(1, inf, inf))
    for element in (0, N - 1):
        found, expected = (probes(engine)(function, element, 37, **given) for engine in ("g++", "pure"))
        assert_alike(found, expected, given, 1e-5)


def test_a_lone_row_is_not_taken_for_the_one_before(probes):
    given = random_rows(0, 1, 3, depths=(1,), widths=(1,))
    for name in (*given, "mu", "mu"):
        given[name] = given[name] * 1.01
        found, expected = (probes(engine)("on own points", **given) for engine in ("g++", "pure"))
        assert_alike(found, expected, given, 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_latent_row_matches_mpmath(stan, seed):
    given = random_rows(seed, 1, 3)
    latent = given["lb"][0] < given["ub"][0]
    z = np.array([0.4, -5.5, 1.3])
    row = {name: value if name == "L" else value[0] for name, value in given.items()} | {"z": z}
    values, slopes = exact.derivatives(
        exact.transform, row, skip=lambda name, at: name[1:] == "b" and not latent[at]
    )
    for element, expected in enumerate(values):
        value, gradient = stan("tmvn_censored_transform", element, z=z[latent], **given)
        exact.assert_close(value, expected, 1e-8)
        gradient = {name: part if name in ("L", "z") else part[0] for name, part in gradient.items()}
        gradient["z"] = np.bincount(np.flatnonzero(latent), gradient["z"], 3)
        for (name, index), slope in slopes.items():
            exact.assert_close(gradient[name][index], slope[element], 1e-7, f"{name}{index} of {given}")


@pytest.mark.parametrize("function", [*ROWWISE, "tmvn_transform", "tmvn_log_probability"])
def test_bad_input_gets_the_same_message(probes, function):
    good = with_base(function, random_rows(1, 3 if function in ROWWISE else 1, 3, widths=(1, inf)))
    rejections = 0
    for name, value in good.items():
        spoilt = [
            np.where(np.arange(value.size).reshape(value.shape) == 1, bad, value)
            for bad in (nan, inf, -inf, 1e3)
        ]
        for bad in (*spoilt, -value, value[..., :-1]):
            outcomes = []
            for engine in ("g++", "pure"):
                try:
                    outcomes.append(np.isfinite(probes(engine)(function, **good | {name: bad})[0]))
                except Rejected as error:
                    outcomes.append(str(error).replace("Exception: ", "").partition(" (in ")[0])
            assert outcomes[0] == outcomes[1]
            rejections += isinstance(outcomes[0], str)
    assert rejections > 15


@pytest.mark.tooling
@pytest.mark.parametrize(
    "function",
    ["tmvn_transform", "tmvn_log_probability", "tmvn_censored_log_weight", "tmvn_censored_log_lik"],
)
def test_each_argument_as_data_on_threads_with_clang(probes, function):
    mixed = probes("clang", source_of("mixed.stan"))
    given = with_base(function, random_rows(3, 5 if function in ROWWISE else 1, 4, (1,), (1, inf)))
    expected = probes("pure")(function, **given)
    for only, names in enumerate([(), ("z",), ("mu",), ("L",), ("lb",), ("ub",), (), tuple(given)]):
        found = mixed(function, only=only, **given)
        assert_alike(found, expected, given, 1e-5, names)
        assert not any(found[1][name].any() for name in set(given) - set(names))
    ends = [mixed(function, only=6, nu=0.9 + step, **given) for step in (-1e-6, 0, 1e-6)]
    assert ends[1][1]["nu"] == pytest.approx((ends[2][0] - ends[0][0]) / 2e-6, abs=1e-5)


def test_declarations_keep_line_numbers_and_leave_an_edited_function():
    source = ts.stan_source()
    assert with_declarations(source).count("\n") == source.count("\n")
    assert "vector lb, vector ub);\n\n" in with_declarations(source)
    assert "total = 1 + sum(x)" in with_declarations(source.replace("total = sum(x)", "total = 1 + sum(x)"))

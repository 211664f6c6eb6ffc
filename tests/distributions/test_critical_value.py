"""Critical values against closed forms, tables and R's, and the coverage of their errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from benchmarks.critical import dunnett, tukey
from benchmarks.problems import ar1, equicorrelated, kernel, random_correlation


def assert_within_error(found, expected, slack=0.0):
    assert abs(found.value - expected) <= 4.5 * found.error + slack


@pytest.mark.parametrize("probability", [1e-12, 1e-3, 0.5, 0.95, 1 - 1e-6, 1 - 1e-12])
@pytest.mark.parametrize("dim", [1, 2, 3, 40])
def test_independent_coordinates_have_sidaks_bound(probability, dim):
    Sigma = np.diag(np.geomspace(1e-6, 1e6, dim))
    each = probability ** (1 / dim)
    tail = -np.expm1(np.log(probability) / dim)
    both = -special.ndtri(tail / 2) if each > 0.5 else 2**0.5 * special.erfinv(each)
    one = -special.ndtri(tail) if each > 0.5 else special.ndtri(each)
    for name, expected in (("both", both), ("lower", one), ("upper", -one)):
        found = ts.critical_value(Sigma, probability, tail=name)
        assert abs(found.value - expected) <= found.error + 1e-13 * abs(expected)
        assert found.error < 2e-6 * max(abs(expected), name != "both")


@pytest.mark.parametrize(
    ("treatments", "df", "probability", "tail", "tabulated"),
    [(3, 20, 0.95, "both", 2.54), (9, 5, 0.99, "both", 5.89), (5, None, 0.95, "lower", 2.23)],
)
def test_dunnetts_tables(treatments, df, probability, tail, tabulated):
    found = ts.critical_value(dunnett(np.full(treatments + 1, 7)), probability, tail=tail, df=df)
    assert found.value == pytest.approx(tabulated, abs=0.005)
    assert found.method.startswith("quadrature")


@pytest.mark.parametrize(
    ("groups", "df", "probability"), [(3, 10, 0.95), (5, 12, 0.99), (8, np.inf, 0.9), (4, 3, 0.5)]
)
def test_tukeys_test_has_the_studentised_range(groups, df, probability):
    found = ts.critical_value(tukey(groups), probability, df=df, rtol=1e-3, seed=1)
    assert_within_error(found, stats.studentized_range.ppf(probability, groups, df) / 2**0.5, 1e-7)
    assert found.error <= 1e-3 * found.value


@pytest.mark.parametrize("df", [np.inf, 3.0])
@pytest.mark.parametrize("probability", [1e-12, 0.3, 1 - 1e-12])
@pytest.mark.parametrize("Sigma", [random_correlation(5), equicorrelated(30, 0.99), ar1(12, -0.8)])
def test_the_bound_has_its_probability(Sigma, probability, df):
    found = ts.critical_value(Sigma, probability, tail="lower", df=df, rtol=1e-3, seed=1)
    step = 6 * found.error + 1e-9 * abs(found.value)
    below, above = (
        ts.TruncatedMVT(0, Sigma, df, upper=found.value + each).log_probability(rtol=5e-4, seed=2)
        for each in (-step, step)
    )
    assert below.value - 4 * below.error < np.log(probability) < above.value + 4 * above.error


@pytest.mark.long
@pytest.mark.parametrize(("groups", "probability"), [(4, 0.95), (6, 0.8)])
def test_the_error_covers(groups, probability):
    truth = stats.studentized_range.ppf(probability, groups, 15) / 2**0.5
    found = [ts.critical_value(tukey(groups), probability, df=15, rtol=2e-3, seed=s) for s in range(100)]
    scores = np.array([(each.value - truth) / each.error for each in found])
    assert np.sqrt(np.mean(scores**2)) < 1.3
    assert np.abs(scores).max() < 4.5


def test_a_band_for_a_fitted_line_lies_under_scheffes():
    x = np.tan(np.linspace(-1.56, 1.56, 200))
    design = np.column_stack([np.ones(200), x])
    found = ts.critical_value(design @ design.T, df=10)
    assert 0 < np.sqrt(2 * stats.f.ppf(0.95, 2, 10)) - found.value < 1e-3


def test_copies_opposites_constants_and_labels():
    one = stats.norm.ppf(0.975)
    assert_within_error(ts.critical_value(np.ones((4, 4))), one)
    assert_within_error(ts.critical_value([[1, -1], [-1, 1]], tail="lower"), one)
    assert_within_error(ts.critical_value([[1, -1], [-1, 1]], 1e-6, tail="lower"), stats.norm.ppf(0.5 + 5e-7))
    assert_within_error(ts.critical_value(np.diag([0, 4.0])), one)
    Sigma = kernel(6, 0.5)
    expected = ts.critical_value(Sigma, rtol=1e-3, seed=1)
    assert (
        ts.critical_value(pd.DataFrame(Sigma, list("abcdef"), list("abcdef")), rtol=1e-3, seed=1) == expected
    )
    found = ts.critical_value(np.pad(Sigma, 1).astype(np.float32), rtol=1e-3, seed=2)
    assert_within_error(found, expected.value, 4 * expected.error)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probability": 95}, "probability must be a number above 0 and below 1"),
        ({"probability": 1e-200}, "at least 1e-100"),
        ({"tail": "two-sided"}, "tail must be one of both, lower, upper"),
        ({"df": 0}, "df must be"),
        ({"Sigma": np.zeros((2, 2))}, "Sigma is 0"),
        ({"Sigma": [[1, 2], [2, 1]]}, "not positive semi-definite"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ts.critical_value(**{"Sigma": np.eye(2)} | arguments)


@pytest.mark.parametrize("probability", [1e-30, 1e-8, 0.01, 0.95])
def test_one_tail_of_opposite_coordinates_is_both_tails_of_one(probability):
    found = ts.critical_value([[1, -1], [-1, 1]], probability, tail="lower", seed=1)
    assert found.value == pytest.approx(2**0.5 * special.erfinv(probability), rel=1e-3, abs=0)


def test_one_tail_of_deviations_from_a_mean():
    """Near 0 the region is an equilateral triangle, whose inscribed circle has the radius c."""
    found = ts.critical_value(np.eye(3) - 1 / 3, 1e-8, tail="lower", seed=1)
    assert found.value == pytest.approx((1e-8 * 2 * np.pi / 27**0.5) ** 0.5, rel=1e-3)

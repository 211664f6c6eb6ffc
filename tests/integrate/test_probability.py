import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from benchmarks.problems import UNSTRUCTURED, ar1, equicorrelated
from tests.reference import CASES, accuracy, distribution
from tmvn_stan._integrate.lattice import Lattice
from tmvn_stan._problem.form import Form
from tmvn_stan._running.progress import Monitor

WITH_PROBABILITY = [name for name, case in CASES.items() if "log_probability" in case]


def assert_within_errors(estimate, truth, slack=0.0):
    assert abs(estimate.value - truth) <= 4 * estimate.error + slack


@pytest.mark.parametrize("name", WITH_PROBABILITY)
@pytest.mark.parametrize("method", ["auto", "qmc"])
def test_reference_cases(name, method):
    estimate, truth = (
        distribution(name).log_probability(method=method, seed=1),
        CASES[name]["log_probability"],
    )
    assert estimate.error <= 1e-3
    assert_within_errors(estimate, truth, 1e-10 * abs(truth) + (1e-4 if name == "sliver" else 1e-8))


@pytest.mark.parametrize("name", ["goodrich", "free_coordinate", "student_tail", "triangle", "geweke_tail"])
@pytest.mark.parametrize("method", ["ghk", "rejection", "geweke"])
def test_the_methods_for_comparison(name, method):
    estimate = distribution(name).log_probability(method=method, rtol=0.02, seed=1)
    assert estimate.method == method
    assert_within_errors(
        estimate, CASES[name]["log_probability"], 0.01 if method == "geweke" else accuracy(name)
    )


def test_a_narrow_box_in_100_dimensions():
    dist = ts.TruncatedMVN(0, precision=equicorrelated(100, 0.5), lower=0.5, upper=1)
    assert_within_errors(dist.log_probability(seed=1), -1082.12545, 1e-5)


@pytest.mark.long
def test_the_orthant_in_1000_dimensions(by_points):
    estimate = ts.TruncatedMVN(0, equicorrelated(1000, 0.5), lower=0).probability(rtol=2.5e-3, seed=1)
    assert estimate.value == pytest.approx(1 / 1001, rel=0.01)
    assert estimate.error <= 2.5e-3 * estimate.value


@pytest.mark.parametrize(
    ("dim", "df", "rtol"),
    [(3, inf, 1e-3), (8, inf, 1e-3), (4, 2.5, 1e-3), (5, inf, 3e-6), (7, inf, 5e-5), (150, inf, 2e-2)],
)
def test_the_error_covers_the_truth_at_its_nominal_rate(dim, df, rtol, by_points):
    dist = ts.TruncatedMVT(0, equicorrelated(dim, 0.5), df, lower=0)
    estimates = [dist.log_probability(rtol=rtol, seed=seed) for seed in range(400)]
    z = np.abs([(each.value + np.log(dim + 1)) / each.error for each in estimates])
    for multiple in (1, 2, 3):
        covered, nominal = int((z < multiple).sum()), 2 * stats.norm.cdf(multiple) - 1
        # At a tight rtol the error is wary of having stopped early, and so covers more often.
        side = "two-sided" if rtol == 1e-3 else "less"
        assert stats.binomtest(covered, len(z), nominal, alternative=side).pvalue > 1e-4


@pytest.mark.parametrize("name", UNSTRUCTURED)
@pytest.mark.parametrize("df", [inf, 3.0])
def test_single_precision_stays_within_its_stated_bias(name, df):
    mean, cov, lower, upper = UNSTRUCTURED[name]()
    form = Form.box(mean, np.linalg.cholesky(cov), lower, upper, df)
    single, double = (Lattice(form, np.random.default_rng(1), Monitor(), finest) for finest in (1.0, 0.0))
    single.least_shifts = double.least_shifts
    assert single.single is not None
    assert double.single is None
    assert abs(single.refine(0)[0] - double.refine(0)[0]) < single.single_bias


@pytest.mark.parametrize("df", [0.01, 0.3, 1, 2.5, 400, 1e6, 1e14])
def test_any_degrees_of_freedom(df):
    for lower, upper in ((0.5, inf), (-1, 2), (30, inf)):
        expected = np.log(stats.t.sf(lower, df) - stats.t.sf(upper, df))
        assert ts.TruncatedMVT(0, 1, df, lower=lower, upper=upper).log_probability().value == pytest.approx(
            expected, abs=1e-8
        )
    assert ts.TruncatedMVT(0, equicorrelated(2, 0.5), df, lower=0).probability().value == pytest.approx(
        1 / 3, abs=1e-9
    )
    for method in ("auto", "qmc"):
        orthant = ts.TruncatedMVT(0, equicorrelated(5, 0.5), df, lower=0)
        assert_within_errors(orthant.log_probability(method=method, seed=1), -np.log(6))
    box = ts.TruncatedMVT(0, ar1(5, 0.5), df, lower=[-1, 0, 1, -inf, 2], upper=3)
    assert_within_errors(box.log_probability(method="qmc", seed=1), box.log_probability().value)


@given(st.integers(0, 10**6))
def test_the_pieces_of_a_polygon_add_up(seed):
    rng = np.random.default_rng(seed)
    D, middle = rng.normal(size=(rng.integers(3, 8), 2)), rng.normal(size=2) * rng.choice([1, 10, 100])
    lower, upper = (
        D @ middle - rng.choice([1e-3, 1, 5, inf], len(D)),
        D @ middle + rng.choice([1e-3, 1, inf], len(D)),
    )
    knife, family = (
        rng.normal(size=2),
        {"mu": [0, 0], "Sigma": ar1(2, rng.choice([0, 0.9, -0.999])), "df": rng.choice([inf, inf, 3])},
    )
    whole = ts.TruncatedMVT(**family, D=D, lower=lower, upper=upper).log_probability().value
    halves = [
        ts.TruncatedMVT(
            **family, D=[*D, side * knife], lower=[*lower, side * knife @ middle], upper=[*upper, inf]
        )
        .log_probability()
        .value
        for side in (1, -1)
    ]
    assert np.logaddexp(*halves) == pytest.approx(whole, abs=1e-8, rel=1e-10)


def test_a_polytope_far_in_the_tail():
    """The last row is implied by the others, but is the likeliest to be taken for a variable."""
    box = ts.TruncatedMVN(0, ar1(4, 0.3), lower=20).log_probability(seed=1, rtol=1e-4)
    estimate = ts.TruncatedMVN(
        0, ar1(4, 0.3), D=[*np.eye(4), np.ones(4)], lower=[20] * 4 + [80]
    ).log_probability(seed=1, rtol=3e-3)
    assert_within_errors(estimate, box.value, 4e-4)


def test_a_budget_that_ends_warns(by_points):
    with pytest.warns(ts.AccuracyWarning, match=r"above rtol=1e-07.*max_points"):
        assert (
            distribution("equicorrelated_30").log_probability(rtol=1e-7, max_points=5000, seed=1).error > 1e-7
        )
    with pytest.raises(RuntimeError, match=r"found the region.*method='auto'"):
        distribution("tail_9").log_probability(method="rejection", max_points=10_000, seed=1)


def test_regions_with_all_or_none_of_the_probability():
    assert ts.TruncatedMVT([0, 0], 1, 3).log_probability() == ts.Estimate(0, 0, "exact")
    with pytest.warns(ts.AccuracyWarning, match="equality has probability 0"):
        assert distribution("simplex").probability().value == 0


def test_a_seed_repeats(by_points):
    values = [distribution("random_walk_8").log_probability(seed=seed).value for seed in (1, 1, 2)]
    assert values[0] == values[1] != values[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"rtol": 0}, "rtol"), ({"method": "x"}, "method"), ({"max_points": -1}, "max_points")],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        distribution("goodrich").log_probability(**settings)

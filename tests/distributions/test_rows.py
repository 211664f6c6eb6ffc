import numpy as np
import pandas as pd
import pytest
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from benchmarks.problems import ar1, random_correlation
from tests.reference import CASES, accuracy, arguments, assert_matches_case, assert_moments

ROWWISE = [name for name in CASES if name not in ("triangle", "simplex", "rank_one")]
SIGMA = ar1(4, 0.7) * np.outer([1, 2, 0.5, 1], [1, 2, 0.5, 1])
MU = np.array([[0, 0, 0, 0], [5, -3, 1, 0], [-20, 0, 0, 3], [1, 1, 1, 1.0]])
LOWER = np.array([[0, 0, 0, 0], [-inf, 0, 0.5, -inf], [0, -inf, -inf, -1], [-inf] * 4])
UPPER = np.array([[inf] * 4, [0, 1, 0.5, inf], [inf, inf, inf, -1], [inf] * 4])


@pytest.mark.parametrize("name", ROWWISE)
def test_reference_cases(name):
    case = arguments(name)
    assert_matches_case(ts.rvs_rows(**case | {"mu": np.tile(case["mu"], (8000, 1))}, seed=1)[None], name)
    estimate, truth = ts.log_probability_rows(**case, seed=1), CASES[name]["log_probability"]
    assert estimate.value[0] == pytest.approx(truth, abs=4 * estimate.error[0] + accuracy(name) * abs(truth))


@pytest.mark.parametrize("df", [inf, 6, 1e8])
def test_each_row_is_its_own_problem(df):
    draws = ts.rvs_rows(MU, SIGMA, lower=LOWER, upper=UPPER, df=df, size=8000, seed=1)
    found = ts.log_probability_rows(MU, SIGMA, lower=LOWER, upper=UPPER, df=df, density=True, seed=1)
    for row, (mu, lower, upper) in enumerate(zip(MU, LOWER, UPPER)):
        dist, free = ts.TruncatedMVT(mu, SIGMA, df, lower=lower, upper=upper), lower < upper
        assert (draws[:, row, ~free] == lower[~free]).all()
        assert_moments(
            draws[None, :, row][..., free], dist.mean()[free], np.sqrt(np.diag(dist.cov()))[free], 0.01
        )
        joint = stats.multivariate_t(mu, SIGMA, df) if df < inf else stats.multivariate_normal(mu, SIGMA)
        expected = joint.logpdf(draws[0, row]) - dist.logpdf(draws[0, row])
        assert found.value[row] == pytest.approx(expected, abs=6e-3)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("df", [inf, 20])
def test_rows_that_rejection_and_tilting_share_have_the_right_law(df, size):
    draws = ts.rvs_rows(np.zeros((30_000, 1)), 1, lower=2.3, df=df, size=size, seed=1)
    for copy in draws:
        assert stats.kstest(stats.t.sf(copy.ravel(), df) / stats.t.sf(2.3, df), "uniform").pvalue > 1e-4


def test_an_observed_cell_has_probability_zero_unless_its_density_is_asked_for():
    with pytest.warns(ts.AccuracyWarning, match="density=True"):
        found = ts.log_probability_rows(MU, SIGMA, lower=LOWER, upper=UPPER, seed=1)
    np.testing.assert_array_equal(found.value[1:], [-inf, -inf, 0])


def test_rows_are_independent_and_cores_change_nothing():
    one, two = (ts.rvs_rows(np.zeros((50_000, 2)), 1, lower=0, seed=1, cores=cores) for cores in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert len(np.unique(one)) == one.size
    assert ts.rvs_rows(np.zeros((0, 2)), 1).shape == (0, 2)


def test_labels_align_rows_and_columns():
    mu, lower = (pd.DataFrame(a, list("wxyz"), list("abcd")) for a in (MU, LOWER))
    cov = pd.DataFrame(SIGMA, mu.columns, mu.columns)
    shuffled = ts.rvs_rows(mu, cov.iloc[::-1, ::-1], lower=lower.iloc[::-1, ::-1], seed=1)
    np.testing.assert_array_equal(shuffled, ts.rvs_rows(MU, SIGMA, lower=LOWER, seed=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower": LOWER[:3]}, "do not broadcast"),
        ({"lower": UPPER + 1}, r"lower\[0, 0\]"),
        ({"upper": np.ones((4, 3))}, "upper has shape"),
        ({"Sigma": np.ones((4, 4))}, "positive definite Sigma"),
        ({"D": np.ones((4, 4))}, "linearly independent"),
        ({"size": 10**10}, "past the limit"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        ts.rvs_rows(**{"mu": MU, "Sigma": SIGMA, "lower": LOWER, "upper": UPPER} | change)


def test_hopeless_rows_are_reported():
    mu = np.zeros((2, 400))
    mu[0] = 50
    with pytest.raises(RuntimeError, match="Row 1 accepts too few"):
        ts.rvs_rows(mu, random_correlation(400), lower=0, seed=1)
    with pytest.warns(ts.AccuracyWarning, match="row 0 first.*Raise max_points"):
        ts.log_probability_rows(MU[:1], SIGMA, lower=0, rtol=1e-8, max_points=1000, seed=1)

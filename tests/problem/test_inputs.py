import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan

import tmvn_stan as ts

SIGMA = np.array([[1, 0.5, 0.2], [0.5, 2, -0.6], [0.2, -0.6, 1]])
GOOD = {
    "mu": np.array([0.0, 1, 2]),
    "Sigma": SIGMA,
    "lower": np.array([0, -inf, 1]),
    "upper": np.array([inf, 1, 4]),
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": [0, 0]}, r"mu has shape \(2,\)"),
        ({"mu": [[0, 0, 0]]}, "mu has shape"),
        ({"mu": [0, nan, 0]}, r"mu\[1\] is NaN"),
        ({"mu": [0, inf, 0]}, r"mu\[1\] is infinite"),
        ({"mu": ["a", 0, 0]}, "mu must be real numbers"),
        ({"mu": [1j, 0, 0]}, "mu must be real numbers"),
        ({"mu": np.ma.masked_equal([0, 1, 2], 1)}, r"mu\[1\] is NaN"),
        ({"mu": None}, "mu is NaN"),
        ({"Sigma": [[1, 0], [0]]}, "Sigma must be real numbers in rows of equal length"),
        ({"Sigma": [1, 1, 1]}, "Sigma has shape"),
        ({"Sigma": np.ones((3, 2))}, "Sigma has shape"),
        ({"Sigma": np.zeros((0, 0))}, "Sigma has shape"),
        ({"Sigma": np.triu(SIGMA)}, r"not symmetric: Sigma\[0, 1\]"),
        ({"Sigma": np.triu(SIGMA) * 1e-20}, "not symmetric"),
        ({"Sigma": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "not positive semi-definite"),
        ({"Sigma": [[0, 0.1, 0], [0.1, 1, 0], [0, 0, 1]]}, "not positive semi-definite"),
        ({"Sigma": np.diag([1, -1, 1])}, r"Sigma\[1, 1\] is -1"),
        ({"Sigma": None}, "exactly one of"),
        ({"L": np.eye(3)}, "got Sigma and L"),
        ({"Sigma": None, "L": SIGMA}, r"lower triangular, but L\[0, 1\]"),
        ({"Sigma": None, "L": np.diag([1, 0, 1])}, r"L\[1, 1\] is 0"),
        ({"Sigma": None, "precision": np.ones((3, 3))}, "precision is singular"),
        ({"lower": [0, 2, 0]}, r"lower\[1\] is 2.0 and upper\[1\] is 1.0"),
        ({"lower": inf, "upper": inf}, r"lower\[0\] is inf"),
        ({"upper": [1, nan, 1]}, r"upper\[1\] is NaN. Use -inf or inf"),
        ({"lower": [0, 0]}, "lower has shape"),
        ({"D": np.eye(2)}, "D has shape"),
        ({"D": np.ones((2, 3))}, "to match the rows of D"),
        ({"Sigma": 1, "mu": np.zeros(20_000)}, "limit of 10,000"),
        ({"D": np.broadcast_to(1.0, (10**6, 3))}, "limit of 20,000"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        ts.TruncatedMVN(**GOOD | change)


@pytest.mark.parametrize("df", [0, -1, nan, None, "5", True, [5, 6]])
def test_bad_degrees_of_freedom(df):
    with pytest.raises(ValueError, match="df must be"):
        ts.TruncatedMVT(**GOOD, df=df)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"draws": 1.5}, "draws must be"),
        ({"draws": 10**12}, "past the limit"),
        ({"thin": 10**9}, "past the limit"),
        ({"chains": 0}, "chains must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"cores": 0}, "cores must be"),
        ({"seed": "x"}, "seed must be"),
        ({"executor": 4}, "executor must be"),
        ({"method": "metropolis"}, "method must be one of"),
        ({"scan": "random"}, "no option 'scan'.*belongs to method='gibbs'"),
        ({"method": "gibbs", "scan": "zigzag"}, "scan must be one of"),
        ({"method": "gibbs", "blocks": [[0, 1], [1]]}, "twice"),
        ({"method": "gibbs", "blocks": [[0, 7]]}, "neither a label nor a position"),
        ({"method": "gibbs", "blocks": [0, 1]}, "list of lists"),
        ({"method": "odg2", "alpha": 0}, "alpha must be"),
        ({"method": "hmc", "travel_time": 4}, "travel_time must be"),
        ({"method": "nuts", "engine": "jags"}, "engine must be one of"),
        ({"method": "nuts", "adapt_delta": 1}, "adapt_delta must be"),
        ({"method": "goodrich"}, "at most one bound a coordinate. Use one of auto, nuts"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        ts.TruncatedMVN(**GOOD).sample(**settings)


def test_signs():
    L = np.linalg.cholesky(SIGMA)
    signed = ts.TruncatedMVN.from_signs(GOOD["mu"], L, [0.5, nan, 1], [1, 0, -1])
    bounded = ts.TruncatedMVN(GOOD["mu"], L=L, lower=[0.5, -inf, -inf], upper=[inf, inf, 1])
    np.testing.assert_array_equal(signed.rvs(5, seed=1), bounded.rvs(5, seed=1))
    assert (ts.TruncatedMVT.from_signs(0, L, 2, 1, df=3).rvs(5) > 2).all()
    with pytest.raises(ValueError, match=r"s\[1\] is 2"):
        ts.TruncatedMVN.from_signs(0, L, 0, [1, 2, 0])
    with pytest.raises(ValueError, match=r"b\[0\] is NaN"):
        ts.TruncatedMVN.from_signs(0, L, nan, 1)


def test_the_three_spreads_agree():
    spreads = ({"Sigma": SIGMA}, {"L": np.linalg.cholesky(SIGMA)}, {"precision": np.linalg.inv(SIGMA)})
    draws = [ts.TruncatedMVN(GOOD["mu"], lower=0, **spread).rvs(20, seed=1) for spread in spreads]
    np.testing.assert_allclose(draws[1:], [draws[0]] * 2, rtol=1e-9)


def test_arguments_are_neither_changed_nor_kept():
    given = copy.deepcopy(GOOD)
    dist = ts.TruncatedMVN(**given)
    first = dist.sample(seed=1).draws
    dist.mode()[:] = dist.mean()[:] = 99
    for name, value in given.items():
        np.testing.assert_array_equal(value, GOOD[name])
        value[:] = nan
    np.testing.assert_array_equal(dist.sample(seed=1).draws, first)


def test_labels_align_every_argument_and_name_every_result():
    names, mixed = ["a", "b", "c"], ["c", "a", "b"]
    frame = pd.DataFrame(SIGMA, names, names)
    vectors = {key: pd.Series(GOOD[key], names) for key in ("mu", "lower", "upper")}
    vectors |= {key: vectors[key][mixed] for key in ("lower", "upper")}
    factor = pd.DataFrame(np.linalg.cholesky(frame.loc[mixed, mixed]), mixed, mixed)
    plain = ts.TruncatedMVN(**GOOD)
    for spread in ({"Sigma": frame.loc[mixed, names[::-1]]}, {"L": factor}):
        dist = ts.TruncatedMVN(**vectors, **spread)
        np.testing.assert_allclose(dist.rvs(5, seed=1), plain.rvs(5, seed=1))
    fit = dist.sample(seed=1)
    assert (
        list(fit.summary().index)
        == list(fit.to_frame())
        == list(dist.mean().index)
        == list(dist.cov())
        == names
    )
    assert list(fit.to_arviz().posterior["y_dim_0"].values) == names
    assert dist.logpdf(pd.Series([1, 0, 2], names)[mixed]) == pytest.approx(plain.logpdf([1, 0, 2]))
    D = pd.DataFrame([[1, -1, 0], [0, 0, 1]], ["gap", "own"], mixed)
    x = ts.TruncatedMVN(vectors["mu"], frame, D=D, lower=pd.Series({"own": -9, "gap": 5})).rvs(50, seed=1)
    assert (x[:, 2] - x[:, 0] > 5).all()
    with pytest.raises(ValueError, match=r"labels of lower.*lacks \['c'\] and adds \['d'\]"):
        ts.TruncatedMVN(0, frame, lower=pd.Series(0, ["a", "b", "d"]))
    with pytest.raises(ValueError, match="'a' names two"):
        ts.TruncatedMVN(pd.Series(0, ["a", "a", "b"]), SIGMA)


@pytest.mark.parametrize(
    ("size", "shape"), [(None, (3,)), (0, (0, 3)), (1, (1, 3)), ((2, 3), (2, 3, 3)), (200_001, (200_001, 3))]
)
def test_the_shape_of_rvs(size, shape):
    assert ts.TruncatedMVN(**GOOD).rvs(size).shape == shape


def test_distributions_and_fits_can_be_pickled():
    dist = ts.TruncatedMVT(**GOOD, df=4)
    fit = pickle.loads(pickle.dumps(dist.sample(seed=1)))
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(dist)).sample(seed=1).draws, fit.to_arviz().posterior["y"]
    )


def test_import_is_light_and_exports_only_what_it_lists():
    code = (
        "import sys, tmvn_stan; print(sorted({'numba', 'arviz', 'jax', 'pymc', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
    assert all(getattr(ts, name).__doc__ for name in ts.__all__)
    assert {name for name in vars(ts) if not name.startswith("_")} <= {*ts.__all__, "jax", "pymc"}


def test_the_models_load_without_the_slow_imports():
    code = (
        "import sys, tmvn_stan; tmvn_stan.fit_regression; print({'scipy.stats', 'arviz'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"

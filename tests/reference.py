"""The reference cases, and checks whose tolerance is the Monte Carlo error."""

import doctest
import json
from pathlib import Path

import numpy as np
import pandas as pd

import tmvn_stan as ts

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CASES = json.loads((DATA / "cases.json").read_text())
Z = 5.5  # a right sampler passes some thousands of such comparisons 999 times in 1,000


def arguments(name):
    return {key: np.array(value, dtype=float)[()] for key, value in CASES[name]["problem"].items()}


def distribution(name):
    given = arguments(name)
    return (ts.TruncatedMVT if "df" in given else ts.TruncatedMVN)(**given)


def accuracy(name):
    return 1e-4 if name == "sliver" else 1e-6


def assert_feasible(draws, lower, upper, D=None, **_):
    values, slack = (draws, 0) if D is None else (draws @ np.transpose(D), 1e-11)
    assert np.isfinite(draws).all()
    assert (values >= np.asarray(lower) - slack).all()
    assert (values <= np.asarray(upper) + slack).all()


def assert_mean(series, expected, slack=0.0):
    """`series` is (chain, draw, element). Errors come from batch means, apart from the package's own."""
    batches = np.concatenate(
        [[part.mean(axis=0) for part in np.array_split(c, 160 // len(series))] for c in series]
    )
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), Z * error + slack + 1e-12)


def assert_moments(draws, mean, sd, accuracy=1e-6):
    standard = (draws - np.asarray(mean)) / sd
    assert_mean(standard, 0, accuracy)
    assert_mean(standard**2, 1, 2 * accuracy)


def assert_matches_case(draws, name):
    assert_feasible(draws, **arguments(name))
    case = CASES[name]
    if "mean" in case:
        assert_moments(draws, case["mean"], case["sd"], accuracy(name))
    else:  # no tabulated moments, so the integrator, which has its own tests, stands in
        dist = distribution(name)
        assert_moments(draws, dist.mean(), np.sqrt(np.diag(dist.cov())), 0.01)


def assert_same_posterior(one, other):
    one, other = one.summary(), other.summary()
    for figure in ("mean", "sd"):
        error = np.hypot(one[f"mcse_{figure}"], other[f"mcse_{figure}"])
        np.testing.assert_array_less((one[figure] - other[figure]).abs(), Z * error)


def assert_example_runs(public):
    names = {"np": np, "pd": pd, "ts": ts, public.__name__: public}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0

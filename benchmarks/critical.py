"""`critical_value` beside mvtnorm's `qmvt` at its defaults. Ours is asked for the error that it reached."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from scipy import stats

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import print_header, print_row, run_r, timed

SEEDS, DF = 10, 30.0


def dunnett(sizes: Array) -> Array:
    """The covariance of each group's mean less the first's."""
    return np.diag(1 / sizes[1:]) + 1 / sizes[0]


def tukey(groups: int) -> Array:
    """The covariance of all differences among equal groups."""
    unit = np.eye(groups)
    contrasts = np.array([unit[i] - unit[j] for i, j in itertools.combinations(range(groups), 2)])
    return contrasts @ contrasts.T


def _own(cov: Array, rtol: float) -> Array:
    return np.array([ts.critical_value(cov, df=DF, rtol=rtol, seed=seed).value for seed in range(SEEDS)])


def _compare(name: str, cov: Array, truth: float) -> None:
    out = run_r("critical", 1200, cov=cov, df=DF, count=SEEDS)
    seconds = out[0] / SEEDS
    error = float(np.sqrt(np.mean(np.square(out[1:] - truth))))
    ours, our_seconds = timed(partial(_own, cov, error / truth), 3)
    our_error = float(np.sqrt(np.mean(np.square(ours - truth))))
    our_seconds /= SEEDS
    print_row(name, f"{truth:.4f}", error, 1e3 * seconds, our_error, 1e3 * our_seconds, seconds / our_seconds)


def main() -> None:
    print_header("test", "c", "qmvt's error", "its ms", "our error", "our ms", "speed-up")
    for sizes in ([10] * 4, [10] * 6, [20, *range(8, 18)]):
        cov = dunnett(np.array(sizes))
        _compare(f"Dunnett, {len(cov)} treatments", cov, ts.critical_value(cov, df=DF, rtol=1e-9).value)
    for groups in (4, 6, 10):
        truth = stats.studentized_range.ppf(0.95, groups, DF) / 2**0.5
        _compare(f"Tukey, {groups} groups", tukey(groups), truth)

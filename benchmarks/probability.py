"""`log_probability` beside SciPy and mvtnorm. Ours is asked for the error that each peer reached."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import PeerFailed, distribution, geometric_mean, print_header, print_row, run_r, timed
from .problems import STRUCTURED, UNSTRUCTURED, Box

POINTS, SEEDS, CAP = 50_000, 12, 120.0


def _scipy(box: Box) -> tuple[Array, float]:
    def once(seed: int) -> float:
        settings = {"maxpts": POINTS, "abseps": 1e-300, "releps": 0, "rng": seed, "allow_singular": True}
        return float(stats.multivariate_normal.cdf(box[3], box[0], box[1], lower_limit=box[2], **settings))

    values, seconds = timed(lambda: np.array([once(seed) for seed in range(SEEDS)]))
    return values, seconds / SEEDS


def _mvtnorm(box: Box) -> tuple[Array, float]:
    out = run_r(
        "probability", CAP, mean=box[0], cov=box[1], lower=box[2], upper=box[3], count=SEEDS, points=POINTS
    )
    return out[1:], out[0] / SEEDS


def _own(box: Box, rtol: float) -> tuple[Array, float]:
    def once(seed: int) -> float:
        return float(distribution(box).log_probability(rtol=rtol, seed=seed).value)

    values, seconds = timed(lambda: np.array([once(seed + 1) for seed in range(SEEDS)]))
    return values, seconds / SEEDS


def _error(log_values: Array, truth: float) -> float:
    return max(float(np.sqrt(np.mean(np.square(log_values - truth)))), 1e-10)


def _beside_peers(name: str, box: Box) -> float:
    """Prints a row, and returns the speed-up over the peer that we lead by least."""
    reference = partial(distribution(box).log_probability, seed=0)
    truth = timed(partial(reference, rtol=2e-3))[0].value
    rows: list[tuple[Any, ...]] = []
    for peer, run in (("SciPy", _scipy), ("mvtnorm", _mvtnorm)):
        try:
            values, seconds = run(box)
        except PeerFailed:
            continue
        if not (values > 0).all():
            continue
        spread = _error(np.log(values), np.log(values).mean())
        precise = truth if spread > 0.008 else timed(partial(reference, rtol=spread / 5))[0].value
        error = _error(np.log(values), precise)
        ours, our_seconds = _own(box, min(error, 0.05))
        rows.append(
            (seconds / our_seconds, peer, error, 1e3 * seconds, _error(ours, precise), 1e3 * our_seconds)
        )
    speed_up, *cells = min(rows or [(math.nan, "neither", *[math.nan] * 4)])
    print_row(name, f"{truth:.3f}", *cells, speed_up)
    return speed_up


def unstructured() -> None:
    print_header(
        "problem", "log-probability", "better peer", "its error", "its ms", "our error", "our ms", "speed-up"
    )
    speed_ups = [_beside_peers(name, make()) for name, make in UNSTRUCTURED.items()]
    print(f"\nGeometric mean: {geometric_mean(speed_ups):.3g}. Least: {np.nanmin(speed_ups):.3g}.")


def _to_eight_digits(box: Box, df: float) -> ts.Estimate:
    return ts.TruncatedMVT(box[0], box[1], df, lower=box[2], upper=box[3]).log_probability(rtol=1e-8)


def structured() -> None:
    print_header(
        "problem", "method", "log-probability", "ms", "ms for a Student-t", "SciPy's error", "its ms"
    )
    for name, make in STRUCTURED.items():
        box = make()
        found, seconds = timed(partial(_to_eight_digits, box, math.inf), 7)
        student_seconds = timed(partial(_to_eight_digits, box, 5.0), 7)[1]
        values, peer_seconds = _scipy(box)
        peer_error = _error(np.log(values), found.value) if (values > 0).all() else math.nan
        times = 1e3 * seconds, 1e3 * student_seconds
        print_row(name, found.method, f"{found.value:.3f}", *times, peer_error, 1e3 * peer_seconds)


def main() -> None:
    for name in ("lkj3", "lkj6"):  # the one-time compile and imports
        for rtol in (0.1, 1e-6):
            _own(UNSTRUCTURED[name](), rtol)
    _scipy(UNSTRUCTURED["lkj6"]())
    unstructured()
    structured()

"""`log_probability` beside SciPy and mvtnorm. Ours is asked for the error that each peer reached."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import stats

from tmvn_stan._base.types import Array

from .measure import PeerFailed, distribution, geometric_mean, print_header, print_row, run_r, timed
from .problems import PROBLEMS, Box

POINTS, SEEDS, CAP = 50_000, 8, 120.0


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


def main() -> None:
    for name in ("goodrich2", "ar20"):  # the one-time compile and imports
        _own(PROBLEMS[name](), 0.1), _scipy(PROBLEMS[name]())
    print_header(
        "problem", "log-probability", "peer", "its error", "its ms", "our error", "our ms", "speed-up"
    )
    speed_ups = []
    for name, make in PROBLEMS.items():
        box, ratios = make(), []
        reference = partial(distribution(box).log_probability, seed=0)
        truth = timed(partial(reference, rtol=2e-3))[0].value
        for peer, run in (("SciPy", _scipy), ("mvtnorm", _mvtnorm)):
            try:
                values, seconds = run(box)
                if not (values > 0).all():
                    raise PeerFailed("0 or NaN")
            except PeerFailed as failure:
                print_row(name, f"{truth:.3f}", peer, f"failed: {failure}", *[math.nan] * 4)
                continue
            spread = _error(np.log(values), np.log(values).mean())
            precise = truth if spread > 0.008 else timed(partial(reference, rtol=spread / 4))[0].value
            error = _error(np.log(values), precise)
            ours, our_seconds = _own(box, min(error, 0.05))
            ratios.append(seconds / our_seconds)
            print_row(
                name,
                f"{truth:.3f}",
                peer,
                error,
                1e3 * seconds,
                _error(ours, precise),
                1e3 * our_seconds,
                ratios[-1],
            )
        speed_ups.append(min(ratios, default=math.nan))
    print(f"\nGeometric mean of the speed-up over the better peer: {geometric_mean(speed_ups):.3g}")

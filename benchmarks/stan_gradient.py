"""The time of one gradient on `balanced`, at a posterior draw, in pure Stan and on the C++ path."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import tmvn_stan as ts
from tmvn_stan._stan.installation import quiet

from .measure import HERE, print_header, print_row, timed, timed_in_turn
from .workloads import probit


def _microseconds(model: Any, latent: bool) -> float:
    """With a tiny step each draw fills its tree, so two depths differ by a known number of gradients."""
    y, X = probit()
    data = {"N": 1000, "K": 8, "P": 3, "latent": int(latent), "X": X}
    data |= {"lb": np.where(y, 0, -np.inf), "ub": np.where(y, np.inf, 0)}
    fit = timed(partial(ts.fit_probit, y, X, method="gibbs", draws=100, seed=1))[0]
    start = {"beta": fit["beta"][0, -1], "L": np.linalg.cholesky(fit["Omega"][0, -1])}
    start["z"] = np.random.default_rng(0).normal(size=7000 * latent)
    fixed = {"iter_warmup": 0, "iter_sampling": 1, "adapt_engaged": False, "step_size": 1e-7, "inits": start}
    depth, run = 12 if latent else 7, partial(model.sample, data, 1, seed=1, show_progress=False, **fixed)
    with quiet():
        steps = [int(run(max_treedepth=each).method_variables()["n_leapfrog__"].sum()) for each in (1, depth)]
        short, long = timed_in_turn([partial(run, max_treedepth=each) for each in (1, depth)], 3)
    return 1e6 * (long - short) / (steps[1] - steps[0])


def main() -> None:
    models = [ts.compile_model(HERE / "gradient.stan", fast=fast) for fast in (False, True)]
    print_header("form", "pure Stan, µs", "C++ path, µs", "speed-up")
    for name, latent in (("latent", True), ("integrated, 32 points", False)):
        pure, fast = (_microseconds(model, latent) for model in models)
        print_row(name, pure, fast, pure / fast)

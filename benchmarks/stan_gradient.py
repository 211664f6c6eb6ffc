"""The time of one gradient, in pure Stan and on the C++ path: a probit's, and the README's model's."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import numpy as np

import tmvn_stan as ts

from .measure import HERE, print_header, print_row, timed
from .problems import ar1
from .stan_timing import gradient_microseconds
from .workloads import probit


def _microseconds(model: Any, latent: int) -> float:
    """`latent` is as in gradient.stan."""
    y, X = probit()
    data = {"N": 1000, "K": 8, "P": 3, "latent": latent, "X": X}
    data |= {"lb": np.where(y, 0, -np.inf), "ub": np.where(y, np.inf, 0)}
    fit = timed(partial(ts.fit_probit, y, X, method="gibbs", draws=100, seed=1))[0]
    start = {"beta": fit["beta"][0, -1], "L": np.linalg.cholesky(fit["Omega"][0, -1])}
    start["z"] = np.random.default_rng(0).normal(size=7000 * bool(latent))
    return gradient_microseconds(model, data, start, 12 if latent else 7)


def _readme_microseconds(fast: bool) -> float:
    found = re.findall(r"```stan\n(.*?)```", (HERE.parent / "README.md").read_text(encoding="utf-8"), re.S)
    Sigma = ar1(8, 0.9)
    y = ts.TruncatedMVN(-2, Sigma, lower=0).rvs(5000, seed=1)
    data = {"N": len(y), "K": 8, "y": y, "L": np.linalg.cholesky(Sigma)}
    return gradient_microseconds(ts.compile_model(found[0], fast=fast), data, {"mu": np.full(8, -2)}, 9)


def main() -> None:
    models = [ts.compile_model(HERE / "gradient.stan", fast=fast) for fast in (False, True)]
    print_header("form", "pure Stan, µs", "C++ path, µs", "speed-up")
    for name, latent in (("latent", 1), ("integrated, 32 points", 0)):
        pure, fast = (_microseconds(model, latent) for model in models)
        print_row(name, pure, fast, pure / fast)
    pure, fast = map(_readme_microseconds, (False, True))
    print_row("the README's model", pure, fast, pure / fast)
    print(
        f"\nWithout its call of the library, the latent program takes {_microseconds(models[1], 2):.0f} µs."
    )

"""`nuts` beside `goodrich` and the plain program, on CmdStan, by least bulk ESS per second."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from cmdstanpy import CmdStanModel

from tmvn_stan._stan.compiler import cached_executable
from tmvn_stan._stan.installation import quiet

from .measure import HERE, distribution, geometric_mean, least_ess, print_header, print_row, timed
from .problems import PROBLEMS, Box

CAP = 20.0  # seconds for each chain of the plain program
CHAINS, DRAWS = 4, 1000


def _own(box: Box, method: str) -> tuple[float, float]:
    """ESS per second, and the percentage of divergences."""
    try:
        fit, seconds = timed(
            lambda: distribution(box).sample(DRAWS, method, engine="cmdstan", seed=1, cores=1)
        )
    except (ValueError, RuntimeError):
        return math.nan, math.nan
    return least_ess(fit.draws) / seconds, 100 * float(fit.to_arviz().sample_stats["diverging"].mean())


def _plain(box: Box) -> tuple[float, bool]:
    """ESS per second. Past the cap it is an upper bound, which credits every draw as independent."""
    data: dict[str, Any] = {
        "K": len(box[0]),
        "mu": box[0],
        "L": np.linalg.cholesky(box[1]),
        "lb": box[2],
        "ub": box[3],
    }
    model = CmdStanModel(exe_file=str(cached_executable(HERE / "plain.stan")))

    def chain(seed: int) -> Any:
        return model.sample(
            data, chains=1, seed=seed, show_progress=False, sig_figs=17, timeout=CAP
        ).stan_variable("y")

    try:
        with quiet():
            draws, seconds = timed(lambda: np.array([chain(seed + 1) for seed in range(CHAINS)]))
    except TimeoutError:
        return DRAWS / CAP, True
    return least_ess(draws) / seconds, False


def main() -> None:
    for method in ("nuts", "goodrich"):  # the one-time compile
        _own(PROBLEMS["goodrich2"](), method)
    print_header(
        "problem",
        "nuts",
        "goodrich",
        "plain",
        "nuts / goodrich",
        "nuts / plain",
        "nuts divergent, %",
        "goodrich divergent, %",
    )
    ratios = []
    for name, make in PROBLEMS.items():
        box = make()
        if len(box[0]) <= 100:
            (nuts, divergent), (goodrich, also), (plain, capped) = (
                _own(box, "nuts"),
                _own(box, "goodrich"),
                _plain(box),
            )
            ratios.append((nuts / goodrich, nuts / plain))
            against = (f"under {plain:.0f}", f"over {nuts / plain:.3g}") if capped else (plain, nuts / plain)
            print_row(name, nuts, goodrich, against[0], nuts / goodrich, against[1], divergent, also)
    print_row("geometric mean", "", "", "", *map(geometric_mean, zip(*ratios)), "", "")

"""Coverage at the default priors and fixed true values: `python -m benchmarks.coverage [SIMULATIONS [WORD]]`.

Calibration draws the truth from the prior, so it cannot see a default that does not suit the data.
WORD picks the cases whose name holds it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.types import Array, Rng

from .measure import print_header, print_row
from .workloads import MAPPED_RANGE, mapped

SAMPLING: dict[str, Any] = {"method": "gibbs", "chains": 2, "cores": 1, "progress": False}
Simulation = tuple[ts.Fit, dict[str, float]]  # with the true values, by the fit's names


def _line(rng: Rng, rows: int, slope: float) -> tuple[Array, Array]:
    x = rng.normal(size=rows)
    return x, slope * x + rng.normal(size=rows)


def censored(
    rng: Rng, rows: int, share: float, side: int = 1, unit: float = 1, origin: float = 0
) -> Simulation:
    """Below a limit if `side` is 1, and above one if it is -1."""
    x, latent = _line(rng, rows, 0.5)
    limit = special.ndtri(share) * np.hypot(1, 0.5)
    values = origin + unit * side * np.maximum(latent, limit)
    marks = np.where(latent < limit, "<" if side > 0 else ">", "")
    table = {"y": [f"{mark}{value!r}" for mark, value in zip(marks, values.tolist())], "x": x / unit}
    fit = ts.fit_regression("y ~ x", table, seed=rng, **SAMPLING)
    return fit, dict(zip(fit.names, (origin, side * 0.5 * unit**2, unit)))


def truncated(rng: Rng, rows: int, depth: float) -> Simulation:
    X = np.column_stack([np.ones(rows), np.arange(rows) % 2])
    y = ts.truncated_normal(lower=depth, mu=X @ [0, 0.5], seed=rng)
    fit = ts.fit_truncated(y, X, lower=depth, seed=rng, draws=500, thin=1, **SAMPLING)
    return fit, dict(zip(fit.names, (0, 0.5, 1)))


def binary(rng: Rng, rows: int, intercept: float, slope: float) -> Simulation:
    x, latent = _line(rng, rows, slope)
    fit = ts.fit_regression("y ~ x", {"y": intercept + latent > 0, "x": x}, seed=rng, **SAMPLING)
    return fit, dict(zip(fit.names, (intercept, slope)))


def ordinal(rng: Rng, rows: int, slope: float) -> Simulation:
    x, latent = _line(rng, rows, slope)
    gap = np.hypot(1, slope)
    grade = pd.cut(latent, [-np.inf, -gap, 0, gap, np.inf], labels=list("abcd"))
    fit = ts.fit_regression("y ~ x", {"y": grade, "x": x}, seed=rng, **SAMPLING)
    return fit, dict(zip(fit.names, (gap, slope, gap, 2 * gap)))


def visits(rng: Rng, subjects: int, occasions: int, rho: float, is_binary: bool = False) -> Simulation:
    subject, visit = np.indices((subjects, occasions)).reshape(2, -1)
    errors = rho**0.5 * rng.normal(size=subjects)[subject] + (1 - rho) ** 0.5 * rng.normal(size=len(visit))
    latent = 0.3 * (subject % 2) + errors
    table = {"y": latent > 0 if is_binary else latent, "arm": subject % 2, "subject": subject, "visit": visit}
    sampling: dict[str, Any] = {**SAMPLING, "draws": 500, "thin": 2 if is_binary else 1}
    fit = ts.fit_regression("y ~ arm", table, subject="subject", occasion="visit", seed=rng, **sampling)
    return fit, {"beta[Intercept]": 0, "beta[arm]": 0.3, "Omega[0, 1]": rho}


def groups(rng: Rng, levels: int, size: int, sd: float, is_binary: bool) -> Simulation:
    """Half of the levels are treated."""
    level = np.repeat(np.arange(levels), size)
    latent = 0.3 * (level % 2) + rng.normal(0, sd, levels)[level] + rng.normal(size=len(level))
    table = {"y": latent > 0 if is_binary else latent, "arm": level % 2, "g": level}
    fit = ts.fit_regression("y ~ arm + (1 | g)", table, seed=rng, **SAMPLING)
    return fit, {"beta[Intercept, y]": 0, "beta[arm, y]": 0.3, "sd_g[Intercept, y]": sd}


def nested(rng: Rng, levels: int, outer_sd: float, inner_sd: float) -> Simulation:
    """Laid out as nlme's Machines: each level tries three treatments, three times."""
    level, treatment, _ = np.indices((levels, 3, 3)).reshape(3, -1)
    effects = rng.normal(0, outer_sd, levels)[level] + rng.normal(0, inner_sd, (levels, 3))[level, treatment]
    table = {"y": 7 * treatment + effects + rng.normal(size=len(level)), "g": level, "arm": treatment}
    fit = ts.fit_regression("y ~ C(arm) + (1 | g/arm)", table, seed=rng, **SAMPLING)
    truth = {"beta[Intercept, y]": 0, "beta[C(arm)[T.1], y]": 7, "sigma[y]": 1}
    return fit, truth | {"sd_g[Intercept, y]": outer_sd, "sd_g:arm[Intercept, y]": inner_sd}


def slopes(rng: Rng, levels: int, sd: float) -> Simulation:
    """On ten calendar years."""
    level, step = np.indices((levels, 10)).reshape(2, -1)
    y = rng.normal(size=levels)[level] + rng.normal(0.2, sd, levels)[level] * (step - 4.5)
    table = {"y": y + rng.normal(size=len(y)), "year": 2011 + step, "g": level}
    fit = ts.fit_regression("y ~ year + (year | g)", table, seed=rng, **SAMPLING)
    return fit, {"beta[year, y]": 0.2, "sd_g[year, y]": sd, "sigma[y]": 1}


def series(rng: Rng, subjects: int, length: int, rho: float, correlation: str, is_binary: bool) -> Simulation:
    """With a trend."""
    subject, time = np.indices((subjects, length)).reshape(2, -1)
    lags = np.abs(np.subtract.outer(range(length), range(length)))
    Omega = rho ** (lags if correlation == "ar1" else lags.clip(0, 1))
    latent = 0.5 * time / length + rng.multivariate_normal(np.zeros(length), Omega, subjects).ravel()
    table = {"y": latent > 0 if is_binary else latent, "x": time / length, "id": subject, "t": time}
    model: dict[str, Any] = {"subject": "id", "occasion": "t", "correlation": correlation}
    fit = ts.fit_regression("y ~ x", table, seed=rng, **model, **SAMPLING)
    return fit, {"beta[Intercept]": 0, "beta[x]": 0.5, "rho": rho} | ({} if is_binary else {"sigma[y]": 1})


def field(rng: Rng, left: str, shift: float) -> Simulation:
    """On 300 sites."""
    table = mapped(300, shift, rng)
    sampling: dict[str, Any] = SAMPLING | {"draws": 400, "thin": 2}
    fit = ts.fit_regression(f"{left} ~ x + gp(east, north)", table, seed=rng, **sampling)
    truth = {"sd_gp": 1.5, "range_gp": MAPPED_RANGE}
    return fit, dict(zip(fit.names, (shift, 0.5))) | truth


CASES: dict[str, Callable[[Rng], Simulation]] = {
    **{
        f"{share:.0%} censored {word}, {rows:,} rows": partial(censored, rows=rows, share=share, side=side)
        for rows, share, side, word in (
            (50, 0.5, 1, "below"),
            (100, 0.9, -1, "above"),
            (1000, 0.95, 1, "below"),
            (1000, 0.98, -1, "above"),
            (300, 0.99, 1, "below"),
            (2000, 0.99, 1, "below"),
            (2000, 0.99, -1, "above"),
        )
    },
    "90% censored, in units of 1e-9": partial(censored, rows=300, share=0.9, unit=1e-9),
    "90% censored, in units of 1e6 about 1e9": partial(censored, rows=300, share=0.9, unit=1e6, origin=1e9),
    "truncated at the mean, 200 rows": partial(truncated, rows=200, depth=0),
    "truncated 2 sds out, 2,000 rows": partial(truncated, rows=2000, depth=2),
    "binary, 1% events, 1,000 rows": partial(binary, rows=1000, intercept=-2.6, slope=0.5),
    "binary, 0.1% events, 5,000 rows": partial(binary, rows=5000, intercept=-3.45, slope=0.5),
    "binary, slope 3, 200 rows": partial(binary, rows=200, intercept=0, slope=3),
    "binary, slope 10, 500 rows": partial(binary, rows=500, intercept=0, slope=10),
    "ordinal, slope 1, 100 rows": partial(ordinal, rows=100, slope=1),
    "ordinal, slope 5, 300 rows": partial(ordinal, rows=300, slope=5),
    **{
        f"{subjects} subjects by {occasions} occasions at {rho}{', binary' * is_binary}": partial(
            visits, subjects=subjects, occasions=occasions, rho=rho, is_binary=is_binary
        )
        for subjects, occasions, rho, is_binary in (
            (40, 4, 0.6, False),
            (100, 4, 0.6, False),
            (100, 8, 0.2, False),
            (100, 8, 0.6, False),
            (400, 8, 0.6, False),
            (40, 20, 0.6, False),
            (200, 4, 0.6, True),
            (100, 8, 0.6, True),
        )
    },
    **{
        f"{levels} groups of {size} with an sd of {sd}{', binary' * is_binary}": partial(
            groups, levels=levels, size=size, sd=sd, is_binary=is_binary
        )
        for levels, size, sd, is_binary in (
            (4, 20, 0.5, False),
            (8, 20, 0.5, True),
            (30, 10, 0.1, False),
            (30, 10, 0.1, True),
            (30, 10, 3, False),
            (100, 2, 1, True),
            (100, 5, 3, True),
        )
    },
    "6 groups with 3 nested in each, sds of 5 and 4": partial(nested, levels=6, outer_sd=5, inner_sd=4),
    "6 groups with 3 nested in each, sds of 1 and 1": partial(nested, levels=6, outer_sd=1, inner_sd=1),
    "6 groups with slopes on the year": partial(slopes, levels=6, sd=0.2),
    **{
        f"{subjects} series of {length}, {correlation} at {rho}{', binary' * is_binary}": partial(
            series, subjects=subjects, length=length, rho=rho, correlation=correlation, is_binary=is_binary
        )
        for subjects, length, rho, correlation, is_binary in (
            (1, 100, 0.9, "ar1", False),
            (20, 6, -0.5, "ar1", False),
            (40, 6, 0.8, "ar1", True),
            (10, 5, 0.6, "exchangeable", False),
        )
    },
    "field, binary": partial(field, left="y", shift=0),
    "field, binary, 5% events": partial(field, left="y", shift=-3),
    "field, 85% censored": partial(field, left="censored(latent, lower=0)", shift=-1.94),
}


def outcome(case: str, seed: int) -> tuple[bool, list[bool]]:
    """Whether the fit warned of its priors, and whether each 95% interval covers."""
    with collecting_warnings():
        fit, truth = CASES[case](np.random.default_rng([seed, *case.encode()]))
    low, high = np.quantile(fit.draws, (0.025, 0.975), axis=(0, 1))
    covers = [
        low[fit.names.index(name)] < value < high[fit.names.index(name)] for name, value in truth.items()
    ]
    return any("default" in message for message in fit.warnings), covers


def main(simulations: int, word: str) -> None:
    print_header("case", "fits that warn", "least coverage", "least share covered or warned")
    with ProcessPoolExecutor() as pool:
        for case in (name for name in CASES if word in name):
            results = list(pool.map(partial(outcome, case), range(simulations)))
            warned = np.array([each[0] for each in results])
            covers = np.array([each[1] for each in results])
            print_row(
                case, warned.mean(), covers.mean(axis=0).min(), (covers | warned[:, None]).mean(axis=0).min()
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, "".join(sys.argv[2:]))

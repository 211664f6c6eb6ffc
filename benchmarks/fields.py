"""`gp()` beside PyMC's HSGP and GPBoost; its time and memory; and the cost of Vecchia's approximation."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import in_new_process, least_ess, print_header, print_row, timed
from .workloads import MAPPED_RANGE, mapped, matern

_FORMULA = "y ~ x + gp(east, north)"


def own_speed(table: pd.DataFrame, formula: str = _FORMULA, **sampling: Any) -> tuple[float, float]:
    """The least ESS over the coefficients and the kernel, and the processor seconds."""
    timed(partial(ts.fit_regression, formula, table.head(50), draws=10, warmup=10, chains=1, thin=1))
    start = time.process_time()
    fit, _ = timed(partial(ts.fit_regression, formula, table, cores=1, seed=1, **sampling))
    seconds = time.process_time() - start
    return least_ess(fit.draws[..., :5]), seconds


def hsgp_speed(table: pd.DataFrame) -> tuple[float, float, int]:
    """The same for 400 basis functions, at our priors and without the compile; and the divergences."""
    import nutpie
    import pymc as pm

    priors = ts.stan_program(_FORMULA, table).data
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, priors["beta_scale"][:, 0])
        sd = pm.HalfNormal("sd", priors["sd_gp_scale"][0])
        reach = pm.LogNormal("reach", priors["range_gp_loc"][0], priors["range_gp_scale"][0])
        basis = pm.gp.HSGP(m=[20, 20], c=1.6, cov_func=sd**2 * pm.gp.cov.Matern32(2, ls=reach))
        field = basis.prior("field", X=table[["east", "north"]].to_numpy())
        chance = pm.math.invprobit(beta[0] + beta[1] * table["x"].to_numpy() + field)
        pm.Bernoulli("y", chance, observed=table["y"].to_numpy())
    compiled = nutpie.compile_pymc_model(model)
    start = time.process_time()
    trace = nutpie.sample(compiled, chains=2, cores=1, target_accept=0.9, seed=1, progress_bar=False)
    seconds = time.process_time() - start
    draws = np.dstack([trace.posterior[name].values for name in ("beta", "sd", "reach")])
    return least_ess(draws), seconds, int(trace.sample_stats["diverging"].sum())


def gpboost_seconds(table: pd.DataFrame) -> float:
    """For its estimates by Laplace's approximation, with 15 neighbours."""
    import gpboost

    start = time.process_time()
    model = gpboost.GPModel(
        gp_coords=table[["east", "north"]].to_numpy(),
        cov_function="matern",
        cov_fct_shape=1.5,
        gp_approx="vecchia",
        num_neighbors=15,
        likelihood="bernoulli_probit",
        num_parallel_threads=1,
    )
    model.fit(y=table["y"].to_numpy(), X=np.column_stack([np.ones(len(table)), table["x"]]))
    return time.process_time() - start


def print_peers() -> None:
    print_header("sites", "sampler", "least ESS", "seconds", "ESS a second")
    ess, seconds = own_speed(mapped(1000))
    print_row("1,000", "ours", ess, seconds, ess / seconds)
    ess, seconds, divergences = hsgp_speed(mapped(1000))
    print_row("1,000", f"HSGP by nutpie, {divergences} divergences", ess, seconds, ess / seconds)
    table = mapped(5000)
    ess, seconds = own_speed(table, chains=2, thin=1)
    print_row("5,000", "ours, two chains", ess, seconds, ess / seconds)
    print_row("5,000", "GPBoost's estimates", "", gpboost_seconds(table), "")


def print_hard_cases() -> None:
    print_header("1,000 sites", "least ESS", "seconds", "ESS a second")
    for name, left, shift in (("5% events", "y", -3), ("85% censored", "censored(latent, lower=0)", -1.94)):
        ess, seconds = own_speed(mapped(1000, shift), _FORMULA.replace("y", left, 1))
        print_row(name, ess, seconds, ess / seconds)


def _sweep_microseconds(sites: int, draws: int) -> float:
    _, seconds = own_speed(mapped(sites), draws=draws, thin=1)
    return 1e6 * seconds / (4 * (200 + draws) * sites)


def print_scaling() -> None:
    print_header("sites", "draws a chain", "µs a site, for a sweep", "peak memory, MB")
    for sites, draws in ((6000, 120), (50_000, 1000)):
        print_row(f"{sites:,}", draws, *in_new_process(partial(_sweep_microseconds, sites, draws)))


def _divergence(exact: Array, approximate: Array) -> float:
    """Kullback and Leibler's, between two centred normals."""
    ratio = np.linalg.solve(approximate, exact)
    return float(np.trace(ratio) - len(ratio) - np.linalg.slogdet(ratio)[1]) / 2


def print_approximation() -> None:
    """The divergence is what the data's whole log-likelihood loses, on average."""
    print_header(
        "smoothness", "neighbours", "divergence, with noise as large as the field", "a tenth as large"
    )
    points = mapped(1000)[["east", "north"]].to_numpy()
    for smoothness in (0.5, 1.5, 2.5):

        def kernel(some: Array, smoothness: float = smoothness) -> Array:
            return matern(some, MAPPED_RANGE, smoothness) + 1e-6 * np.eye(len(some))

        for neighbours in (15, 30, 60):
            approximate = np.linalg.inv(ts.vecchia(points, kernel, neighbours).toarray())
            noises = [each * np.eye(len(points)) for each in (1, 0.01)]
            print_row(
                smoothness,
                neighbours,
                *(_divergence(kernel(points) + each, approximate + each) for each in noises),
            )


def main() -> None:
    print_peers()
    print_hard_cases()
    print_scaling()
    print_approximation()

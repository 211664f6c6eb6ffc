"""Simulation-based calibration (Talts et al. 2018): `python -m benchmarks.calibration [SIMULATIONS]`.

Parameters come from the prior and data from the model, so each true value's rank among the posterior
draws must be uniform.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.types import Array, Rng

from .measure import print_header, print_row

ROWS, OUTCOMES, ETA = 40, 3, 3.0
PRIORS = {"beta_loc": 0, "beta_scale": 0.6}
SAMPLING: dict[str, Any] = {"chains": 1, "warmup": 200, "draws": 99, "thin": 3, "progress": False}


def _truth(rng: Rng, unit_sigma: bool = False) -> tuple[Array, Array, Array, Array]:
    """The covariates, the locations, the covariance, and the parameters in the order of Fit.draws."""
    X = np.column_stack([np.ones(ROWS), np.arange(ROWS) % 2 - 0.5])
    beta = rng.normal(0, PRIORS["beta_scale"], (2, OUTCOMES))
    factor = rng.normal(size=(OUTCOMES, int(OUTCOMES - 1 + 2 * ETA)))  # a Wishart's correlation is LKJ
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    Omega, sigma = factor @ factor.T, np.ones(OUTCOMES) if unit_sigma else np.abs(rng.normal(size=OUTCOMES))
    parameters = [beta.ravel(), sigma[: 0 if unit_sigma else None], Omega[np.triu_indices(OUTCOMES, 1)]]
    return X, X @ beta, Omega * np.outer(sigma, sigma), np.concatenate(parameters)


def _probit(form: str, rng: Rng) -> tuple[ts.Fit, Array]:
    X, mu, cov, truth = _truth(rng, unit_sigma=True)
    y = np.where(rng.random(mu.shape) < 0.1, np.nan, ts.rvs_rows(mu, cov, seed=rng) > 0)
    return ts.fit_probit(y, X, priors=PRIORS | {"lkj_eta": ETA}, form=form, seed=rng, **SAMPLING), truth


def _censored(form: str, rng: Rng) -> tuple[ts.Fit, Array]:
    X, mu, cov, truth = _truth(rng)
    y, missing = ts.rvs_rows(mu, cov, seed=rng), rng.random(mu.shape) < 0.1
    # Each cell has its own detection limit, so that no outcome is censored throughout.
    limit = rng.normal(-1, 1, mu.shape)
    lower, upper = (
        np.where(missing | (y < limit), -np.inf, y),
        np.where(missing, np.inf, np.maximum(y, limit)),
    )
    priors = PRIORS | {"lkj_eta": ETA, "sigma_scale": 1}
    return ts.fit_censored(lower, upper, X, priors=priors, form=form, seed=rng, **SAMPLING), truth


def _truncated(rng: Rng) -> tuple[ts.Fit, Array]:
    X, mu, cov, truth = _truth(rng)
    box: dict[str, Any] = {"lower": [-1, -1, -np.inf], "upper": [np.inf, np.inf, 1]}
    priors = PRIORS | {"lkj_eta": ETA, "sigma_scale": 1}
    return ts.fit_truncated(
        ts.rvs_rows(mu, cov, **box, seed=rng), X, **box, priors=priors, points=64, seed=rng, **SAMPLING
    ), truth


def _constrained(rng: Rng) -> tuple[ts.Fit, Array]:
    X, sigma = rng.normal(size=(10, 3)), abs(rng.normal())
    beta = ts.TruncatedMVN(0, PRIORS["beta_scale"] ** 2, **ts.ordered(3)).rvs(seed=rng)
    y, priors = rng.normal(X @ beta, sigma), PRIORS | {"sigma_scale": 1}
    return ts.fit_constrained_regression(
        y, X, **ts.ordered(3), priors=priors, seed=rng, **SAMPLING
    ), np.append(beta, sigma)


MODELS: dict[str, Callable[[Rng], tuple[ts.Fit, Array]]] = {
    "fit_probit, integrated": partial(_probit, "integrated"),
    "fit_probit, latent": partial(_probit, "latent"),
    "fit_censored, integrated": partial(_censored, "integrated"),
    "fit_censored, latent": partial(_censored, "latent"),
    "fit_truncated": _truncated,
    "fit_constrained_regression": _constrained,
}


def ranks(model: str, seed: int) -> Array:
    with collecting_warnings():  # 99 draws always warn of a low ESS
        fit, truth = MODELS[model](np.random.default_rng([seed, *model.encode()]))
    return (fit.draws[0] < truth).sum(axis=0)


def main(simulations: int) -> None:
    print_header(
        "model", "simulations", "parameters", "least p", "least p, Bonferroni", "90% intervals cover"
    )
    with ProcessPoolExecutor() as pool:
        for model in MODELS:
            found = np.array(list(pool.map(partial(ranks, model), range(simulations))))
            least = min(stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue for column in found.T)
            cover = float(((found >= 5) & (found < 95)).mean())
            print_row(model, simulations, found.shape[1], least, min(1.0, least * found.shape[1]), cover)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)

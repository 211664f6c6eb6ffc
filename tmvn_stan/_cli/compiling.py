"""Compiling every kernel ahead of time, by running a small problem of each kind."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import sparse

import tmvn_stan as ts

from .._base.errors import collecting_warnings
from .._distributions.smooth import smooth_log_probability
from .._kernels.boxes.transform import transform
from .._running.plan import as_cores
from .._samplers.registry import METHODS
from .._samplers.tilted_blocks import LEAST_DRAWS

_BRIEF: dict[str, Any] = {"draws": 10, "chains": 2, "warmup": 60, "thin": 1, "cores": 1, "progress": False}
_SIGMA = (np.eye(4) + 1) / 2
_DFS = (math.inf, 5.0)


def _distributions() -> Iterator[ts.TruncatedMVT]:
    """Of one to four dimensions, boxes and polytopes, near the mean, far from it and around it."""
    regions: list[dict[str, Any]] = [
        {"lower": [0, -np.inf, -np.inf, -np.inf]},
        {"lower": [0, 0, -np.inf, -np.inf]},
        {"lower": 0},
        {"lower": -3, "upper": 3},
        ts.simplex(4),
    ]
    for df in _DFS:
        for region in regions:
            yield ts.TruncatedMVT(0, _SIGMA, df, **region)


def _samplers() -> None:
    for dist in _distributions():
        for name, method in METHODS.items():
            if method.is_native:
                dist.sample(method=name, seed=0, **_BRIEF).to_arviz()
        dist.sample(method="gibbs", scan="permutation", seed=0, **_BRIEF)
        dist.rvs(2 * LEAST_DRAWS, seed=0)
    for df in _DFS:
        ts.TruncatedMVT(0, _SIGMA, df, lower=0).sample(method="gibbs", blocks=[[0, 1]], seed=0, **_BRIEF)
    ts.truncated_normal(0, 1, seed=0)
    # What `nuts` needs beside its engine.
    transform(
        np.zeros((1, 1)), np.zeros(1), np.ones((1, 1)), np.zeros(1), np.ones(1), np.empty(1), np.empty((1, 1))
    )


def _integrals() -> None:
    for dist in _distributions():
        for method in ("auto", "qmc", "ghk", "rejection", "geweke"):
            dist.log_probability(method=method, rtol=0.1, seed=0)
        dist.cov(rtol=0.1)
        dist.logpdf(dist.mean(rtol=0.1), rtol=0.1)
        dist.marginal_pdf(0, 0.2, rtol=0.1)
    for df in _DFS:
        for Sigma in (_SIGMA, _SIGMA[:3, :3], 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))):
            ts.critical_value(Sigma, 1 - 1e-9, df=df)
        ts.TruncatedMVT(0, _SIGMA, df, lower=0).log_probability(method="qmc", rtol=1e-5, seed=0)
        ts.TruncatedMVT(0, np.eye(3), df, D=_SIGMA[:, :3], upper=4).log_probability(rtol=0.1, seed=0)
        ts.rvs_rows(np.zeros((2, 4)), _SIGMA, lower=0, df=df, seed=0)
        lower = [[0, 0, 0, 0], [0, 0, 0, -np.inf]]
        ts.log_probability_rows(0, _SIGMA, lower=lower, df=df, rtol=0.1, seed=0)


def _gradients() -> None:
    ts.log_probability_gradient(0, _SIGMA, lower=0, rtol=0.1, seed=0)
    smooth_log_probability(0, _SIGMA, 0, np.inf, points=16, gradients=False)


def _smooth_kernel(points: Any) -> Any:
    distance = np.linalg.norm(points[:, None] - points, axis=-1) * 2
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _fields() -> None:
    rough = sparse.diags_array([-0.4, 1.0, -0.4], offsets=[-1, 0, 1], shape=(600, 600))
    smooth = ts.vecchia(np.random.default_rng(0).random((600, 2)), _smooth_kernel, 10)
    for df in _DFS:
        for precision in (rough, smooth):
            dist = ts.TruncatedMVT(0, df=df, precision=precision, upper=1)
            dist.sample(seed=0, **_BRIEF)
            dist.mean(rtol=0.5)
        ts.TruncatedMVT(0, df=df, precision=rough @ rough, upper=0).log_probability(rtol=1, seed=0)


def _models() -> None:
    brief: dict[str, Any] = {"method": "gibbs", "seed": 0, **_BRIEF}
    y = np.random.default_rng(0).normal(size=(12, 3))
    trips = {
        "trip": np.repeat(range(12), 3),
        "brand": [0, 1, 2] * 12,
        "chose": (y == y.max(1)[:, None]).ravel(),
    }
    fits = [
        ts.fit_probit(y > 0, **brief),
        ts.fit_probit(y > 0, weights=np.full(12, 0.5), **brief),
        ts.fit_censored(np.floor(y), np.ceil(y), **brief),
        ts.fit_choice("chose ~ 1", trips, subject="trip", alternative="brand", **brief),
        *(
            ts.fit_regression(f"{left} ~ (1 | brand)", trips, **brief)
            for left in ("chose", "ordinal(trip % 3)", "binomial(trip % 3, 2)")
        ),
        ts.fit_truncated(y, lower=-4, **brief),
        ts.fit_constrained_regression(y[:, 0], y[:, 1:], **ts.ordered(2), **brief),
    ]
    for fit in fits:
        fit.log_likelihood()
        fit.predict(conditional=False)
        fit.predict()
        fit.expected()


def _structures() -> None:
    brief: dict[str, Any] = {"method": "gibbs", "seed": 0, **_BRIEF}
    y = np.random.default_rng(0).normal(size=(3, 24))
    table = {"id": np.repeat(range(6), 4), "time": [0, 1, 2, 3] * 6, "a": y[0] > 0, "b": y[1], "c": y[2]}
    fits = [
        ts.fit_regression("a + b + censored(c, 0) ~ 1", table, factors=1, **brief),
        *(
            ts.fit_regression("a ~ 1", table, subject="id", occasion="time", correlation=name, **brief)
            for name in ("ar1", "exchangeable", "independent")
        ),
        ts.fit_regression("a ~ (1 | id)", table, subject="id", occasion="time", correlation="ar1", **brief),
    ]
    for fit in fits:
        fit.log_likelihood()
        fit.predict()
        fit.impute(1)
    ts.fit_regression("a ~ gp(b, c)", table, **brief).predict({"b": y[0], "c": y[1]})


SUBJECTS: dict[str, Callable[[], None]] = {
    "models": _models,
    "structures": _structures,
    "samplers": _samplers,
    "integrals": _integrals,
    "sparse fields": _fields,
    "gradients": _gradients,
}


def compile_subject(name: str) -> str:
    with collecting_warnings():  # runs this short are never accurate
        SUBJECTS[name]()
    return name


def compile_all(cores: int | None) -> None:
    with ProcessPoolExecutor(min(as_cores(cores), len(SUBJECTS)), get_context("spawn")) as pool:
        try:
            for done in as_completed([pool.submit(compile_subject, name) for name in SUBJECTS]):
                print(f"compiled: {done.result()}", flush=True)
        finally:
            pool.shutdown(cancel_futures=True)

"""The data of the model and sparse benchmarks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial.distance import cdist

from tmvn_stan._base.types import Array

from .problems import ar1

MAPPED_RANGE = 0.1 * 3**0.5


def probit(rows: int = 1000, outcomes: int = 8, rho: float = 0.5, shift: float = 0.0) -> tuple[Array, Array]:
    """y and X, with an intercept, two covariates and AR(1) errors."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    mean = X @ rng.normal(0, 0.5, (3, outcomes)) + shift
    return (mean + rng.multivariate_normal(np.zeros(outcomes), ar1(outcomes, rho), rows) > 0).astype(int), X


PROBITS: dict[str, Callable[[], tuple[Array, Array]]] = {
    "balanced": probit,
    "correlated": partial(probit, rho=0.9),
    "rare": partial(probit, shift=-2.0),
}


def grid_precision(side: int, ridge: float = 0.1) -> Any:
    """A Gaussian Markov field on a square grid: the graph's Laplacian plus a ridge."""
    degree = np.r_[1.0, np.full(side - 2, 2), 1]
    path = sparse.diags([-np.ones(side - 1), degree, -np.ones(side - 1)], [-1, 0, 1])
    return (sparse.kronsum(path, path) + ridge * sparse.eye(side * side)).tocsc()


def six_cities() -> tuple[Array, Array]:
    """A row a child: wheeze at four ages, and the covariates 1, age - 9, smokes and their product."""
    table = pd.read_csv(Path(__file__).parents[1] / "examples" / "six_cities.csv")
    table = table.loc[table.index.repeat(table["children"])]
    age, smokes = np.broadcast_arrays(np.arange(7, 11) - 9, table[["mother_smokes"]].to_numpy())
    return table.filter(like="wheeze").to_numpy(), np.stack(
        [np.ones_like(age), age, smokes, age * smokes], axis=-1
    )


def grouped(rows: int, levels: list[int], sds: list[float], shift: float = 0.0) -> pd.DataFrame:
    """A binary y, covariates x1 and x2, and crossed groups g1, g2, ... with random intercepts."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 2))
    groups = [rng.integers(count, size=rows) for count in levels]
    effects = sum(rng.normal(0, sd, count)[group] for sd, count, group in zip(sds, levels, groups))
    y = shift + x @ [0.5, -0.3] + effects + rng.normal(size=rows) > 0
    columns = {"y": y.astype(int), "x1": x[:, 0], "x2": x[:, 1]}
    return pd.DataFrame(columns | {f"g{place}": group for place, group in enumerate(groups, 1)})


def varied_groups(rows: int = 4000, levels: int = 200) -> pd.DataFrame:
    """`sloped` has correlated slopes in g1, `rating` five levels, and `y` and `other` correlated effects."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x1", "x2"])
    table["g1"] = rng.integers(levels, size=rows)
    first, second = rng.multivariate_normal([0, 0], [[0.5, 0.17], [0.17, 0.25]], levels)[table["g1"]].T
    errors = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], rows).T
    fixed = 0.5 * table["x1"] - 0.3 * table["x2"]
    table["sloped"] = (fixed + first + second * table["x1"] + errors[0] > 0) * 1
    table["rating"] = np.searchsorted([-1.2, -0.4, 0.4, 1.2], fixed + first + errors[0])
    table["y"] = (fixed + first + errors[0] > 0) * 1
    table["other"] = (second - fixed + errors[1] > 0) * 1
    return table


def community(rows: int = 1000, outcomes: int = 100, factors: int = 3) -> pd.DataFrame:
    """Binary outcomes y0, y1, ... that share a few latent factors, and covariates x1 and x2."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    beta = rng.normal(0, 0.5, (3, outcomes)) - np.array([[1], [0], [0]])
    loadings = rng.normal(0, 0.6, (factors, outcomes))
    latent = X @ beta + rng.normal(size=(rows, factors)) @ loadings + rng.normal(size=(rows, outcomes))
    return pd.DataFrame((latent > 0) * 1).add_prefix("y").assign(x1=X[:, 1], x2=X[:, 2])


def series(subjects: int, occasions: int, rho: float, shift: float = 0.2) -> pd.DataFrame:
    """A long table with AR(1) errors: a covariate x, an arm, the `latent` value and its sign `y`."""
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(subjects, occasions))
    for t in range(1, occasions):
        errors[:, t] = rho * errors[:, t - 1] + (1 - rho**2) ** 0.5 * errors[:, t]
    subject, occasion = np.indices(errors.shape).reshape(2, -1)
    table = pd.DataFrame(
        {"id": subject, "t": occasion, "arm": subject % 2, "x": rng.normal(size=errors.size)}
    )
    table["latent"] = shift + 0.5 * table["x"] - 0.3 * table["arm"] + errors.ravel()
    return table.assign(y=(table["latent"] > 0) * 1)


def counts(rho: float, rows: int = 200, outcomes: int = 5) -> tuple[Array, Array]:
    """y and x, for Poisson counts that a Gaussian copula with AR(1) correlations joins."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    means = np.exp(np.linspace(-1, 2, outcomes) + 0.4 * x[:, None])
    scores = rng.multivariate_normal(np.zeros(outcomes), ar1(outcomes, rho), rows)
    return stats.poisson.ppf(stats.norm.cdf(scores), means).astype(int), x


def grouped_counts(
    rate: float, phi: float | None = None, rows: int = 2000, levels: int = 100
) -> pd.DataFrame:
    """A count y with a random intercept: Poisson, or negative binomial with `phi`."""
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=rows), rng.integers(levels, size=rows)
    means = rate * np.exp(0.3 * x + rng.normal(0, 0.7, levels)[g])
    return pd.DataFrame(
        {"y": rng.poisson(means if phi is None else rng.gamma(phi, means / phi)), "x": x, "g": g}
    )


def matern(points: Array, reach: float, smoothness: float = 1.5) -> Array:
    """The kernel's correlations."""
    t = np.sqrt(2 * smoothness) * cdist(points, points) / reach
    return (1 + (smoothness > 1) * t + (smoothness > 2) * t**2 / 3) * np.exp(-t)


def mapped(sites: int = 1000, shift: float = 0.0, seed: Any = 1) -> pd.DataFrame:
    """A `latent` value and its sign `y` over the unit square. Its field has an sd of 1.5 and `MAPPED_RANGE`.

    `count` is Poisson, on half of the predictor.
    Past 5,000 sites the field is a sum of random waves with the kernel's spectrum.
    """
    rng = np.random.default_rng(seed)
    points = rng.random((sites, 2))
    if sites <= 5000:
        root = np.linalg.cholesky(matern(points, MAPPED_RANGE) + 1e-8 * np.eye(sites))
        field = root @ rng.normal(size=sites)
    else:
        waves = rng.normal(size=(1000, 2)) / np.sqrt(rng.chisquare(3, (1000, 1)) / 3) / MAPPED_RANGE
        field = sum(np.cos(points @ each + 2 * np.pi * rng.random()) for each in waves) * np.sqrt(2 / 1000)
    x = rng.normal(size=sites)
    latent = shift + 0.5 * x + 1.5 * field + rng.normal(size=sites)
    table = pd.DataFrame(
        {"y": (latent > 0) * 1, "latent": latent, "x": x, "east": points[:, 0], "north": points[:, 1]}
    )
    return table.assign(count=rng.poisson(np.exp((shift + 0.5 * x + 1.5 * field) / 2)))


def cube_precision(side: int = 24, ridge: float = 0.2) -> Any:
    """A field on a cube, on which plain Gibbs already mixes well."""
    path = sparse.diags([-np.ones(side - 1), np.full(side, 2.0), -np.ones(side - 1)], [-1, 0, 1])
    return (sparse.kronsum(sparse.kronsum(path, path), path) + ridge * sparse.eye(side**3)).tocsc()

"""The data of the model and sparse benchmarks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tmvn_stan._base.types import Array

from .problems import ar1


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

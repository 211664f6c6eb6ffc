"""Critical values of the largest of several correlated statistics."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.inputs import as_choice, as_positive
from .._base.types import Seed
from .._integrate.quantile import Bounds, find_bound
from .._problem.covariance import triangular_root
from .._problem.statement import make_problem
from .._results.estimate import Estimate
from .._running.workers import serial_blas

_LEAST_PROBABILITY = 1e-100


def critical_value(
    Sigma: Any,
    probability: float = 0.95,
    *,
    tail: str = "both",
    df: float | None = None,
    rtol: float = 2e-4,
    seed: Seed = None,
) -> Estimate:
    """The bound c that all standardised coordinates meet with this probability, as R's ``qmvt``.

    Parameters
    ----------
    Sigma
        A covariance or a correlation matrix, which may be singular. Coordinates of variance 0 are ignored.
    tail
        ``both``: all ``|z| <= c``. ``lower``: all ``z <= c``. ``upper``: all ``z >= c``, so that c is
        negative at the usual levels.
    df
        The degrees of freedom of a Student-t; by default, the normal.
    rtol
        The standard error wanted, relative to c; for one tail, relative to 1 if that is larger.

    Examples
    --------
    Dunnett's test of three treatments against a control, with 20 degrees of freedom:

    >>> round(ts.critical_value((np.eye(3) + 1) / 2, 0.95, df=20).value, 2)
    2.54
    """
    probability = as_positive("probability", probability, below=1)
    if probability < _LEAST_PROBABILITY:
        raise ValueError(f"probability is {probability:g}, and must be at least {_LEAST_PROBABILITY:g}.")
    as_choice("tail", tail, ("both", "lower", "upper"))
    rtol = as_positive("rtol", rtol)
    with serial_blas:
        problem = make_problem(0.0, Sigma, df=math.inf if df is None else df)
        sd = np.linalg.norm(problem.root, axis=1)
        if not sd.any():
            raise ValueError("Sigma is 0, so no coordinate can be standardised.")
        root = problem.root[sd > 0] / sd[sd > 0, None]
        if len(root) < problem.dim and len(root) <= root.shape[1]:
            root = triangular_root(root)
        found = find_bound(Bounds(root, problem.df, tail == "both"), probability, rtol, seed)
    return replace(found, value=-found.value) if tail == "upper" else found

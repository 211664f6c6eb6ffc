"""The multivariate probit: censored regression with unit variances, cut at zero."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import place
from .._base.types import Array, Seed
from .._results.fit import Fit
from .._tables.cells import binary_cells
from .._tables.table import as_weights
from .design import as_outcomes, make_design
from .latent import Cells, LatentRegression, Scales
from .latent_runs import check_native_size, latent_sampler
from .new_rows import read_arrays
from .posterior import fit_model
from .priors import check_keys, regression_priors
from .rough_fit import Imputed
from .sampling import read_sampling

_ROUGH_LATENT = 1.4  # regressing +-1.4 on the covariates comes close to the probit's coefficients


def rough_latent(outcomes: Array) -> Array:
    return _ROUGH_LATENT * (2 * outcomes - 1)


def _outcomes(y: Any) -> Array:
    outcomes = as_outcomes("y", y, missing=True)
    stray = ~(np.isin(outcomes, (0, 1)) | np.isnan(outcomes))
    if stray.any():
        where, index = place("y", stray)
        raise ValueError(f"{where} is {outcomes[index]:g}; use 0, 1, or NaN for a missing outcome.")
    return outcomes


def _new_cells(shape: tuple[int, int], y: Any = None) -> Cells:
    return Cells.missing(shape) if y is None else binary_cells(_outcomes(y))


def fit_probit(
    y: Any,
    X: Any = None,
    weights: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Multivariate probit regression of `y`, (N, K), which holds 0, 1, or NaN if missing.

    The other arguments are as for `fit_censored`. The fit has the variables ``beta`` and ``Omega``.
    """
    how, outcomes = read_sampling(method, seed, sampling), _outcomes(y)
    design, scales = make_design(X, y, outcomes.shape), Scales.alike(outcomes.shape[1], binary=True)
    counts, cells = as_weights(weights, len(design.X), design.index), binary_cells(outcomes)
    check_keys(priors, scales)
    check_native_size(design, counts, how)
    settled = regression_priors(design, Imputed.exactly(rough_latent(outcomes)), counts, priors, scales)
    model = LatentRegression(
        "probit",
        design,
        cells,
        scales,
        counts,
        settled,
        given_priors=priors,
        facts={"missing cells": int(cells.is_missing.sum())},
    )
    read = partial(read_arrays, design, X is None, ("y",), _new_cells)
    return fit_model(model, latent_sampler(model, how, form, points), how.plan, read)

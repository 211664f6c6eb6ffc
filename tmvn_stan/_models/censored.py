"""Regression on cells that are observed, censored or missing."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import check_bounds, place
from .._base.labels import aligned, axis_labels
from .._base.types import Seed
from .._results.fit import Fit
from .._tables.laboratory import parse_censored
from .._tables.table import as_weights
from .design import as_outcomes, make_design
from .latent import Cells, LatentRegression, Scales
from .latent_runs import check_native_size, latent_sampler
from .new_rows import read_arrays
from .posterior import fit_model
from .priors import check_keys, imputed_cells, regression_priors
from .sampling import read_sampling


def _cells(lower: Any, upper: Any) -> Cells:
    upper = aligned("upper", upper, 0, axis_labels(lower, 0))
    upper = aligned("upper", upper, 1, axis_labels(lower, 1))
    low, high = (
        as_outcomes(n, v, infinite=True, missing=True) for n, v in (("lower", lower), ("upper", upper))
    )
    if low.shape != high.shape:
        raise ValueError(f"lower has shape {low.shape} and upper has {high.shape}; they must be the same.")
    if (np.isnan(low) != np.isnan(high)).any():
        where, _ = place("", np.isnan(low) != np.isnan(high))
        raise ValueError(
            f"Only one of lower{where} and upper{where} is NaN. Use -inf or inf for an open side, "
            "and NaN in both for a missing cell."
        )
    low[np.isnan(low)], high[np.isnan(high)] = -np.inf, np.inf
    check_bounds(low, high)
    return Cells(low, high)


def _new_cells(shape: tuple[int, int], y: Any = None, lower: Any = None, upper: Any = None) -> Cells:
    if (lower is None) != (upper is None):
        raise ValueError("Give both lower and upper, or neither.")
    if lower is not None:
        return _cells(lower, upper)
    return Cells.missing(shape) if y is None else _cells(*parse_censored(y))


def fit_censored(
    lower: Any,
    upper: Any,
    X: Any = None,
    *,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Multivariate normal regression on cells known to lie between `lower` and `upper`.

    Parameters
    ----------
    lower, upper : (N, K)
        Equal for an observed cell; both infinite, or both NaN, for a missing one. See `parse_censored`.
    X : (N, P), (N, K, P) or None
        For coefficients by outcome, for shared ones, or for an intercept alone. No intercept is added.
    weights : (N,)
        How many times each row counts.
    priors
        Any of ``beta_loc``, ``beta_scale``, ``sigma_scale`` and ``lkj_eta``; by default scaled to the data.
    form
        For NUTS: ``latent``, ``integrated``, or ``auto`` for the cheaper.
    points
        For each integral of the integrated form. By default, raised until the error is negligible.
    method
        ``gibbs``, which needs no compiler, or ``nuts``. By default NUTS where CmdStan works, and else gibbs.
    **sampling
        ``draws``, ``chains``, ``warmup``, ``thin``, ``cores``, ``progress`` and ``executor``; for NUTS also
        ``adapt_delta`` and ``max_treedepth``.

    Returns
    -------
    Fit
        With the variables ``beta``, ``sigma`` and ``Omega``.
    """
    how, cells = read_sampling(method, seed, sampling), _cells(lower, upper)
    design, scales = (
        make_design(X, lower, cells.lower.shape),
        Scales.alike(cells.lower.shape[1], binary=False),
    )
    counts = as_weights(weights, len(design.X), design.index)
    check_keys(priors, scales)
    check_native_size(design, counts, how)
    settled = regression_priors(
        design, imputed_cells(design, cells, counts, scales.has_sigma), counts, priors
    )
    model = LatentRegression(
        "censored",
        design,
        cells,
        scales,
        counts,
        settled,
        given_priors=priors,
        facts={"missing cells": int(cells.is_missing.sum())},
    )
    read = partial(read_arrays, design, X is None, ("y", "lower", "upper"), _new_cells)
    return fit_model(model, latent_sampler(model, how, form, points), how.plan, read)

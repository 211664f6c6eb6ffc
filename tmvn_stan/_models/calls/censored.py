"""Regression on cells that are observed, censored or missing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._base.errors import recording_warnings
from ..._base.types import Seed
from ..._tables.outcomes.array_cells import read_bounds
from ..._tables.readers.array_reader import read_arrays
from ..fits.assembly import Notes
from ..fits.model_fit import ModelFit
from ..sampling import read_settings
from .fitting import fit_model, latent_sampler
from .model_building import regression_task


def fit_censored(
    lower: Any,
    upper: Any,
    X: Any = None,
    *,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str = "auto",
    seed: Seed = None,
    **sampling: Any,
) -> ModelFit:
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
        ``gibbs``, ``nuts``, or ``auto`` for a native sampler where one takes the model and NUTS otherwise.
    **sampling
        ``draws``, ``chains``, ``warmup``, ``thin``, ``cores``, ``progress`` and ``executor``; for NUTS also
        ``adapt_delta`` and ``max_treedepth``.

    Returns
    -------
    ModelFit
        With the variables ``beta``, ``sigma`` and ``Omega``.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> y = rng.normal(size=(200, 2))
    >>> fit = ts.fit_censored(np.where(y < 0, -np.inf, y), np.maximum(y, 0), seed=1)
    >>> fit["sigma"].mean(axis=(0, 1)).round().tolist()
    [1.0, 1.0]
    """
    settings = read_settings(method, seed, sampling)
    with recording_warnings() as messages:
        reader, data = read_arrays("censored", read_bounds(lower, upper), lower, X, weights=weights)
    sample = latent_sampler(settings, form, points)
    notes = Notes(facts={"missing cells": int(data.cells.is_missing.sum())}, warnings=messages)
    return fit_model(regression_task("censored", reader, data, priors), sample, settings, notes)

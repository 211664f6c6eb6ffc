"""Regression on cells that are observed, censored or missing."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import as_choice, check_bounds, place
from .._base.labels import aligned, axis_labels
from .._base.limits import MAX_MODEL_CELLS, check_limit
from .._base.types import Array, Seed
from .._integrate.boxes import Boxes
from .._results.fit import Fit
from .design import Design, as_outcomes, as_weights, distinct_rows, make_design
from .posterior import Integrator, Regression, design_data, fit_regression, predict_normal
from .priors import regression_priors
from .sampling import nuts_settings

DEFAULT_POINTS = 32
_LATENT_HANDICAP = 14  # the latent form's extra gradients for each effective draw
_MOST_INTEGRATED = 6


def _log_likelihood(
    design: Design, lower: Array, upper: Array, beta: Array, cov: Array, integrate: Integrator
) -> Array:
    return integrate(Boxes(cov, design.locations(beta), lower, upper))


def _prefers_latent(censored: np.ndarray, weights: Array, outcomes: int, points: int) -> bool:
    """From the work for a gradient, in evaluations of the normal CDF. `censored` counts cells by row."""
    integrated = np.select([censored <= 1, censored == 2], [6 * outcomes, 100], points * censored).sum()
    return bool(censored.max() > _MOST_INTEGRATED or integrated > _LATENT_HANDICAP * weights.sum() * outcomes)


def censored_regression(
    program: str,
    design: Design,
    lower: Array,
    upper: Array,
    weights: Array,
    form: str,
    points: int | None,
    **rest: Any,
) -> Regression:
    """Collapse identical rows, and choose between the latent and the integrated form."""
    observed, missing = lower == upper, np.isinf(lower) & np.isinf(upper)
    # Sorted by pattern first, so that neighbours share a factorisation.
    first, kind = distinct_rows(weights == 0, observed, missing, lower, upper, design.X)
    totals = np.bincount(kind, weights).astype(float)
    first, totals = first[totals > 0], totals[totals > 0]
    censored, whole = (~observed & ~missing)[first].sum(axis=1), bool((totals % 1 == 0).all())
    if as_choice("form", form, ("auto", "latent", "integrated")) == "latent" and not whole:
        raise ValueError("form='latent' needs whole numbers as weights. Use form='integrated'.")
    latent = form == "latent"
    if form == "auto" and whole:
        latent = _prefers_latent(
            censored, totals, lower.shape[1], points if isinstance(points, int) else DEFAULT_POINTS
        )
    if latent:
        check_limit(
            "The number of latent cells",
            totals.sum() * lower.shape[1],
            MAX_MODEL_CELLS,
            "Use form='integrated'.",
        )
    rows = np.repeat(first, totals.astype(np.intp)) if latent else first
    data = design_data(design.rows(rows)) | rest.pop("priors")
    data |= {
        "lb": lower[rows],
        "ub": upper[rows],
        "latent": int(latent),
        "weight": totals[:0] if latent else totals,
    }
    return Regression(
        program,
        design,
        data,
        latent=latent,
        inexact=not latent and censored.max() > 2,
        log_likelihood=partial(_log_likelihood, design.rows(first), lower[first], upper[first]),
        weights=totals,
        repeats=totals,
        kind=kind,
        row_weights=weights,
        facts={"rows": len(lower), "distinct rows": len(first), "missing cells": int(missing.sum())},
        **rest,
    )


def _cells(lower: Any, upper: Any) -> tuple[Array, Array]:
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
    return low, high


def fit_censored(
    lower: Any,
    upper: Any,
    X: Any = None,
    *,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Multivariate normal regression on cells known to lie between `lower` and `upper`. Needs CmdStan.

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
        ``latent``, ``integrated``, or ``auto`` for the cheaper.
    points
        For each integral of the integrated form. By default, raised until the error is negligible.
    **sampling
        ``draws``, ``chains``, ``warmup``, ``thin``, ``cores``, ``progress``, ``adapt_delta`` and
        ``max_treedepth``.

    Returns
    -------
    Fit
        With the variables ``beta``, ``sigma`` and ``Omega``.
    """
    nuts, (low, high) = nuts_settings(seed, sampling), _cells(lower, upper)
    design = make_design(X, lower, low.shape)
    counts = as_weights(weights, design)
    one_end, other_end = np.where(np.isfinite(low), low, high), np.where(np.isfinite(high), high, low)
    rough = np.where(np.isfinite(one_end), one_end, np.nan) / 2 + other_end / 2
    model = censored_regression(
        "censored",
        design,
        low,
        high,
        counts,
        form,
        points,
        priors=regression_priors(design, rough, counts, priors),
        predict=predict_normal,
        observed={"y": np.where(low == high, low, np.nan), "lower": low, "upper": high},
    )
    return fit_regression(model, nuts, points, DEFAULT_POINTS)

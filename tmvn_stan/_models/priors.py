"""Default priors scaled to the data, and a first guess at the posterior that preconditions the samplers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.inputs import as_array, as_choice, as_positive, place
from .._base.labels import aligned, axis_labels
from .._base.types import Array, Indices
from .._tables.cells import Cells, Scales
from .design import Design
from .rough_fit import Imputed, impute, moment_root, recorded_values, triangle_of

PRIOR_KEYS = ("beta_loc", "beta_scale", "sigma_scale", "lkj_eta", "cutpoint_scale")
WIDTH = 2.5  # of a prior, in the data's own spread


def overridden(name: str, default: Array, given: Mapping[str, Any], design: Design) -> Array:
    if given.get(name) is None:
        return default
    value = aligned(name, given[name], 0, tuple(design.outcomes if default.ndim == 1 else design.covariates))
    if axis_labels(value, 1) is not None:
        value = aligned(name, value, 1, tuple(design.outcomes))
    values = as_array(name, value)
    try:
        values = np.broadcast_to(
            values[:, None] if values.ndim == 1 < default.ndim else values, default.shape
        )
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}, which does not broadcast to {default.shape}."
        ) from None
    if name.endswith("scale") and (values <= 0).any():
        raise ValueError(f"{place(name, values <= 0)[0]} must be positive.")
    return np.array(values)


class _Regression(NamedTuple):
    """The cells that inform one column of beta."""

    X: Array
    weights: Array
    outcome: Indices
    is_known: np.ndarray  # which cells of the table they are


def _regression(design: Design, weights: Array, is_known: np.ndarray, column: int) -> _Regression:
    if not design.shared:
        is_known = is_known & (np.arange(is_known.shape[1]) == column)
    rows, outcome = np.nonzero(is_known)
    X = design.X.reshape(-1, design.X.shape[-1])
    if len(rows) < len(X):
        X = design.X[rows, outcome if design.shared else 0]
    return _Regression(X, weights[rows], outcome, is_known)


def _known_cells(design: Design, values: Array, weights: Array) -> np.ndarray:
    is_known = ~np.isnan(values) & (weights[:, None] > 0)
    if not is_known.any(axis=0).all():
        empty = design.outcomes[int(is_known.any(axis=0).argmin())]
        raise ValueError(f"Outcome {empty!r} has no data. Drop it.")
    return is_known


def imputed_cells(design: Design, cells: Cells, weights: Array, has_sigma: np.ndarray) -> Imputed:
    """Of the outcomes that have an sd. The others' cells keep their recorded values."""
    imputed = Imputed(recorded_values(cells.lower, cells.upper), np.zeros(cells.lower.shape))
    is_known = ~np.isnan(imputed.mean) & (weights[:, None] > 0) & has_sigma
    for column in range(design.beta_shape[1]):
        X, own_weights, _, own = _regression(design, weights, is_known, column)
        if own.any():
            imputed.mean[own], imputed.variance[own] = impute(
                X, cells.lower[own], cells.upper[own], own_weights
            )
    return imputed


def inverse_moments(X: Array, weights: Array) -> Array:
    """The pseudo-inverse of the covariates' mean cross-products, whatever their units."""
    root = moment_root(X, weights)
    return root @ root.T + np.diag(~X.any(axis=0))


def _spread(residuals: Array, variances: Array, weights: Array, fallback: float) -> float:
    spread = float(np.sqrt(np.average(residuals**2 + variances, weights=weights)))
    return spread if spread > 1e-10 * fallback else fallback


def check_keys(given: Mapping[str, Any] | None, scales: Scales, *unused: str) -> None:
    applies = {"sigma_scale": scales.has_sigma.any(), "cutpoint_scale": bool(scales.sets)} | dict.fromkeys(
        unused, False
    )
    for key in given or {}:
        as_choice("Each key of priors", key, [each for each in PRIOR_KEYS if applies.get(each, True)])


def regression_priors(
    design: Design,
    imputed: Imputed,
    weights: Array,
    given: Mapping[str, Any] | None,
    scales: Scales | None = None,
) -> dict[str, Any]:
    """The data of regression_data.stan that concern priors and guesses.

    By default the fitted values are expected near
    the outcomes' mean, and each coefficient may move them by 2.5 of the outcomes' sds.
    """
    rough = imputed.mean
    given, scales = given or {}, scales or Scales.alike(rough.shape[1], binary=False)
    has_sigma = scales.has_sigma
    is_known = _known_cells(design, rough, weights)
    loc, scale, spreads = np.zeros(design.beta_shape), np.empty(design.beta_shape), np.ones(rough.shape[1])
    for column in range(design.beta_shape[1]):
        X, w, outcome, cells = _regression(design, weights, is_known, column)
        y, doubt = rough[cells], imputed.variance[cells]
        inverse, spread = inverse_moments(X, w), 1.0
        if has_sigma[outcome[0]]:
            loc[:, column] = inverse @ (w @ X / w.sum()) * np.average(y, weights=w)
            spreads[outcome] = spread = _spread(
                y - X @ loc[:, column], doubt, w, float(np.abs(y).max()) or 1.0
            )
        scale[:, column] = WIDTH * spread * np.sqrt(np.diag(inverse))
    loc, scale = overridden("beta_loc", loc, given, design), overridden("beta_scale", scale, given, design)

    guess, roots, sigma = np.empty_like(loc), [], spreads.copy()
    for column in range(design.beta_shape[1]):
        X, w, outcome, cells = _regression(design, weights, is_known, column)
        y, doubt = rough[cells], imputed.variance[cells]
        for _ in range(3 if has_sigma[outcome[0]] else 1):  # ridge regression and the residual sds, in turn
            precisions = w / sigma[outcome] ** 2
            data_part = triangle_of(X, precisions) * scale[:, column]
            triangle = np.linalg.qr(np.vstack([data_part, np.eye(X.shape[1])]), mode="r")
            root = scale[:, column, None] * np.linalg.inv(triangle)
            guess[:, column] = loc[:, column] + root @ ((precisions * (y - X @ loc[:, column])) @ X @ root)
            for k in np.flatnonzero(np.bincount(outcome)) if has_sigma[outcome[0]] else ():
                own = outcome == k
                sigma[k] = _spread((y - X @ guess[:, column])[own], doubt[own], w[own], spreads[k])
                sigma[k] = sigma[k] if w[own].sum() > X.shape[1] + 1 else spreads[k]
        roots.append(root)
    data = {"beta_loc": loc, "beta_scale": scale, "beta_guess": guess, "beta_root": np.array(roots)}
    data["lkj_eta"] = np.array(as_positive("lkj_eta", given.get("lkj_eta", 1.0)))
    if scales.sets:
        data["cutpoint_scale"] = np.array(as_positive("cutpoint_scale", given.get("cutpoint_scale", WIDTH)))
    if has_sigma.any():
        data |= {
            "sigma_scale": overridden("sigma_scale", WIDTH * spreads, given, design),
            "sigma_guess": sigma,
        }
    return data


def _span(values: Any) -> str:
    low, high = (f"{end:.3g}" for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def describe_priors(priors: Mapping[str, Any], scales: Scales) -> dict[str, str]:
    """In brief; `fit.info["priors"]` has each value."""
    shown = {"prior on beta": f"normal({_span(priors['beta_loc'])}, {_span(priors['beta_scale'])})"}
    if scales.has_sigma.any():
        shown["prior on sigma"] = f"half-normal({_span(priors['sigma_scale'][scales.has_sigma])})"
    if len(scales.levels) > 1:
        shown["prior on Omega"] = f"LKJ({_span(priors['lkj_eta'])})"
    if scales.sets:
        shown["prior on the gaps between cutpoints"] = f"half-normal({_span(priors['cutpoint_scale'])})"
    return shown

"""Regression on rows that were seen only because they fell in a box."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import as_bound, check_bounds, place
from .._base.labels import aligned, axis_labels, row_labels
from .._base.types import Array, Indices, Seed
from .._distributions.row_batches import draw_boxes
from .._integrate.boxes import Boxes
from .._results.fit import Fit
from .._running.progress import Monitor
from .design import Design, as_outcomes, distinct_rows, make_design
from .posterior import Integrator, Regression, design_data, fit_regression
from .priors import regression_priors
from .sampling import nuts_settings


def _bound(name: str, bound: Any, y: Any, shape: tuple[int, ...]) -> Array:
    if row_labels(bound) is not None:
        bound = aligned(name, bound, 0, axis_labels(y, 0))
    values = as_bound(name, aligned(name, bound, -1, axis_labels(y, -1)))
    try:
        return np.array(
            np.broadcast_to(
                values.reshape(shape) if values.shape == (shape[0],) and shape[1] == 1 else values, shape
            )
        )
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}; give a scalar, ({shape[1]},) or {shape}."
        ) from None


def _log_likelihood(
    groups: Design,
    box: tuple[Array, Array],
    group: Indices,
    y: Array,
    beta: Array,
    cov: Array,
    integrate: Integrator,
) -> Array:
    locations = groups.locations(beta)
    return integrate(Boxes(cov, locations[group], y, y)) - integrate(Boxes(cov, locations, *box))[group]


def _predict(lower: Array, upper: Array, locations: Array, cov: Array, seed: np.random.SeedSequence) -> Array:
    return draw_boxes(1, Boxes(cov, locations, lower, upper), seed, Monitor())[:, 0]


def fit_truncated(
    y: Any,
    X: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    priors: Mapping[str, Any] | None = None,
    points: int | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Multivariate normal regression of `y`, (N, K), where rows outside a box went unseen. Needs CmdStan.

    `lower` and `upper` are scalars, (K,) or (N, K). The other arguments are as for `fit_censored`.
    The fit has the variables ``beta``, ``sigma`` and ``Omega``, which describe the untruncated population.
    """
    nuts, outcomes = nuts_settings(seed, sampling), as_outcomes("y", y)
    design, ones = make_design(X, y, outcomes.shape), np.ones(len(outcomes))
    low, high = _bound("lower", lower, y, outcomes.shape), _bound("upper", upper, y, outcomes.shape)
    check_bounds(low, high)
    outside = (outcomes < low) | (outcomes > high) | (low == high)
    if outside.any():
        where, index = place("y", outside)
        raise ValueError(
            f"{where} is {outcomes[index]:g}, not inside the interval from {low[index]:g} to "
            f"{high[index]:g}. Truncated data lie between their bounds; "
            "for detection limits, use fit_censored."
        )
    first, group = distinct_rows(low, high, design.X)
    data = design_data(design.rows(first)) | regression_priors(design, outcomes, ones, priors)
    data |= {"lb": low[first], "ub": high[first], "group_size": np.bincount(group)}
    model = Regression(
        "truncated",
        design,
        data | {"y": outcomes[np.argsort(group, kind="stable")]},
        latent=False,
        inexact=(np.isfinite(low) | np.isfinite(high)).sum(axis=1).max() > 2,
        log_likelihood=partial(
            _log_likelihood, design.rows(first), (low[first], high[first]), group, outcomes
        ),
        predict=partial(_predict, low, high),
        weights=ones,
        repeats=np.bincount(group).astype(float),
        kind=np.arange(len(outcomes)),
        row_weights=ones,
        observed={"y": outcomes},
        facts={"rows": len(outcomes), "normalisers": len(first)},
    )
    return fit_regression(model, nuts, points, 128 if len(first) <= 8 else 32)

"""Regression on rows that were seen only because they fell in a box."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import as_bound, check_bounds, place
from .._base.labels import aligned, axis_labels, row_labels
from .._base.types import Array, Indices, Seed
from .._results.fit import Fit
from .._running.workers import on_threads
from .._samplers.gradient_chain import find_mode
from .design import Design, as_outcomes, distinct_rows, make_design
from .integration_error import Attempt, check_points, with_enough_points
from .latent import Cells, LatentRegression, Parameters, Scales
from .new_rows import read_arrays
from .pointwise import Rows
from .posterior import fit_model
from .priors import check_keys, regression_priors
from .rough_fit import Imputed
from .sampling import Sampled, Sampling, read_sampling
from .stan_data import run_program, shared_data
from .truncated_chain import TruncatedPosterior, sample_truncated

_WIDER, _ROUGH_POINTS = 4, 32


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


def _box(lower: Any, upper: Any, y: Any, outcomes: Array) -> Cells:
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
    return Cells(low, high)


def _new_rows(design: Design, has_intercept: bool, fitted: Cells, new: Any, **given: Any) -> Rows:
    boxes = []

    def cells_of(shape: tuple[int, int], y: Any = None, **bounds: Any) -> Cells:
        outcomes = np.full(shape, np.nan) if y is None else as_outcomes("y", y, missing=True)
        for name in {"lower", "upper"} - set(bounds):
            usual = getattr(fitted, name)
            if (usual != usual[0]).any():
                raise ValueError(
                    f"The fit's {name} differs from row to row, so new rows need their own {name}=."
                )
            bounds[name] = usual[0]
        boxes.append(_box(bounds["lower"], bounds["upper"], y, outcomes))
        return Cells(
            *(np.where(np.isnan(outcomes), side, outcomes) for side in (boxes[0].lower, boxes[0].upper))
        )

    rows = read_arrays(design, has_intercept, ("y", "lower", "upper"), cells_of, new, **given)
    return replace(rows, box=boxes[0])


def _grouped(model: LatentRegression, box: Cells) -> tuple[LatentRegression, Indices]:
    """Rows with the same covariates and box share a normaliser. Returns those, and each row's."""
    first, group = distinct_rows(box.lower, box.upper, model.design.X)
    sizes = np.bincount(group).astype(float)
    return replace(model, design=model.design.rows(first), cells=box.rows(first), weights=sizes), group


def _population(model: LatentRegression, box: Cells) -> Imputed:
    """Each cell's mean and variance before truncation, at the mode under priors far wider than `model`'s."""
    wide = {key: _WIDER * model.priors[key] for key in ("beta_scale", "sigma_scale")}
    loose = replace(model, priors=model.priors | wide)
    posterior = TruncatedPosterior(loose, _grouped(loose, box)[0], _ROUGH_POINTS)
    (mode,) = on_threads([lambda: find_mode(posterior, np.zeros(posterior.size), len(box.lower) ** -0.5)])
    _, cov, _, beta = posterior.parameters(mode)
    means = model.design.locations(beta)
    return Imputed(means, np.broadcast_to(np.diag(cov) * posterior.unit**2, means.shape))


def _sample(
    model: LatentRegression, box: Cells, how: Sampling, points: int | None
) -> tuple[Parameters, Sampled]:
    groups, group = _grouped(model, box)
    if how.method == "gibbs":
        attempt: Attempt = partial(sample_truncated, model, groups, how.plan)
        default = 1024 if len(groups.weights) <= 8 else 32
    else:
        data = shared_data(model, groups.design) | {"lb": groups.cells.lower, "ub": groups.cells.upper}
        data |= {"group_size": np.bincount(group), "y": model.cells.lower[np.argsort(group, kind="stable")]}
        attempt, default = (
            partial(run_program, "truncated", data, how, "integrated"),
            128 if len(groups.weights) <= 8 else 32,
        )
    return with_enough_points(attempt, groups, points, default, how.plan)


def fit_truncated(
    y: Any,
    X: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    priors: Mapping[str, Any] | None = None,
    points: int | None = None,
    method: str | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Multivariate normal regression of `y`, (N, K), where rows outside a box went unseen.

    `lower` and `upper` are scalars, (K,) or (N, K). The other arguments are as for `fit_censored`.
    The fit has the variables ``beta``, ``sigma`` and ``Omega``, which describe the untruncated population.
    """
    how, outcomes = read_sampling(method, seed, sampling), as_outcomes("y", y)
    design, ones = make_design(X, y, outcomes.shape), np.ones(len(outcomes))
    box, scales = _box(lower, upper, y, outcomes), Scales.alike(outcomes.shape[1], binary=False)
    check_keys(priors, scales)
    check_points(points)
    seen = regression_priors(design, Imputed.exactly(outcomes), ones, None)
    model = LatentRegression("truncated", design, Cells(outcomes, outcomes), scales, ones, seen, box)
    model = replace(
        model, priors=regression_priors(design, _population(model, box), ones, priors), given_priors=priors
    )
    return fit_model(
        model, partial(_sample, model, box, how, points), how.plan, partial(_new_rows, design, X is None, box)
    )

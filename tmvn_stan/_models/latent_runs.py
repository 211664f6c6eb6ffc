"""Sampling a latent-normal regression, natively or by NUTS."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.inputs import as_choice
from .._base.limits import MAX_MODEL_CELLS, MAX_SHARED_COLUMNS, check_design, check_limit, check_output
from .._base.types import Array, Indices
from .._samplers.extending import run_until_mixed
from .design import Design, distinct_rows
from .integration_error import check_points, with_enough_points
from .latent import LatentRegression, Parameters, correlations
from .latent_chain import LatentGibbs, coefficients_of
from .sampling import Sampled, Sampling
from .stan_data import run_program, shared_data

_DEFAULT_POINTS = 32
# The time for an effective draw on the C++ path, in units of one cell at one point of the integrated form.
_LATENT_CELL, _EXACT_CELL, _BIVARIATE_ROW = 16, 6, 27
_REFIT_ALLOWANCE = 2  # for the check of the points, and the refit that may follow
_MOST_INTEGRATED = 6


def repeated_rows(weights: Array, outcomes: int, mend: str) -> Indices:
    check_limit("The number of latent cells", int(weights.sum()) * outcomes, MAX_MODEL_CELLS, mend)
    return np.repeat(np.arange(len(weights)), weights.astype(np.intp))


def check_native_size(design: Design, weights: Array, sampling: Sampling) -> None:
    if sampling.method != "gibbs":
        return
    _, blocks, columns = design.X.shape
    check_design(int(weights.sum()) * blocks, columns)
    if design.shared:
        check_limit("Occasions times shared coefficients", blocks * columns, MAX_SHARED_COLUMNS, "Use fewer.")


def _report(sampler: LatentGibbs, identify: Callable[[Parameters], Parameters], steps: Array) -> Array:
    beta, sigma, Omega, cutpoints = (each[0] for each in identify(sampler.unpack(steps[None])))
    return np.hstack([beta, sigma, cutpoints, Omega[(slice(None), *np.triu_indices(sampler.count, 1))]])


def run_latent(
    sampler: LatentGibbs, sampling: Sampling, identify: Callable[[Parameters], Parameters] = Parameters._make
) -> tuple[Parameters, Sampled]:
    """Mixing is judged on what `identify` makes of the sampler's parameters. `beta` is flat."""
    sizes = [each.shape[-1] for each in identify(sampler.unpack(np.ones((1, 1, sampler.width))))]
    ends, report = np.cumsum([sizes[0], sampler.count, sizes[3]]), partial(_report, sampler, identify)
    width = int(ends[-1]) + sampler.count * (sampler.count - 1) // 2
    check_output(sampling.plan.chains * sampling.plan.draws * 5 * width)
    draws, chains, thin = run_until_mixed(sampler, sampling.plan, report, width)
    beta, sigma, cutpoints, above = map(np.ascontiguousarray, np.split(draws, ends, axis=-1))
    exact = {"form": "latent", "points": 0, "integration_error": 0.0}
    drawn = Parameters(beta, sigma, correlations(above, sampler.count), cutpoints)
    return drawn, Sampled.natively(draws, thin=thin, **exact, **sampler.describe(chains))


def _natively(model: LatentRegression, sampling: Sampling) -> tuple[Parameters, Sampled]:
    design, count = model.design, len(model.design.outcomes)
    rows = repeated_rows(model.weights * ~model.cells.is_missing.all(axis=1), count, "Use method='nuts'.")
    coefficients = coefficients_of(design.X[rows], design.shared, model.priors, count)
    drawn, sampled = run_latent(
        LatentGibbs(coefficients, model.cells.rows(rows), model.scales, model.priors), sampling
    )
    beta = drawn.beta.reshape(*drawn.beta.shape[:2], *design.beta_shape[::-1]).swapaxes(2, 3)
    return drawn._replace(beta=np.ascontiguousarray(beta)), sampled


def _prefers_latent(censored: np.ndarray, weights: Array, outcomes: int, points: int) -> bool:
    """`censored` counts cells by row."""
    on_points = _REFIT_ALLOWANCE * points * censored
    integrated = np.select(
        [censored <= 1, censored == 2], [_EXACT_CELL * outcomes, _BIVARIATE_ROW], on_points
    ).sum()
    return bool(censored.max() > _MOST_INTEGRATED or integrated > _LATENT_CELL * weights.sum() * outcomes)


def _collapsed(model: LatentRegression) -> LatentRegression:
    """The distinct rows, sorted by pattern so that neighbours share a factorisation."""
    cells = model.cells
    pattern = model.weights == 0, cells.lower == cells.upper, cells.is_missing
    first, kind = distinct_rows(*pattern, cells.lower, cells.upper, cells.level, model.design.X)
    totals = np.bincount(kind, model.weights).astype(float)
    first = first[totals > 0]
    return replace(
        model, design=model.design.rows(first), cells=cells.rows(first), weights=totals[totals > 0]
    )


def _by_nuts(
    model: LatentRegression, sampling: Sampling, form: str, points: int | None
) -> tuple[Parameters, Sampled]:
    distinct, scales, count = _collapsed(model), model.scales, len(model.design.outcomes)
    cells, weights, whole = distinct.cells, distinct.weights, bool((distinct.weights % 1 == 0).all())
    if form == "latent" and not whole:
        raise ValueError("form='latent' needs whole numbers as weights. Use form='integrated'.")
    if form == "auto":
        censored = ((cells.lower < cells.upper) & ~cells.is_missing).sum(axis=1)
        form = (
            "latent"
            if whole and _prefers_latent(censored, weights, count, points or _DEFAULT_POINTS)
            else "integrated"
        )
    latent = form == "latent"
    rows = repeated_rows(weights, count, "Use form='integrated'.") if latent else np.arange(len(weights))
    cells, guess = cells.rows(rows), model.priors.get("cutpoint_guess", np.empty(0))
    below, above = scales.neighbours(cells.level) if cells.level is not None else np.empty((2, 0, count), int)
    data = shared_data(model, distinct.design.rows(rows)) | dict(
        zip(("lb", "ub"), cells.bounds(scales, guess))
    )
    data |= {
        "latent": int(latent),
        "weight": weights[:0] if latent else weights,
        "has_sigma": scales.has_sigma * 1,
    }
    data |= {"T": len(guess), "cutpoint_guess": guess, "is_free": scales.is_free_cutpoint * 1}
    data |= {"below": below.ravel("F") + 1, "above": above.ravel("F") + 1}
    attempt = partial(run_program, "regression", data, sampling, form)
    return with_enough_points(attempt, None if latent else distinct, points, _DEFAULT_POINTS, sampling.plan)


def latent_sampler(
    model: LatentRegression, sampling: Sampling, form: str = "auto", points: int | None = None
) -> Callable[[], tuple[Parameters, Sampled]]:
    """Checks that the method can take the model, and returns what runs it."""
    as_choice("form", form, ("auto", "latent", "integrated"))
    check_points(points)
    if sampling.method == "nuts":
        return partial(_by_nuts, model, sampling, form, points)
    if (model.weights % 1).any():
        raise sampling.needs_nuts("weights that are not whole numbers")
    if not sampling.is_default and (form == "integrated" or points is not None):
        raise sampling.needs_nuts("points" if points is not None else "form='integrated'")
    return partial(_natively, model, sampling)

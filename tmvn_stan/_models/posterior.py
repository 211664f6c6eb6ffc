"""A regression's draws as a Fit, with its ArviZ groups."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import recording_warnings
from .._results.fit import Fit
from .._results.variables import Groups, Variable
from .._running.plan import Plan
from .latent import LatentRegression, Parameters
from .pointwise import Pointwise, Rows, pointwise_fits, units_of
from .prior_checks import is_default, normal_log_density, warn_of_many_correlations, warn_of_moves
from .priors import PRIOR_KEYS
from .sampling import Sampled, finish


def _variables(model: LatentRegression, drawn: Parameters) -> dict[str, Variable]:
    design, scales, by_outcome = model.design, model.scales, {"outcome": model.design.outcomes}
    beta, axes = drawn.beta, {"covariate": design.covariates} | by_outcome
    if design.variables:
        beta = beta.reshape(*beta.shape[:2], len(design.variables), -1).swapaxes(2, 3)
        axes = {"covariate": design.covariates[: beta.shape[2]], "variable": design.variables}
    elif design.shared:
        beta, axes = beta[..., 0], {"covariate": design.covariates}
    posterior = {"beta": Variable(np.ascontiguousarray(beta), axes)}
    if model.name != "probit":
        posterior["sigma"] = Variable(np.ascontiguousarray(drawn.sigma), by_outcome, is_free=scales.has_sigma)
    Omega = np.where(np.eye(len(design.outcomes), dtype=bool), 1.0, drawn.Omega)
    posterior["Omega"] = Variable(Omega, by_outcome | {"other_outcome": design.outcomes}, is_correlation=True)
    if scales.sets:
        posterior["cutpoints"] = Variable(
            drawn.cutpoints, {"cutpoint": model.cutpoint_names}, is_free=scales.is_free_cutpoint
        )
    return posterior


def _axes(model: LatentRegression) -> tuple[dict[str, Any], dict[str, Any]]:
    rows, index = units_of(model.weights)[0], model.design.index
    by_unit = {
        "observation": index if index and np.array_equal(rows, np.arange(len(index))) else range(len(rows))
    }
    return by_unit, by_unit | {"outcome": model.design.outcomes}


def _groups(model: LatentRegression, sampled: Sampled) -> Groups:
    (by_unit, by_cell), rows = _axes(model), units_of(model.weights)[0]
    cells = model.cells.rows(rows)
    observed = {"y": Variable(cells.recorded(model.scales), by_cell)}
    if (
        model.name == "censored"
        or (model.scales.has_sigma & (cells.lower < cells.upper) & ~cells.is_missing).any()
    ):
        observed |= {
            name: Variable(getattr(cells, name), by_cell, is_coordinate=True) for name in ("lower", "upper")
        }
    return {
        "sample_stats": sampled.sample_stats,
        "observed_data": observed,
        "constant_data": {"row": Variable(rows, by_unit)},
    }


def _pointwise_groups(model: LatentRegression, pointwise: Pointwise) -> Groups:
    (by_unit, by_cell), (rows, weights) = _axes(model), units_of(model.weights)
    if not pointwise_fits(pointwise.parameters.sigma.size * len(rows)):
        return {}
    units, seeds = pointwise.fitted.take(rows), pointwise.plan.seeds[0]
    one, other = (np.random.SeedSequence(seeds.entropy, spawn_key=(0, stream)) for stream in range(2))
    unseen = units.unseen()
    return {
        "log_likelihood": {"y": Variable(pointwise.log_likelihoods(units, one) * weights, by_unit)},
        "posterior_predictive": {"y": Variable(pointwise.predictions(unseen, other), by_cell)},
    }


def _check_priors(model: LatentRegression, drawn: Parameters, fit: Fit) -> None:
    priors, given, scales = model.priors, model.given_priors, model.scales
    log_priors, sds = {}, np.full(len(fit.names), np.inf)
    if is_default("beta_scale", given):
        log_priors["beta_scale"] = normal_log_density(drawn.beta, priors["beta_loc"], priors["beta_scale"])
        blocks = len(model.design.variables) or 1
        sds[: priors["beta_scale"].size] = priors["beta_scale"].reshape(blocks, -1).T.ravel()
    if is_default("sigma_scale", given) and scales.has_sigma.any():
        log_priors["sigma_scale"] = normal_log_density(drawn.sigma, 0, priors["sigma_scale"])
    if is_default("cutpoint_scale", given) and scales.sets:
        gaps = np.diff(drawn.cutpoints)[..., scales.is_free_cutpoint[1:]]
        log_priors["cutpoint_scale"] = normal_log_density(gaps, 0, priors["cutpoint_scale"])
    warn_of_moves(fit.draws, fit.names, log_priors, sds)
    if is_default("lkj_eta", given):
        warn_of_many_correlations(
            drawn.sigma, drawn.Omega, model.weights.sum(), is_long=model.absent is not None
        )


def fit_model(
    model: LatentRegression,
    sample: Callable[[], tuple[Parameters, Sampled]],
    plan: Plan,
    read: Callable[..., Rows],
    shown: dict[str, Any] | None = None,
    **info: Any,
) -> Fit:
    """`read` makes rows of what a user passes to `predict`, and printing the fit adds `shown`."""
    start, priors = time.perf_counter(), {key: model.priors[key] for key in PRIOR_KEYS if key in model.priors}
    with recording_warnings() as messages:
        drawn, sampled = sample()
        fitted = Rows(model.design, model.cells, model.box, model.absent)
        pointwise = Pointwise(drawn, model.scales, replace(plan, executor=None), fitted, read)
        facts = {"model": model.name, "form": sampled.info["form"], "outcomes": len(model.design.outcomes)}
        fit = Fit(
            _variables(model, drawn),
            method=sampled.method,
            engine=sampled.engine,
            info={"method": sampled.method, "priors": priors, "seconds": time.perf_counter() - start}
            | sampled.info
            | info,
            subject=partial(dict, facts | {"rows": len(model.weights)} | model.facts | (shown or {})),
            warnings=messages,
            groups=partial(_groups, model, sampled),
            pointwise=partial(_pointwise_groups, model, pointwise),
            predictor=pointwise,
            shown=shown,
        )
        _check_priors(model, drawn, fit)
        return finish(fit)

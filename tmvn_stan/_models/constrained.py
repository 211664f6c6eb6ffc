"""Linear regression with linear constraints on the coefficients (Geweke 1986, 1991)."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import recording_warnings
from .._base.types import Array, Seed
from .._kernels.scalar.normal import LOG_SQRT_2PI
from .._problem.reduction import Reduction, reduce_problem
from .._problem.statement import make_problem
from .._problem.tilt import reorder
from .._results.fit import Fit
from .._results.variables import Groups, Variable
from .._running.plan import generator
from .._samplers.extending import run_until_mixed
from .._samplers.nuts import standard_region
from .conjugate import Conjugate, constraint_log_probability
from .constrained_chain import ConstrainedGibbs
from .design import Design, as_outcomes, make_design
from .latent import Cells, Parameters, Scales
from .new_rows import read_arrays
from .pointwise import Pointwise, Rows, pointwise_fits
from .prior_checks import is_default, normal_log_density, warn_of_moves
from .priors import check_keys, regression_priors
from .rough_fit import Imputed
from .sampling import Sampled, Sampling, finish, read_sampling


def _by_nuts(model: Conjugate, guess: float, how: Sampling) -> tuple[Array, Array, Sampled]:
    """Stan sees the variables reordered and standardised. Returns w and sigma."""
    order, near = reorder(model.given(guess)[0])
    (origin, data), prior_mean = standard_region(near), model.prior.mean[order]
    X, size = model.X[:, order], near.dim
    data |= {"N": model.count, "P": size, "R": len(X), "framed": int(not near.is_box)}
    data |= {"X": X * near.sd / guess, "y": (model.y - X @ (origin - prior_mean)) / guess}
    data |= {"beta_guess": data["mu"], "beta_root": data["L"]}
    data |= {
        "beta_loc": (prior_mean - origin) / near.sd,
        "beta_whitener": model.prior.whitener[:, order] * near.sd,
    }
    table = how.run_nuts(
        "constrained_regression",
        data | {"sigma_scale": model.sigma_scale / guess},
        ("beta", "sigma"),
        dense=size < 40,
    )
    w = np.clip(origin + near.sd * table.variable("beta"), near.lower, near.upper)[..., np.argsort(order)]
    return np.ascontiguousarray(w), guess * table.variable("sigma"), Sampled.by_nuts(table)


def _natively(
    model: Conjugate, prior: Reduction, guess: float, how: Sampling
) -> tuple[Array, Array, Sampled]:
    draws, _, thin = run_until_mixed(ConstrainedGibbs(model, guess, prior.loadings), how.plan)
    return draws[..., :-1], np.ascontiguousarray(draws[..., -1]), Sampled.natively(draws, thin=thin)


def _new_cells(shape: tuple[int, int], y: Any = None) -> Cells:
    values = np.full(shape, np.nan) if y is None else as_outcomes("y", y, missing=True)
    return Cells(np.where(np.isnan(values), -np.inf, values), np.where(np.isnan(values), np.inf, values))


def _groups(design: Design, y: Array, sampled: Sampled) -> Groups:
    axis = {"observation": design.index or range(len(y))}
    return {"sample_stats": sampled.sample_stats, "observed_data": {"y": Variable(y, axis)}}


def _pointwise_groups(
    design: Design, y: Array, beta: Array, sigma: Array, seed: np.random.SeedSequence
) -> Groups:
    if not pointwise_fits(sigma.size * len(y)):
        return {}
    axis, fitted, sd = (
        {"observation": design.index or range(len(y))},
        beta @ design.X[:, 0].T,
        sigma[..., None],
    )
    return {
        "log_likelihood": {
            "y": Variable(-0.5 * np.square((y - fitted) / sd) - np.log(sd) - LOG_SQRT_2PI, axis)
        },
        "posterior_predictive": {"y": Variable(generator(seed).normal(fitted, sd), axis)},
    }


def _reduced_prior(design: Design, labelled: bool, priors: dict[str, Any], **constraints: Any) -> Reduction:
    loc = priors["beta_loc"][:, 0]
    if labelled:
        import pandas as pd

        loc = pd.Series(loc, list(design.covariates))
    return reduce_problem(make_problem(loc, L=np.diag(priors["beta_scale"][:, 0]), **constraints))


def fit_constrained_regression(
    y: Any,
    X: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    priors: Mapping[str, Any] | None = None,
    method: str | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Linear regression of `y`, (N,), on `X`, (N, P), with ``lower <= D beta <= upper``.

    The constraints may be any polytope. With dependent inequalities, as in a simplex, the default method
    is gibbs. `priors` takes ``beta_loc``, ``beta_scale`` and ``sigma_scale``; the rest is as for
    `fit_censored`.
    The fit has the variables ``beta`` and ``sigma``. Its ``info["constraint_probability"]`` and
    ``info["constraint_log_probability"]`` estimate the posterior probability of the inequalities
    in the model without them.
    """
    start, outcomes, scales = time.perf_counter(), as_outcomes("y", y), Scales.alike(1, binary=False)
    if outcomes.shape[1] != 1:
        raise ValueError(f"y has shape {outcomes.shape}; this model takes one outcome.")
    check_keys(priors, scales, "lkj_eta")
    design, count = make_design(X, y, outcomes.shape), len(outcomes)
    settled = regression_priors(design, Imputed.exactly(outcomes), np.ones(count), priors)
    labelled = not isinstance(design.covariates, range)
    prior = _reduced_prior(design, labelled, settled, lower=lower, upper=upper, D=D)
    how = read_sampling(method, seed, sampling, nuts_can=prior.form.is_box)
    matrix, values = design.X[:, 0], outcomes[:, 0]
    columns = np.column_stack([matrix @ prior.loadings, values - matrix @ prior.centre])
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    model = Conjugate(prior.form, triangle[:, :-1], triangle[:, -1], count, float(settled["sigma_scale"][0]))
    guess = float(settled["sigma_guess"][0])

    with recording_warnings() as messages:
        w, sigma, sampled = (
            _by_nuts(model, guess, how) if how.method == "nuts" else _natively(model, prior, guess, how)
        )
        beta, plan = np.ascontiguousarray(prior.restore(w)), replace(how.plan, executor=None)
        log_share = constraint_log_probability(model, guess, float(np.median(sigma)), plan.seeds[0])
        share = log_share.exp()
        info = {
            "method": how.method,
            "constraint_probability": share,
            "constraint_log_probability": log_share,
        }
        info["priors"] = {key: settled[key] for key in ("beta_loc", "beta_scale", "sigma_scale")}
        facts = {
            "model": "constrained regression",
            "rows": count,
            "probability of the constraints": f"{share.value:.3g}",
        }
        drawn = Parameters(
            beta[..., None], sigma[..., None], np.ones((*sigma.shape, 1, 1)), np.empty((*sigma.shape, 0))
        )
        read = partial(read_arrays, design, X is None, ("y",), _new_cells)
        fit = Fit(
            {"beta": Variable(beta, {"covariate": design.covariates}), "sigma": Variable(sigma)},
            method=how.method,
            engine=sampled.engine,
            info=info | sampled.info | {"seconds": time.perf_counter() - start},
            subject=partial(dict, facts),
            warnings=messages,
            groups=partial(_groups, design, values, sampled),
            pointwise=partial(_pointwise_groups, design, values, beta, sigma, plan.seeds[0]),
            predictor=Pointwise(drawn, scales, plan, Rows(design, Cells(outcomes, outcomes)), read),
        )
        densities = {
            "beta_scale": normal_log_density(drawn.beta, settled["beta_loc"], settled["beta_scale"]),
            "sigma_scale": normal_log_density(drawn.sigma, 0, settled["sigma_scale"]),
        }
        defaults = {key: value for key, value in densities.items() if is_default(key, priors)}
        warn_of_moves(fit.draws, fit.names, defaults, np.append(settled["beta_scale"], np.inf))
        return finish(fit)

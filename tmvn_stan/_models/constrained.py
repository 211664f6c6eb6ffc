"""Linear regression with linear constraints on the coefficients (Geweke 1986, 1991)."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._base.errors import recording_warnings
from .._base.inputs import as_choice
from .._base.types import Array, Seed
from .._integrate.probability import log_probability_of
from .._kernels.normal import LOG_SQRT_2PI
from .._problem.covariance import lower_inverse, triangular_root
from .._problem.form import Form
from .._problem.reduction import Reduction, reduce_problem
from .._problem.statement import make_problem
from .._problem.tilt import reorder
from .._results.estimate import Estimate
from .._results.fit import Fit
from .._results.variables import Groups, Variable
from .._running.plan import generator
from .._stan.job import Table
from .design import Design, as_outcomes, make_design
from .priors import regression_priors
from .sampling import Nuts, finish, nuts_settings, pointwise_fits, sample_statistics


@dataclass(frozen=True)
class _Conjugate:
    """The regression in the prior's reduced variables w, as y = X (w - prior.mean) + error."""

    prior: Form
    X: Array  # with y, the triangular factor of the data
    y: Array
    count: int
    sigma_scale: float

    def given(self, sigma: float) -> tuple[Form, float]:
        """The posterior of w given sigma, and the unconstrained log posterior of log sigma."""
        system = np.vstack([self.X / sigma, self.prior.whitener])
        goal = np.concatenate([self.y / sigma, np.zeros(self.prior.dim)])
        rotation, triangle = np.linalg.qr(system)
        root = lower_inverse(np.ascontiguousarray(triangle.T)).T
        shift = root @ (rotation.T @ goal)
        misfit = np.square(goal - system @ shift).sum() + (sigma / self.sigma_scale) ** 2
        log_density = (
            (1 - self.count) * math.log(sigma) - np.log(np.abs(np.diag(triangle))).sum() - misfit / 2
        )
        return replace(self.prior, mean=self.prior.mean + shift, root=triangular_root(root)), log_density

    def log_evidence(
        self, start: float, constrained: bool, seed: np.random.SeedSequence
    ) -> tuple[float, float]:
        """The integral over log sigma by the trapezoid rule, outwards from `start`, and its error."""
        step, rng = 0.7 / math.sqrt(2 * max(self.count, 8)), generator(seed)
        terms, errors = [-math.inf], [0.0]
        for nodes in (range(0, 2000), range(-1, -2000, -1)):
            for node in nodes:
                form, term = self.given(start * math.exp(node * step))
                # Nodes far from the peak hardly count, so their probabilities may be rough.
                rtol = 2e-3 if terms[-1] > max(terms) - 5 or node == -1 else 0.05
                share = log_probability_of(form, rtol, rng) if constrained else Estimate(0.0, 0.0, "exact")
                terms.append(term + share.value)
                errors.append(share.error)
                if terms[-1] < max(terms) - 18:
                    break
        return float(special.logsumexp(terms)), float(np.linalg.norm(special.softmax(terms) * errors))


def _constraint_log_probability(
    model: _Conjugate, guess: float, fitted: float, seed: np.random.SeedSequence
) -> Estimate:
    inside, error = model.log_evidence(fitted, True, seed)
    value = min(inside - model.log_evidence(guess, False, seed)[0], 0.0)
    return Estimate(value, max(error, 1e-7), "quadrature over sigma")


def _sample(model: _Conjugate, guess: float, nuts: Nuts) -> tuple[Table, Array, Array]:
    """Stan sees the variables reordered and standardised. Returns its table, w and sigma."""
    order, near = reorder(model.given(guess)[0])
    origin, prior_mean = np.clip(near.mean, near.lower, near.upper), model.prior.mean[order]
    X, size = model.X[:, order], near.dim
    data = {"N": model.count, "P": size, "M": size, "R": len(X), "D": np.eye(size)}
    data |= {"X": X * near.sd / guess, "y": (model.y - X @ (origin - prior_mean)) / guess}
    data |= {"lb": (near.lower - origin) / near.sd, "ub": (near.upper - origin) / near.sd}
    data |= {
        "beta_loc": (prior_mean - origin) / near.sd,
        "beta_whitener": model.prior.whitener[:, order] * near.sd,
    }
    table = nuts.run(
        "constrained_regression",
        data | {"sigma_scale": model.sigma_scale / guess},
        ("beta", "sigma"),
        dense=size < 40,
    )
    w = np.clip(origin + near.sd * table.variable("beta"), near.lower, near.upper)[..., np.argsort(order)]
    return table, np.ascontiguousarray(w), guess * table.variable("sigma")


def _groups(design: Design, y: Array, beta: Array, sigma: Array, table: Table, nuts: Nuts) -> Groups:
    axis = {"observation": design.index or range(len(y))}
    groups = {"sample_stats": sample_statistics(table), "observed_data": {"y": Variable(y, axis)}}
    if not pointwise_fits(nuts, len(y)):
        return groups
    fitted, sd = beta @ design.X[:, 0].T, sigma[..., None]
    pointwise = -0.5 * np.square((y - fitted) / sd) - np.log(sd) - LOG_SQRT_2PI
    predicted = generator(nuts.plan.seeds[0]).normal(fitted, sd)
    return groups | {
        "log_likelihood": {"y": Variable(pointwise, axis)},
        "posterior_predictive": {"y": Variable(predicted, axis)},
    }


def _reduced_prior(design: Design, labelled: bool, priors: dict[str, Any], **constraints: Any) -> Reduction:
    loc = priors["beta_loc"][:, 0]
    if labelled:
        import pandas as pd

        loc = pd.Series(loc, list(design.covariates))
    reduction = reduce_problem(make_problem(loc, L=np.diag(priors["beta_scale"][:, 0]), **constraints))
    if not reduction.form.is_box:
        raise ValueError(
            "The inequalities of fit_constrained_regression must be linearly independent. "
            "Drop redundant rows of D."
        )
    return reduction


def fit_constrained_regression(
    y: Any,
    X: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    priors: Mapping[str, Any] | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Linear regression of `y`, (N,), on `X`, (N, P), with ``lower <= D beta <= upper``. Needs CmdStan.

    `priors` takes ``beta_loc``, ``beta_scale`` and ``sigma_scale``; the rest is as for `fit_censored`.
    The fit has the variables ``beta`` and ``sigma``. Its ``info["constraint_probability"]`` and
    ``info["constraint_log_probability"]`` estimate the posterior probability of the inequalities
    in the model without them.
    """
    start, nuts, outcomes = time.perf_counter(), nuts_settings(seed, sampling), as_outcomes("y", y)
    if outcomes.shape[1] != 1:
        raise ValueError(f"y has shape {outcomes.shape}; this model takes one outcome.")
    for key in priors or {}:
        as_choice("Each key of priors", key, ("beta_loc", "beta_scale", "sigma_scale"))
    design, count = make_design(X, y, outcomes.shape), len(outcomes)
    settled = regression_priors(design, outcomes, np.ones(count), priors)
    labelled = not isinstance(design.covariates, range)
    prior = _reduced_prior(design, labelled, settled, lower=lower, upper=upper, D=D)
    matrix, values = design.X[:, 0], outcomes[:, 0]
    columns = np.column_stack([matrix @ prior.loadings, values - matrix @ prior.centre])
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    model = _Conjugate(prior.form, triangle[:, :-1], triangle[:, -1], count, float(settled["sigma_scale"][0]))
    guess = float(settled["sigma_guess"][0])

    with recording_warnings() as messages:
        table, w, sigma = _sample(model, guess, nuts)
        beta = prior.restore(w)
        log_share = _constraint_log_probability(model, guess, float(np.median(sigma)), nuts.plan.seeds[0])
        share = log_share.exp()
        info = {"method": "nuts", "constraint_probability": share, "constraint_log_probability": log_share}
        info["priors"] = {key: settled[key] for key in ("beta_loc", "beta_scale", "sigma_scale")}
        facts = {
            "model": "constrained regression",
            "rows": count,
            "probability of the constraints": f"{share.value:.3g}",
        }
        fit = Fit(
            {"beta": Variable(beta, {"covariate": design.covariates}), "sigma": Variable(sigma)},
            method="nuts",
            engine="cmdstan",
            info=info | {"seconds": time.perf_counter() - start},
            subject=partial(dict, facts),
            warnings=messages,
            groups=partial(_groups, design, values, beta, sigma, table, nuts),
        )
        return finish(fit)

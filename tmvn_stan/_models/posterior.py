"""The fit of a multivariate regression, with its integration error, log-likelihoods and predictions."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import collecting_warnings, recording_warnings, warn
from .._base.inputs import as_count
from .._base.limits import MAX_MODEL_CELLS, check_limit
from .._base.types import Array, Indices
from .._integrate.boxes import Boxes, integrate_boxes
from .._results.fit import Fit
from .._results.variables import Groups, Variable
from .._running.plan import Plan, generator
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from .._stan.job import Table
from .design import Design
from .priors import PRIOR_KEYS
from .sampling import Nuts, finish, pointwise_fits, sample_statistics

_MOST_POINTS = 32768  # what tmvn_qmc_points makes
_CHECKED_DRAWS = 24
_TOLERATED_ERROR = 0.1  # in posterior sds
_REFITS = 2

Integrator = Callable[[Boxes], Array]


@dataclass(frozen=True)
class Regression:
    """A multivariate regression, ready for Stan. Its likelihood is a weighted sum over distinct rows."""

    program: str
    design: Design  # as the user gave it
    data: dict[str, Any]
    latent: bool
    inexact: bool  # whether the program's integrals depend on its points
    log_likelihood: Callable[[Array, Array, Integrator], Array]  # of beta and cov
    predict: Callable[[Array, Array, np.random.SeedSequence], Array]  # from the units' locations and cov
    weights: Array  # of each distinct row
    repeats: Array  # how many times each integral counts
    kind: Indices  # the distinct row of each of the user's rows
    row_weights: Array  # of the user's rows
    observed: dict[str, Array]
    facts: dict[str, Any]

    def units(self) -> tuple[Indices, Array]:
        """The user's row for each observation that LOO leaves out, and its weight. Counts are expanded."""
        if (self.row_weights % 1 == 0).all() and self.row_weights.sum() <= MAX_MODEL_CELLS:
            rows = np.repeat(np.arange(len(self.kind)), self.row_weights.astype(np.intp))
            return rows, np.ones(len(rows))
        rows = np.flatnonzero(self.row_weights)
        return rows, self.row_weights[rows]


def design_data(design: Design) -> dict[str, Any]:
    sizes = {"N": len(design.X), "K": len(design.outcomes), "P": len(design.covariates)}
    return sizes | {"shared": int(design.shared), "X": design.X.transpose(1, 0, 2)}


def _parameters(table: Table) -> tuple[Array, Array]:
    """beta and the covariance, with the chains joined."""
    beta, cov = table.variable("beta"), table.variable("Omega")
    if "sigma.1" in table.names:
        sigma = table.variable("sigma")
        cov = cov * sigma[..., None] * sigma[..., None, :]
    return beta.reshape(-1, *beta.shape[2:]), cov.reshape(-1, *cov.shape[2:])


def _each_draw(
    work: Callable[[int, np.random.SeedSequence], Array], draws: Any, out: Array, plan: Plan, stream: int
) -> Array:
    with monitored(len(out), "draws", plan.progress) as monitor:

        def fill(position: int) -> None:
            seed = np.random.SeedSequence(plan.seeds[0].entropy, spawn_key=(0, stream, position))
            out[position] = work(draws[position], seed)
            monitor.tick(1)

        on_threads([partial(fill, position) for position in range(len(out))], plan.cores)
    return out


def _log_likelihoods(model: Regression, table: Table, draws: Any, rtol: float, plan: Plan) -> Array:
    """(draw, distinct row), by the package's own integrator."""
    beta, cov = _parameters(table)

    def one(draw: int, seed: np.random.SeedSequence) -> Array:
        return model.log_likelihood(
            beta[draw], cov[draw], lambda boxes: integrate_boxes(rtol, 2**18, boxes, seed, Monitor())[:, 0]
        )

    return _each_draw(one, draws, np.empty((len(draws), len(model.weights))), plan, 0)


def _integration_error(model: Regression, table: Table, plan: Plan) -> float:
    """The sd over draws of the error in the log-likelihood, which bounds a mean's shift in posterior sds."""
    used = table.variable("data_term").ravel()
    draws = np.unique(np.linspace(0, len(used) - 1, _CHECKED_DRAWS).astype(int))
    rtol = 0.2 * _TOLERATED_ERROR / float(np.linalg.norm(model.repeats))
    return float(np.std(used[draws] - _log_likelihoods(model, table, draws, rtol, plan) @ model.weights))


def _groups(model: Regression, table: Table, nuts: Nuts) -> Groups:
    design, (rows, weights), shape = model.design, model.units(), table.values.shape[:2]
    labelled = design.index is not None and np.array_equal(rows, np.arange(len(model.kind)))
    by_unit = {"observation": design.index if labelled and design.index else range(len(rows))}
    by_cell = by_unit | {"outcome": design.outcomes}
    groups = {
        "sample_stats": sample_statistics(table),
        "observed_data": {name: Variable(values[rows], by_cell) for name, values in model.observed.items()},
        "constant_data": {"row": Variable(rows, by_unit)},
    }
    if not pointwise_fits(nuts, len(rows) * len(design.outcomes)):
        return groups
    (beta, cov), draws, units = _parameters(table), range(shape[0] * shape[1]), design.rows(rows)
    rtol = min(0.01, 1 / float(np.linalg.norm(model.repeats)))
    pointwise = _log_likelihoods(model, table, draws, rtol, nuts.plan)[:, model.kind[rows]] * weights
    predicted = np.empty((len(draws), len(rows), len(design.outcomes)))
    _each_draw(
        lambda i, seed: model.predict(units.locations(beta[i]), cov[i], seed), draws, predicted, nuts.plan, 1
    )
    return groups | {
        "log_likelihood": {"y": Variable(pointwise.reshape(*shape, -1), by_unit)},
        "posterior_predictive": {"y": Variable(predicted.reshape(*shape, len(rows), -1), by_cell)},
    }


def predict_normal(locations: Array, cov: Array, seed: np.random.SeedSequence) -> Array:
    return (
        generator(seed).multivariate_normal(np.zeros(len(cov)), cov, len(locations), check_valid="ignore")
        + locations
    )


def _posterior(design: Design, table: Table) -> dict[str, Variable]:
    beta, by_outcome = table.variable("beta"), {"outcome": design.outcomes}
    by_covariate = {"covariate": design.covariates}
    posterior = {
        "beta": Variable(beta[..., 0], by_covariate)
        if design.shared
        else Variable(beta, by_covariate | by_outcome)
    }
    if "sigma.1" in table.names:
        posterior["sigma"] = Variable(table.variable("sigma"), by_outcome)
    pairs = by_outcome | {"other_outcome": design.outcomes}
    return posterior | {"Omega": Variable(table.variable("Omega"), pairs, is_correlation=True)}


def _sample(model: Regression, nuts: Nuts, points: int, refits: int) -> tuple[Table, int, float]:
    """Refits with more points while the integration error is too large. Returns those two as well."""
    dense = not model.latent and model.data["beta_loc"].size + len(model.design.outcomes) ** 2 / 2 <= 60
    # Warm-up starts from a unit metric, so it is quickest if theta is as narrow as the correlations.
    data = model.data | {"beta_root": model.data["beta_root"] * (1 + model.weights.sum() / 4) ** 0.5}
    for count in (points * 4**refit for refit in range(refits + 1)):
        with collecting_warnings() as of_last_run:
            variables = ("beta", "sigma", "Omega", "data_term")
            table = nuts.run(model.program, data | {"M": count}, variables, dense=dense)
        error = _integration_error(model, table, nuts.plan) if model.inexact else 0.0
        if error <= _TOLERATED_ERROR:
            break
    for message in of_last_run:
        warn(message)
    if not error <= _TOLERATED_ERROR:
        warn(
            f"With points={count}, integration error may shift the estimates by {error:.2g} posterior "
            "sds. Raise points."
        )
    return table, count, error


def fit_regression(model: Regression, nuts: Nuts, points: int | None, default_points: int) -> Fit:
    start, count = time.perf_counter(), default_points if points is None else as_count("points", points)
    check_limit("points", count, _MOST_POINTS)
    form = "latent" if model.latent else "integrated"
    priors = {key: model.data[key] for key in PRIOR_KEYS if key in model.data}
    facts = {"model": model.program, "form": form, "outcomes": len(model.design.outcomes)} | model.facts
    with recording_warnings() as messages:
        table, count, error = _sample(model, nuts, count, _REFITS if points is None else 0)
        info = {"method": "nuts", "form": form, "points": count, "integration_error": error, "priors": priors}
        fit = Fit(
            _posterior(model.design, table),
            method="nuts",
            engine="cmdstan",
            info=info | {"seconds": time.perf_counter() - start},
            subject=partial(dict, facts),
            warnings=messages,
            groups=partial(_groups, model, table, nuts),
        )
        return finish(fit)

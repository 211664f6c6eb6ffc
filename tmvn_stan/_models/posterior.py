"""Running a model's program, and what the multivariate regressions do with its draws."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._boxes import Boxes, integrate_boxes
from .._errors import collecting_warnings, warn
from .._fit import Fit, Groups, Variable
from .._inputs import as_count
from .._limits import MAX_MODEL_CELLS, MAX_POINTWISE_VALUES, check_limit
from .._mixing import assess
from .._plan import Plan, generator, make_plan
from .._progress import Monitor, monitored
from .._stan.engine import make_job, run_job, warn_of_faults
from .._stan.job import Table
from .._tasks import on_threads
from .._types import Array, Indices, Seed
from .design import Design

_MOST_POINTS = 32768  # what tmvn_qmc_points makes
_CHECKED_DRAWS = 24
_TOLERATED_ERROR = 0.1  # in posterior sds
_REFITS = 2


class Nuts(NamedTuple):
    plan: Plan
    adapt_delta: float
    max_treedepth: int

    def run(self, program: str, data: dict[str, Any], variables: tuple[str, ...], *, dense: bool) -> Table:
        job = make_job(
            program,
            data,
            variables,
            self.plan,
            adapt_delta=self.adapt_delta,
            max_treedepth=self.max_treedepth,
            metric="dense_e" if dense else "diag_e",
            init_radius=0.5,
            digits=17 if dense else 12,
            advice="Tighter priors may help too.",
        )
        table = run_job(job, "cmdstan", self.plan)
        warn_of_faults(job, table)
        return table


def _nuts(
    seed: Seed,
    *,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    thin: int = 1,
    cores: int | None = None,
    progress: bool | None = None,
    adapt_delta: float = 0.8,
    max_treedepth: int = 10,
) -> Nuts:
    plan = make_plan(100, draws, chains, seed, warmup=warmup, thin=thin, cores=cores, progress=progress)
    return Nuts(plan, adapt_delta, max_treedepth)


def nuts_settings(seed: Seed, sampling: dict[str, Any]) -> Nuts:
    known = list(inspect.signature(_nuts).parameters)[1:]
    for key in sampling:
        if key not in known:
            raise ValueError(f"There is no option {key!r}. The options for sampling are {', '.join(known)}.")
    return _nuts(seed, **sampling)


def finish(fit: Fit) -> Fit:
    """Warn if the chains have not mixed."""
    faults = assess(fit.draws, np.ptp(fit.draws, axis=(0, 1)) > 1e-12 * np.abs(fit.draws[0, 0])).faults
    if faults:
        warn(f"The chains have not mixed: {' and '.join(faults)}. Raise draws and warmup.")
    return fit


def sample_statistics(table: Table) -> dict[str, Variable]:
    return {name: Variable(values) for name, values in table.statistics().items()}


def pointwise_fits(nuts: Nuts, values: int) -> bool:
    """Whether arrays of `values` a draw may be made; warns if not."""
    if nuts.plan.chains * nuts.plan.draws * values <= MAX_POINTWISE_VALUES:
        return True
    warn(
        f"Log-likelihoods and predictions would pass {MAX_POINTWISE_VALUES:,} values and are left out. "
        "Keep fewer draws."
    )
    return False


@dataclass(frozen=True)
class Regression:
    """A multivariate regression, ready for Stan. Its likelihood is a weighted sum over distinct rows."""

    program: str
    design: Design  # as the user gave it
    data: dict[str, Any]
    latent: bool
    inexact: bool  # whether the program's integrals depend on its points
    log_likelihood: Callable[
        [Array, Array, Callable[[Boxes], Array]], Array
    ]  # of beta, cov and an integrator
    predict: Callable[[Array, Array, np.random.SeedSequence], Array]  # from the units' locations and cov
    weights: Array  # of each distinct row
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
    rtol = 0.2 * _TOLERATED_ERROR / float(np.linalg.norm(model.weights))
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
    pointwise = _log_likelihoods(model, table, draws, 0.01, nuts.plan)[:, model.kind[rows]] * weights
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


def fit_regression(
    model: Regression, nuts: Nuts, points: int | None, default_points: int, messages: list[str]
) -> Fit:
    """Refits with more points, unless the user chose them, while the integration error is too large."""
    start, count = time.perf_counter(), default_points if points is None else as_count("points", points)
    check_limit("points", count, _MOST_POINTS)
    dense = not model.latent and model.data["beta_loc"].size + len(model.design.outcomes) ** 2 / 2 <= 60
    for refits in range(_REFITS + 1):
        with collecting_warnings() as of_last_run:
            table = nuts.run(
                model.program, model.data | {"M": count}, ("beta", "sigma", "Omega", "data_term"), dense=dense
            )
        error = _integration_error(model, table, nuts.plan) if model.inexact else 0.0
        if error <= _TOLERATED_ERROR or points is not None or refits == _REFITS:
            break
        count *= 4
    for message in of_last_run:
        warn(message)
    if not error <= _TOLERATED_ERROR:
        warn(
            f"With points={count}, integration error may shift the estimates by {error:.2g} posterior "
            "sds. Raise points."
        )
    form = "latent" if model.latent else "integrated"
    info = {"method": "nuts", "form": form, "points": count, "integration_error": error}
    info |= {
        "priors": {
            key: model.data[key]
            for key in ("beta_loc", "beta_scale", "sigma_scale", "lkj_eta")
            if key in model.data
        }
    }
    facts = {"model": model.program, "form": form, "outcomes": len(model.design.outcomes)} | model.facts
    return finish(
        Fit(
            _posterior(model.design, table),
            method="nuts",
            engine="cmdstan",
            info=info | {"seconds": time.perf_counter() - start},
            subject=partial(dict, facts),
            warnings=messages,
            groups=partial(_groups, model, table, nuts),
        )
    )

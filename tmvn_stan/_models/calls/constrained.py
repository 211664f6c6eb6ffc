"""Linear regression with linear constraints on the coefficients (Geweke 1986, 1991)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import recording_warnings
from ..._base.types import Seed
from ..._problem.reduction import Reduction
from ..._samplers.extending import run_until_mixed
from ..._tables.frames.design import as_outcomes
from ..._tables.outcomes.cells import Cells
from ..._tables.readers.array_reader import read_arrays
from ..correlations.independent import Independent
from ..fits.assembly import Notes
from ..fits.model_fit import ModelFit
from ..model import Task
from ..native.conjugate import Conjugate, constraint_log_probability
from ..native.constrained_chain import ConstrainedGibbs
from ..outcomes.measured import Measured
from ..priors.given import GivenPriors
from ..sampling import Drawn, Settings, read_settings
from ..stan.constrained import constrained_by_nuts
from ..terms.coefficients import Coefficients
from ..terms.constrained import ConstrainedCoefficients
from .fitting import fit_model
from .model_building import regression_task


def _constrained(free: Task, lower: Any, upper: Any, D: Any) -> tuple[Task, Reduction]:
    """With the coefficients' prior in its reduced form."""
    (term,) = free.model.terms
    assert isinstance(term, Coefficients) and isinstance(free.model.outcomes, Measured)
    constrained, prior = ConstrainedCoefficients.of(term, lower, upper, D)
    outcomes = replace(free.model.outcomes, sigma_axes=0)
    model = replace(free.model, outcomes=outcomes, terms=(constrained,), correlation=Independent(1))
    return free._replace(model=model), prior


def _sample(task: Task, prior: Reduction, settings: Settings) -> Drawn:
    y = task.data.cells.lower[:, 0]
    model = Conjugate.of(prior, task.data.covariates.X[:, 0], y, float(task.model.priors()["sigma_scale"][0]))
    sigma_guess = float(task.guess.sigma[0])
    if settings.method == "nuts":
        drawn = constrained_by_nuts(model, prior, sigma_guess, settings)
    else:
        steps, _, thin = run_until_mixed(ConstrainedGibbs(model, sigma_guess, prior.loadings), settings.plan)
        beta = np.ascontiguousarray(prior.restore(steps[..., :-1]))
        drawn = Drawn.natively({"beta": beta, "sigma": steps[..., -1].copy()}, {"thin": thin})
    fitted = float(np.median(drawn.draws["sigma"]))
    log_share = constraint_log_probability(model, sigma_guess, fitted, settings.plan.seeds[0])
    shares = {"constraint_probability": log_share.exp(), "constraint_log_probability": log_share}
    facts = {"probability of the constraints": f"{log_share.exp().value:.3g}"}
    return replace(drawn, info=drawn.info | shares, facts=facts)


def fit_constrained_regression(
    y: Any,
    X: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    D: Any = None,
    priors: Mapping[str, Any] | None = None,
    method: str = "auto",
    seed: Seed = None,
    **sampling: Any,
) -> ModelFit:
    """Linear regression of `y`, (N,), on `X`, (N, P), with ``lower <= D beta <= upper``.

    The constraints may be any polytope. `priors` takes ``beta_loc``, ``beta_scale`` and ``sigma_scale``;
    the rest is as for `fit_censored`.
    The fit has the variables ``beta`` and ``sigma``. Its ``info["constraint_probability"]`` and
    ``info["constraint_log_probability"]`` estimate the posterior probability of the inequalities
    in the model without them.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> X = rng.normal(size=(100, 3))
    >>> fit = ts.fit_constrained_regression(X @ [1, 1, 2] + rng.normal(size=100), X, **ts.ordered(3), seed=1)
    >>> bool((np.diff(fit["beta"]) >= 0).all())
    True
    """
    outcomes = as_outcomes("y", y)
    if outcomes.shape[1] != 1:
        raise ValueError(f"y has shape {outcomes.shape}; this model takes one outcome.")
    given = GivenPriors(priors, ("beta_loc", "beta_scale", "sigma_scale"))
    with recording_warnings() as messages:
        reader, data = read_arrays("observed", Cells(outcomes, outcomes), y, X)
    free = regression_task("constrained regression", reader, data, given.values)
    task, prior = _constrained(free, lower, upper, D)
    settings = read_settings(method, seed, sampling)
    sample = partial(_sample, prior=prior, settings=settings)
    return fit_model(task, sample, settings, Notes(warnings=messages), refit_constrained)


def refit_constrained(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    (term,) = task.model.terms
    assert isinstance(term, ConstrainedCoefficients)
    return _sample(task, ConstrainedCoefficients.of(term, term.lower, term.upper, term.D)[1], settings)

"""Regression of any mix of outcomes, from a formula and a table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import recording_warnings
from ..._base.types import Seed
from ..._tables.readers.roles import Reading, Roles
from ..._tables.readers.table_reader import TableReader
from ..._tables.readers.table_reading import read_table
from ..correlations.options import Structure
from ..fits.assembly import Notes
from ..fits.model_fit import ModelFit
from ..model import Task
from ..sampling import read_settings
from .fitting import fit_model, latent_sampler
from .model_building import check_prior_keys, regression_task


def read_regression(
    formula: Any, data: Any, roles: Roles, kinds: Any, priors: Mapping[str, Any] | None, structure: Structure
) -> Reading[TableReader]:
    # Priors for each term would no longer fit if one were added.
    by_term = any(np.ndim((priors or {}).get(key, 0)) for key in ("beta_loc", "beta_scale"))
    reading = read_table(
        formula,
        data,
        replace(roles, rules=structure.rules),
        kinds,
        may_add_intercept=not by_term,
        check_groups=partial(check_prior_keys, priors, structure),
    )
    structure.check(reading.reader, reading.data)
    return reading


def regression_of(
    formula: Any, data: Any, roles: Roles, kinds: Any, priors: Mapping[str, Any] | None, structure: Structure
) -> tuple[Task, Notes]:
    """The model and rows that a formula and a table give, for either engine."""
    with recording_warnings() as messages:
        reading = read_regression(formula, data, roles, kinds, priors, structure)
        reader = reading.reader
        task = regression_task("regression", reader, reading.data, priors, structure=structure)
    info = {
        "kinds": {each.name: each.kind for each in reader.outcomes},
        "levels": {each.name: list(each.levels) for each in reader.outcomes if each.levels},
    }
    return task, Notes.of(reading, data, info, messages)


def fit_regression(
    formula: str | Sequence[str],
    data: Any,
    *,
    subject: Hashable = None,
    occasion: Hashable = None,
    outcomes: Any = None,
    correlation: str | None = None,
    factors: int | None = None,
    scale: str | None = None,
    kinds: Any = None,
    weights: Any = None,
    missing: str = "raise",
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str = "auto",
    seed: Seed = None,
    **sampling: Any,
) -> ModelFit:
    """Correlated binary, ordinal, continuous, censored and count outcomes, any of whose cells may be missing.

    Parameters
    ----------
    formula
        Such as ``"wheeze + grade + log(copper) ~ age + C(site)"``. The right side is formulaic's, and
        may hold ``offset(x)``. An outcome may be any expression, or ``censored(y, lower=, upper=, below=,
        above=)``, ``interval(low, high)``, ``ordinal(y)``, ``binary(y)``, ``binary(y, link="logit")``,
        ``binomial(cases, trials)``, which takes that link too, ``poisson(y)`` or ``negative_binomial(y)``.
        A list of formulas gives each outcome its own terms, which may include other outcomes.
    data
        A pandas or polars DataFrame.
    subject, occasion
        The columns that make it a long table. The occasions then share their coefficients and cutpoints.
    outcomes
        A list of columns, a pattern such as ``"sp_*"``, or a compiled regular expression. The formula then
        has no left side: ``"~ age"``.
    correlation
        ``exchangeable``, ``ar1`` or ``independent``, among the occasions or else the outcomes; by default
        ``unstructured``. The first two give ``rho``. With any of the three, occasions share their sd.
    factors
        How many latent factors make the correlations, among up to 2,000 outcomes. It gives ``loadings``.
    scale
        A formula for the log of the errors' sd, such as ``"~ sex + age"``. It has no intercept, and gives
        ``scale_beta``.
    kinds
        A dict from outcomes to ``binary``, ``ordinal``, ``continuous``, ``censored``, ``poisson`` or
        ``negative_binomial``. By default each is inferred, though never as a count.
    weights
        A column's name, or a value a row: how many times it counts.
    missing
        ``raise`` or ``drop``, for rows that lack a covariate.
    priors
        Any of ``beta_loc``, ``beta_scale``, ``sigma_scale``, ``cutpoint_scale``, ``dispersion_scale``,
        ``scale_beta_loc``, ``scale_beta_scale``, and for the correlations ``lkj_eta``,
        ``rho_eta`` or ``loading_scale``.
    method
        ``gibbs``, ``nuts``, or ``auto`` for a native sampler where one takes the model and NUTS otherwise.
    form, points, **sampling
        As for `fit_censored`.

    Returns
    -------
    ModelFit
        With ``beta``, ``sigma`` (1 for binary and ordinal outcomes), ``Omega`` and, if an outcome is
        ordinal, ``cutpoints``, of which each outcome's first is 0. A negative binomial has ``phi``.
        Printing it shows what was chosen.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> table = pd.DataFrame({"wage": rng.normal(size=300)})
    >>> table["hours"] = np.maximum(3 * table["wage"] + rng.normal(size=300), 0)
    >>> fit = ts.fit_regression("censored(hours, lower=0) ~ wage", table, seed=1)
    >>> round(fit.summary().loc["beta[wage, hours]", "mean"])
    3
    """
    settings = read_settings(method, seed, sampling)
    sample = latent_sampler(settings, form, points)
    structure = Structure.of(correlation, factors)
    roles = Roles(subject, occasion, weights, missing, outcomes, scale)
    task, notes = regression_of(formula, data, roles, kinds, priors, structure)
    return fit_model(task, sample, settings, notes)

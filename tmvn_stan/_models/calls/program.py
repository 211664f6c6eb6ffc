"""From a formula and a table to a Stan program that a modeller can edit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from ..._tables.readers.roles import Roles
from ..correlations.options import Structure
from ..stan.forms import check_form
from ..stan.origin import Origin
from ..stan.stan_program import StanProgram, program_from
from ..stan_draft import ProgramOptions
from .choice import choice_of
from .fitting import refit_latent
from .regression import regression_of


def stan_program(
    formula: Any,
    data: Any,
    *,
    subject: Hashable = None,
    occasion: Hashable = None,
    alternative: Hashable = None,
    choice: bool = False,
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
    log_lik: bool = False,
    predictive: bool = False,
    prior_only: bool = False,
) -> StanProgram:
    """The Stan program of a `fit_regression` model or, given `alternative`, of a `fit_choice` model.

    It needs no CmdStan. Sizes and values are data, so tables of one structure differ only in the comments,
    and share an executable.

    Parameters
    ----------
    formula, data, subject, occasion, alternative, outcomes, correlation, factors
        As for those functions.
    scale, kinds, weights, missing, priors
        Likewise.
    choice
        Whether a table with no `alternative` is a wide one of choices.
    form
        ``latent``, ``integrated``, or ``auto`` for the one that NUTS would take.
    points
        For each integral of three or more cells; by default enough to leave the posterior in place.
    log_lik, predictive
        Whether to generate ``log_lik`` and ``y_rep``, for the observations of `Fit.to_arviz`.
    prior_only
        Whether to leave the likelihood out, and sample the prior. It is the datum ``prior_only``.

    Returns
    -------
    StanProgram
        With ``code``, ``data``, and the ``labels`` of its variables' axes; and ``data_for``, ``inits``,
        ``write`` and ``to_fit``.

    Examples
    --------
    >>> table = {"age": [7, 8, 9, 10, 11], "wheeze": [0, 1, 1, 0, 1]}
    >>> program = ts.stan_program("wheeze ~ age", table)
    >>> "#include tmvn.stanfunctions" in program.code, program.data["N"]
    (True, 5)
    """
    check_form(form, points)
    structure = Structure.of(correlation, factors)
    if alternative is None and not choice:
        roles = Roles(subject, occasion, weights, missing, outcomes, scale)
        task, notes = regression_of(formula, data, roles, kinds, priors, structure)
    elif any(each is not None for each in (occasion, kinds, outcomes, correlation, factors, scale)):
        raise ValueError("A choice takes no occasion=, kinds=, outcomes=, correlation=, factors= or scale=.")
    else:
        task, notes = choice_of(formula, data, Roles(subject, alternative, weights, missing), priors)
    asked = ProgramOptions(
        log_lik=bool(log_lik),
        predictive=bool(predictive),
        prior_only=bool(prior_only),
    )
    return program_from(Origin.of(task, notes, form, points, asked), refit_latent)

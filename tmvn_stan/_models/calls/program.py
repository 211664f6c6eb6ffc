"""From a formula and a table to a Stan program that a modeller can edit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..._tables.readers.choice_reader import read_choices
from ..._tables.readers.data import Data
from ..._tables.readers.roles import Roles
from ..correlations.options import Structure
from ..results.model_source import observation_units
from ..stan.forms import check_form, collapsed, expanded, is_latent_form
from ..stan.writer import Observations, StanProgram, write_program
from ..stan_draft import Wishes
from .choice import choice_task
from .defaults import regression_task
from .regression import read_regression

_POINTS = 128  # more than NUTS starts with, since nothing checks their error afterwards
_WORTH_MERGING = 0.5  # the share of rows that are distinct


def _integrated_rows(data: Data) -> tuple[Data, Observations]:
    """In the table's order. Identical rows are merged only where that at least halves the work."""
    rows, weights = observation_units(data.weights)
    are_weighted = bool((weights != 1).any())
    distinct, kind = data.distinct()
    if are_weighted or len(distinct) > _WORTH_MERGING * len(data):
        return data, Observations(rows, are_weighted)
    by_appearance = np.argsort(np.unique(kind, return_index=True)[1])
    place = np.argsort(by_appearance)[kind]
    return distinct.take(by_appearance), Observations(place[rows], are_weighted=False)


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
    kinds: Any = None,
    weights: Any = None,
    missing: str = "raise",
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    log_lik: bool = False,
    predictive: bool = False,
) -> StanProgram:
    """The Stan program of a `fit_regression` model or, given `alternative`, of a `fit_choice` model.

    It needs no CmdStan. Sizes and values are data, so tables of one structure get the same code.

    Parameters
    ----------
    formula, data, subject, occasion, alternative, outcomes, correlation, factors
        As for those functions.
    kinds, weights, missing, priors
        Likewise.
    choice
        Whether a table with no `alternative` is a wide one of choices.
    form
        ``latent``, ``integrated``, or ``auto`` for the one that NUTS would take.
    points
        For each integral of three or more cells; by default 128.
    log_lik, predictive
        Whether to generate ``log_lik`` and ``y_rep``, for the observations of `Fit.to_arviz`.

    Returns
    -------
    StanProgram
        With ``code``, ``data``, and the ``labels`` of its variables' axes.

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
        roles = Roles(subject, occasion, weights, missing, outcomes)
        reading = read_regression(formula, data, roles, kinds, priors, structure)
        task = regression_task("regression", reading.reader, reading.data, priors, structure=structure)
    elif any(each is not None for each in (occasion, kinds, outcomes, correlation, factors)):
        raise ValueError("A choice takes no occasion=, kinds=, outcomes=, correlation= or factors=.")
    else:
        choices = read_choices(formula, data, Roles(subject, alternative, weights, missing))
        task = choice_task(choices.reader, choices.data, priors)
    is_latent = is_latent_form(task.model, collapsed(task.data), form, points)
    wishes = Wishes(is_latent, int(points or _POINTS), bool(log_lik), bool(predictive))
    if is_latent:
        return write_program(task._replace(data=expanded(task.data)), wishes)
    rows, observations = _integrated_rows(task.data)
    return write_program(task._replace(data=rows), wishes, observations)

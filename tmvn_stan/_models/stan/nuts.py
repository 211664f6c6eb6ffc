"""A model by NUTS, on the program that is written for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._samplers import costs
from ..._stan.installation import find_cmdstan
from ..._stan.job import Table
from ..._stan.sources import Code
from ..checking.integration_error import Integrals, with_enough_points
from ..model import Model, Task
from ..outcomes.measured import Measured
from ..parameters import Draws
from ..sampling import Drawn, Settings
from ..stan_draft import ProgramOptions
from .effect_guesses import with_effects_guessed
from .forms import FIRST_POINTS, WORTH_MERGING, collapsed, expanded, is_latent_form
from .writer import write_program

MOST_DENSE = 60  # parameters under a dense metric


def read_draws(
    variable: Callable[[str], Array], leading: tuple[int, ...], model: Model, identifiers: dict[str, str]
) -> Draws:
    """A run's draws of the model's parameters, without the rounding in what the model fixes.

    `identifiers` gives their names in the code. One that the code lacks has nothing free.
    """
    packing = model.full_packing()
    found = {}
    for name, parameter in packing.parameters.items():
        is_drawn = name in identifiers and 0 not in parameter.shape  # Stan writes no column for an empty one
        found[name] = variable(identifiers[name]) if is_drawn else np.zeros((*leading, *parameter.shape))
    return packing.unpacked(packing.packed(found))


def _gradient_cost(task: Task, options: ProgramOptions, program_data: dict[str, Any]) -> float:
    """Rough, since it only limits the reruns."""
    model, data, _ = task
    cells = int(np.count_nonzero(~data.cells.is_missing))
    bounded = model.outcomes.bounded_counts(data)
    integrated = int(bounded[bounded > 1].sum()) if options.has_total else 0
    cost = costs.stan_gradient(cells, program_data.get("P", 0), integrated * options.points)
    if (
        isinstance(model.outcomes, Measured)
        and model.correlation.joins_cells
        and len(model.outcomes.names) > 1
    ):
        for _, columns in model.outcomes.margin_columns():
            cost += costs.stan_count_intervals(data.cells.lower[:, columns])
    if "neighbours" in program_data:  # a field factorises a matrix at each site
        neighbours = program_data["neighbours"]
        cost += costs.stan_gradient(program_data["N_sites"] * program_data["N_fields"], neighbours**3 // 12)
    return cost


def _run(task: Task, settings: Settings, options: ProgramOptions, points: int) -> Drawn:
    model = task.model
    options = options._replace(points=points)
    program = write_program(task, options)
    has_latents = "N_unseen" in program.data or "N_fitted" in program.data

    def draws_of(table: Table) -> Draws:
        return read_draws(table.variable, table.values.shape[:2], model, program.identifiers)

    kept = settings.run_nuts(
        Code(program.code),
        program.data,
        (*program.identifiers.values(), "total_log_lik"),
        dense=not has_latents and model.full_packing().width <= MOST_DENSE,
        judged=lambda table: model.judged(draws_of(table)),
        gradient_cost=_gradient_cost(task, options, program.data),
    )
    return Drawn(
        draws=draws_of(kept.table),
        method="nuts",
        statistics=kept.table.statistics(),
        info={"form": "latent" if options.is_latent else "integrated"} | kept.info,
        integrals=kept.table.variable("total_log_lik") if options.has_total else None,
    )


def by_nuts(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    model = task.model
    distinct = collapsed(task.data)
    is_latent = is_latent_form(model, distinct, form, points)
    if settings.plan.executor is None:
        find_cmdstan()
    rows = expanded(distinct) if is_latent else distinct
    is_lone_and_unweighted = model.outcomes.latent_size == 1 and (task.data.weights == 1).all()
    if is_lone_and_unweighted and not is_latent and len(distinct) > WORTH_MERGING * len(task.data):
        rows = task.data  # weights would cost it Stan's vectorised likelihood
    has_points = model.outcomes.has_joint_integrals and model.correlation.joins_cells
    is_checked = has_points and not is_latent
    options = ProgramOptions(
        is_latent=is_latent,
        points=FIRST_POINTS,
        is_weighted=is_checked or bool((rows.weights != 1).any()),  # so that more tables share a build
        has_gaps=bool(rows.cells.is_missing.any()),
        has_total=is_checked,
    )
    attempt = partial(_run, with_effects_guessed(task._replace(data=rows)), settings, options)
    integrals = Integrals(model, distinct) if is_checked else None
    return with_enough_points(attempt, integrals, points, FIRST_POINTS, settings.plan)

"""A model by NUTS, on the program that is written for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.types import Array
from ..._stan.installation import find_cmdstan
from ..._stan.sources import Code
from ..model import Model, Task
from ..parameters import Draws
from ..results.integration_error import Integrals, with_enough_points
from ..running.drawn import Drawn
from ..running.settings import Settings
from ..stan_draft import ProgramOptions
from .forms import FIRST_POINTS, collapsed, expanded, is_latent_form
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


def _run(task: Task, settings: Settings, options: ProgramOptions, points: int) -> Drawn:
    program = write_program(task, options._replace(points=points))
    has_latents = "N_unseen" in program.data or "N_fitted" in program.data
    is_dense = not has_latents and task.model.full_packing().width <= MOST_DENSE
    variables = (*program.identifiers.values(), "total_log_lik")
    table = settings.run_nuts(Code(program.code), program.data, variables, dense=is_dense)
    return Drawn(
        draws=read_draws(table.variable, table.values.shape[:2], task.model, program.identifiers),
        method="nuts",
        statistics=table.statistics(),
        info={"form": "latent" if options.is_latent else "integrated"},
        integrals=table.variable("total_log_lik") if options.has_total else None,
    )


def by_nuts(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    model = task.model
    distinct = collapsed(task.data)
    is_latent = is_latent_form(model, distinct, form, points)
    if settings.plan.executor is None:
        find_cmdstan()
    rows = expanded(distinct) if is_latent else distinct
    has_points = model.outcomes.has_joint_integrals and model.correlation.joins_cells
    is_checked = has_points and not is_latent
    options = ProgramOptions(
        is_latent=is_latent,
        points=FIRST_POINTS,
        is_weighted=is_checked or bool((rows.weights != 1).any()),  # so that more tables share a build
        has_gaps=bool(rows.cells.is_missing.any()),
        has_total=is_checked,
    )
    attempt = partial(_run, task._replace(data=rows), settings, options)
    integrals = Integrals(model, distinct) if is_checked else None
    return with_enough_points(attempt, integrals, points, FIRST_POINTS, settings.plan)

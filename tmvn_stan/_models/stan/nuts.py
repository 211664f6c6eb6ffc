"""A model by NUTS, on the program that is written for it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..._stan.job import Table
from ..._stan.sources import Code
from ..model import Model, Task
from ..parameters import Draws
from ..running.drawn import Drawn
from ..running.integration_error import Integrals, with_enough_points
from ..running.settings import Settings
from ..stan_draft import Wishes
from .forms import FIRST_POINTS, collapsed, expanded, is_latent_form
from .writer import write_program

MOST_DENSE = 60  # parameters under a dense metric


def read_draws(table: Table, model: Model, identifiers: Iterable[str]) -> Draws:
    """Without the rounding in what the model fixes. `identifiers` are the parameters' names in the code."""
    packing = model.full_packing()
    found = {}
    for (name, parameter), identifier in zip(packing.parameters.items(), identifiers):
        is_empty = 0 in parameter.shape  # Stan writes no column then
        found[name] = np.empty((*table.values.shape[:2], 0)) if is_empty else table.variable(identifier)
    return packing.unpacked(packing.packed(found))


def _run(task: Task, settings: Settings, points: int, *, is_latent: bool) -> Drawn:
    program = write_program(task, Wishes(is_latent, points))
    packing = task.model.full_packing()
    is_dense = not is_latent and packing.width <= MOST_DENSE
    variables = (*program.labels, "total_log_lik")
    table = settings.run_nuts(Code(program.code), program.data, variables, dense=is_dense)
    return Drawn(
        draws=read_draws(table, task.model, program.labels),
        method="nuts",
        statistics=table.statistics(),
        info={"form": "latent" if is_latent else "integrated"},
        integrals=None if is_latent else table.variable("total_log_lik"),
    )


def by_nuts(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    distinct = collapsed(task.data)
    is_latent = is_latent_form(task.model, distinct, form, points)
    rows = expanded(distinct) if is_latent else distinct
    attempt = partial(_run, task._replace(data=rows), settings, is_latent=is_latent)
    integrals = None if is_latent else Integrals(task.model, distinct)
    return with_enough_points(attempt, integrals, points, FIRST_POINTS, settings.plan)

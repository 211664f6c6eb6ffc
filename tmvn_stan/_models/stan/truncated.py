"""A truncated regression by NUTS."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.types import Indices
from ..._samplers import costs
from ..._stan.job import Table
from ..._tables.readers.data import Data
from ..guess import widening
from ..model import Task
from ..parameters import Draws
from ..sampling import Drawn, Settings
from .nuts import MOST_DENSE, read_draws


def truncated_data(task: Task, groups: Data, group: Indices) -> dict[str, Any]:
    """`groups` are the distinct covariates and boxes, and `group` gives each row's."""
    model, data, guess = task
    X = groups.covariates.X
    return model.priors() | {
        "N": len(groups),
        "K": len(model.outcomes.names),
        "P": X.shape[2],
        "shared": int(X.shape[1] > 1),
        "X": X.transpose(1, 0, 2),
        "beta_guess": guess.beta,
        "beta_root": guess.roots * widening(data),
        "sigma_guess": guess.sigma,
        "lb": groups.cells.lower,
        "ub": groups.cells.upper,
        "group_size": np.bincount(group),
        "y": data.cells.lower[np.argsort(group, kind="stable")],
    }


def truncated_by_nuts(task: Task, data: dict[str, Any], settings: Settings, points: int) -> Drawn:
    model, packing = task.model, task.model.packing()

    def draws_of(table: Table) -> Draws:
        identifiers = {name: name for name in packing.parameters}
        return read_draws(table.variable, table.values.shape[:2], model, identifiers)

    normalised = data["N"] * data["K"]
    kept = settings.run_nuts(
        "truncated",
        data | {"M": points},
        (*packing.parameters, "integrals"),
        dense=packing.width <= MOST_DENSE,
        judged=lambda table: model.judged(draws_of(table)),
        gradient_cost=costs.stan_gradient(data["y"].size, data["P"], normalised * points * (data["K"] > 1)),
    )
    info = {"form": "integrated"} | kept.info
    return Drawn(
        draws_of(kept.table), "nuts", kept.table.statistics(), info, kept.table.variable("integrals")
    )

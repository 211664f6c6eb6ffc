"""A truncated regression by NUTS."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.types import Indices
from ..._tables.readers.data import Data
from ..guess import widening
from ..model import Task
from ..running.drawn import Drawn
from ..running.settings import Settings
from .nuts import MOST_DENSE, read_draws


def truncated_data(task: Task, groups: Data, group: Indices) -> dict[str, Any]:
    """`groups` are the distinct covariates and boxes, and `group` gives each row's."""
    model, data, guess = task
    X = groups.covariates["X"]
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
    packing = task.model.packing()
    variables = (*packing.parameters, "integrals")
    table = settings.run_nuts("truncated", data | {"M": points}, variables, dense=packing.width <= MOST_DENSE)
    info = {"form": "integrated"}
    return Drawn(
        read_draws(
            table.variable, table.values.shape[:2], task.model, {name: name for name in packing.parameters}
        ),
        "nuts",
        table.statistics(),
        info,
        table.variable("integrals"),
    )

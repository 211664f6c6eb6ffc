"""What the regressions' Stan programs have in common."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from ..drawn import Drawn
from ..model import Task
from ..settings import Settings

_MOST_DENSE = 60  # parameters under a dense metric


def shared_data(task: Task, rows: float) -> dict[str, Any]:
    """That of regression_data.stan. `rows` is how many the data stand for."""
    model, data, guess = task
    X = data.covariates["X"]
    count = len(model.outcomes.names)
    is_shared = X.shape[1] > 1
    beta = guess.beta
    roots = guess.roots
    if is_shared:  # the program has one column of beta, so each variable gets a block of it
        X = np.asarray(np.kron(np.eye(beta.shape[1])[None], X), float)
        beta = beta.T.reshape(-1, 1)
        roots = linalg.block_diag(*roots)[None]
    priors: dict[str, Any] = {"sigma_scale": np.ones(count), "cutpoint_scale": 1.0, **model.priors()}
    for key in ("beta_loc", "beta_scale"):
        priors[key] = np.reshape(priors[key], beta.shape)
    sizes = {"N": len(X), "K": count, "P": X.shape[-1], "shared": int(is_shared)}
    # Warm-up starts from a unit metric, so it is quickest if theta is as narrow as the correlations.
    guesses = {"beta_guess": beta, "beta_root": roots * (1 + rows / 4) ** 0.5, "sigma_guess": guess.sigma}
    return sizes | priors | guesses | {"X": X.transpose(1, 0, 2)}


def run_program(program: str, task: Task, data: dict[str, Any], settings: Settings, points: int) -> Drawn:
    form = "latent" if data.get("latent") else "integrated"
    is_dense = form != "latent" and data["beta_loc"].size + data["K"] ** 2 / 2 <= _MOST_DENSE
    packing = task.model.packing()
    table = settings.run_nuts(
        program, data | {"M": points}, (*packing.parameters, "integrals"), dense=is_dense
    )
    draws = {name: table.variable(name) for name in packing.parameters}
    if data["shared"]:
        by_variable = draws["beta"].reshape(*draws["beta"].shape[:2], *task.guess.beta.shape[::-1])
        draws["beta"] = by_variable.swapaxes(2, 3)
    exact = packing.unpacked(packing.packed(draws))  # without the rounding in what the model fixes
    return Drawn(exact, "nuts", table.statistics(), {"form": form}, table.variable("integrals"))

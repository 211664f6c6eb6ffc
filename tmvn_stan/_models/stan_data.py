"""What the regressions' Stan programs have in common."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.types import Array
from .design import Design
from .latent import LatentRegression, Parameters
from .sampling import Sampled, Sampling


def shared_data(model: LatentRegression, design: Design) -> dict[str, Any]:
    """That of regression_data.stan, for the rows of `design`."""
    count = len(design.outcomes)
    data = {"N": len(design.X), "K": count, "P": design.X.shape[-1], "shared": int(design.shared)}
    unused = {"sigma_scale": np.ones(count), "sigma_guess": np.ones(count), "cutpoint_scale": 1.0}
    # Warm-up starts from a unit metric, so it is quickest if theta is as narrow as the correlations.
    root = model.priors["beta_root"] * (1 + model.weights.sum() / 4) ** 0.5
    return data | unused | model.priors | {"X": design.X.transpose(1, 0, 2), "beta_root": root}


def run_program(
    program: str, data: dict[str, Any], sampling: Sampling, form: str, points: int
) -> tuple[Parameters, Sampled, Array]:
    dense = form != "latent" and data["beta_loc"].size + data["K"] ** 2 / 2 <= 60
    variables = ("beta", "sigma", "Omega", "cutpoints", "integrals")
    table = sampling.run_nuts(program, data | {"M": points}, variables, dense=dense)
    cutpoints = table.variable("cutpoints") if data.get("T") else np.empty((*table.values.shape[:2], 0))
    drawn = Parameters(table.variable("beta"), table.variable("sigma"), table.variable("Omega"), cutpoints)
    return drawn, Sampled.by_nuts(table, form=form), table.variable("integrals")

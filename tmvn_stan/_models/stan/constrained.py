"""A regression on a polytope by NUTS. Stan sees the variables reordered and standardised."""

from __future__ import annotations

import numpy as np

from ..._problem.reduction import Reduction
from ..._problem.tilt import reorder
from ..._samplers import costs
from ..._samplers.nuts import standard_region
from ..._stan.job import Table
from ..native.conjugate import Conjugate
from ..parameters import Draws
from ..sampling import Drawn, Settings

_MOST_DENSE = 40


def constrained_by_nuts(model: Conjugate, prior: Reduction, sigma_guess: float, settings: Settings) -> Drawn:
    order, near = reorder(model.given(sigma_guess)[0])
    origin, region = standard_region(near)
    prior_mean = model.prior.mean[order]
    X = model.X[:, order]
    data = region | {
        "N": model.count,
        "P": near.dim,
        "R": len(X),
        "framed": int(not near.is_box),
        "X": X * near.sd / sigma_guess,
        "y": (model.y - X @ (origin - prior_mean)) / sigma_guess,
        "beta_guess": region["mu"],
        "beta_root": region["L"],
        "beta_loc": (prior_mean - origin) / near.sd,
        "beta_whitener": model.prior.whitener[:, order] * near.sd,
        "sigma_scale": model.sigma_scale / sigma_guess,
    }

    def draws_of(table: Table) -> Draws:
        ordered = np.clip(origin + near.sd * table.variable("beta"), near.lower, near.upper)
        beta = prior.restore(np.ascontiguousarray(ordered[..., np.argsort(order)]))
        return {"beta": np.ascontiguousarray(beta), "sigma": sigma_guess * table.variable("sigma")}

    kept = settings.run_nuts(
        "constrained_regression",
        data,
        ("beta", "sigma"),
        dense=near.dim < _MOST_DENSE,
        judged=lambda table: np.dstack(list(draws_of(table).values())),
        gradient_cost=costs.stan_gradient(region["M"] + len(X), near.dim),
    )
    return Drawn(draws_of(kept.table), "nuts", kept.table.statistics(), kept.info)

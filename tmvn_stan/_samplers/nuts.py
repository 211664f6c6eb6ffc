"""Stan's NUTS on the library's transform, with the variables standardised, reordered and tilted."""

from __future__ import annotations

import numpy as np

from .._form import Form
from .._kernels.saddle import TILT
from .._mixing import assess
from .._reduction import Reduction
from .._stan.engine import choose_engine, make_job, run_job
from .._tasks import Plan, on_threads
from .run import Run


def refuse_polytope(form: Form) -> str | None:
    return None if form.is_box else "it needs linearly independent constraints"


def run_nuts(
    reduction: Reduction, plan: Plan, *, engine: str = "auto", adapt_delta: float = 0.8, max_treedepth: int = 10
) -> Run:
    engine = choose_engine(engine)
    form, proposal, _ = on_threads([lambda: reduction.form.tilt])[0]
    # An origin on the box keeps the digits of a thin or far interval.
    origin = np.clip(form.mean, form.lower, form.upper)
    data = {
        "K": form.dim,
        "mu": (form.mean - origin) / form.sd,
        "L": form.root / form.sd[:, None],
        "lb": (form.lower - origin) / form.sd,
        "ub": (form.upper - origin) / form.sd,
        "tilt": proposal.table[TILT],
    }
    if not form.is_normal:
        data |= {"nu": form.df, "typical_s": proposal.mixing}
    job = make_job(
        "nuts" if form.is_normal else "nuts_student",
        data,
        ("y",),
        plan,
        adapt_delta=adapt_delta,
        max_treedepth=max_treedepth,
        advice="method='auto' needs no gradients.",
    )
    table = run_job(job, engine, plan)
    ordered = np.clip(origin + form.sd * table.variable("y"), form.lower, form.upper)
    if not np.isfinite(ordered).all():
        raise job.failure("Some draws are not finite.")
    draws = reduction.restore(np.ascontiguousarray(ordered[..., np.argsort(proposal.order)]))
    return Run("nuts", draws, assess(draws, reduction.moving), engine, statistics=table.statistics())

"""Stan's NUTS on the library's transform, with the variables standardised, reordered and tilted."""

from __future__ import annotations

import numpy as np

from .._form import Form
from .._kernels.saddle import TILT
from .._mixing import assess
from .._plan import Plan
from .._reduction import Reduction
from .._stan.engine import choose_engine, make_job, run_job, warn_of_faults
from .._tasks import on_threads
from .run import Run

_ADAPT_DELTAS = (0.8, 0.99)  # the default, and the rerun's after a divergence


def refuse_polytope(form: Form) -> str | None:
    return None if form.is_box else "it needs linearly independent constraints"


def run_nuts(
    reduction: Reduction,
    plan: Plan,
    *,
    engine: str = "auto",
    adapt_delta: float | None = None,
    max_treedepth: int = 10,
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
    for delta in _ADAPT_DELTAS if adapt_delta is None else (adapt_delta,):
        job = make_job(
            "nuts" if form.is_normal else "nuts_student",
            data,
            ("y",),
            plan,
            adapt_delta=delta,
            max_treedepth=max_treedepth,
            advice="method='auto' needs no gradients.",
        )
        table = run_job(job, engine, plan)
        if not table.variable("divergent__").any():
            break
    warn_of_faults(job, table)
    ordered = np.clip(origin + form.sd * table.variable("y"), form.lower, form.upper)
    if not np.isfinite(ordered).all():
        raise job.failure("Some draws are not finite.")
    draws = reduction.restore(np.ascontiguousarray(ordered[..., np.argsort(proposal.order)]))
    mixing, info = assess(draws, reduction.moving), {"adapt_delta": job.adapt_delta}
    return Run("nuts", draws, mixing, engine, info=info, statistics=table.statistics())

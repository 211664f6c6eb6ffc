"""The program of Goodrich (2017) as it stands: uniform base variables, in the caller's order."""

from __future__ import annotations

import numpy as np

from .._problem.form import Form
from .._problem.reduction import Reduction
from .._results.mixing import assess
from .._running.plan import Plan
from .._stan.engine import check_engine, make_job, run_job, warn_of_faults
from .run import Run


def refuse_beyond_paper(form: Form) -> str | None:
    if not form.is_normal:
        return "the paper's program is for the normal only"
    if np.isfinite(form.upper - form.lower).any():
        return "the paper's program takes at most one bound a coordinate"
    return None if form.is_box else "the paper's program needs linearly independent constraints"


def run_goodrich(
    reduction: Reduction,
    plan: Plan,
    *,
    engine: str = "auto",
    adapt_delta: float = 0.8,
    max_treedepth: int = 10,
) -> Run:
    check_engine(engine)
    form = reduction.form
    signs = np.isfinite(form.lower).astype(float) - np.isfinite(form.upper)
    bound = np.where(signs > 0, form.lower, np.where(signs < 0, form.upper, 0.0))
    job = make_job(
        "goodrich",
        {"K": form.dim, "mu": form.mean, "L": form.root, "b": bound, "s": signs},
        ("u", "y"),
        plan,
        adapt_delta=adapt_delta,
        max_treedepth=max_treedepth,
        advice="The paper's program fails far in the tails and at high correlation; method='nuts' does not.",
    )
    # Once, whatever comes of it, since it is there to show the paper's run.
    table = run_job(job, engine, plan)
    if not np.isfinite(table.variable("y")).all():
        raise job.failure("Some draws are not finite.")
    draws = reduction.restore(np.clip(table.variable("y"), form.lower, form.upper))
    mixing, auxiliary = assess(draws, reduction.moving), {"u": table.variable("u")}
    warn_of_faults(job, table, has_mixed=not mixing.faults)
    return Run("goodrich", draws, mixing, table.engine, statistics=table.statistics(), auxiliary=auxiliary)

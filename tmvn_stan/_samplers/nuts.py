"""Stan's NUTS on the library's transform, with the variables standardised, reordered and tilted."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._kernels.boxes.saddle import TILT
from .._kernels.boxes.transform import transform
from .._problem.form import Form
from .._problem.reduction import Reduction
from .._problem.tilt import tilt_of
from .._results.mixing import assess
from .._running.plan import Plan
from .._running.workers import on_threads
from .._stan.engine import check_engine, make_job, run_job
from .._stan.job import Job, Table
from . import costs
from .extending import Attempt, Retuning, run_nuts_until_sound
from .run import Run

# The tilt leaves z close to standard normal, so a unit metric and a short warm-up nearly always do.
_QUICK: dict[str, Any] = {"adapt_delta": 0.8, "metric": "unit_e", "default_warmup": 150}
# In many dimensions 0.8 shortens the step until a trajectory needs 15 of them, and not 7.
_MANY_DIMENSIONS, _QUICK_IN_MANY = 30, _QUICK | {"adapt_delta": 0.65}
# The map onto most polytopes has creases, where the nearest wall changes.
_CREASED: dict[str, Any] = {"adapt_delta": 0.9, "metric": "diag_e", "default_warmup": 500}
# A nearly singular Sigma makes steep walls in z, on which 0.99 still diverges now and then.
_CAREFUL_DELTA, _CAREFUL_WARMUP = 0.999, 500


def _with_a_fixed_step(careful: Attempt) -> dict[str, Any]:
    """A chain whose warm-up missed the walls takes too long a step, whatever adapt_delta is."""
    return {"metric": "unit_e", "step_size": float(careful.table.variable("stepsize__").min()) / 2}


def standard_region(form: Form) -> tuple[Array, dict[str, Any]]:
    """An origin, and the problem about it in units of `form.sd`, as lb <= D y <= ub.

    An origin on the region keeps the digits of a thin or far interval.
    """
    origin = np.clip(form.mean, form.lower, form.upper) if form.inside is None else form.inside
    shift = form.cuts @ (origin - form.mean)
    return origin, {
        "mu": (form.mean - origin) / form.sd,
        "L": form.root / form.sd[:, None],
        "M": form.dim + len(form.cuts),
        "D": np.vstack([np.eye(form.dim), form.cuts * form.sd]),
        "lb": np.append((form.lower - origin) / form.sd, form.cut_lower - shift),
        "ub": np.append((form.upper - origin) / form.sd, form.cut_upper - shift),
    }


def _run_normal_box(job: Job, engine: str, plan: Plan) -> Table:
    """Stan prints a few digits of z alone, unless the map from z to y needs its care."""
    data = job.data
    table = run_job(replace(job, data=data | {"shows_y": 0}, variables=("z",), digits=10), engine, plan)
    z = table.variable("z")
    y, box = np.empty_like(z), (data["mu"] + data["L"] @ data["tilt"], data["L"], data["lb"], data["ub"])
    if all(transform(own, *box, np.empty(data["K"]), out) for own, out in zip(z, y)):
        return table.with_vector("y", y)
    return run_job(replace(job, data=data | {"shows_y": 1}), engine, plan)


def run_nuts(
    reduction: Reduction,
    plan: Plan,
    *,
    engine: str = "auto",
    adapt_delta: float | None = None,
    max_treedepth: int = 10,
) -> Run:
    check_engine(engine)
    form, proposal, _ = on_threads([lambda: tilt_of(reduction.form)])[0]
    origin, data = standard_region(form)
    data |= {"K": form.dim, "tilt": proposal.table[TILT], "nu": form.df}
    data["typical_s"] = 1.0 if form.is_normal else proposal.mixing
    program = "nuts_polytope" if not form.is_box else "nuts" if form.is_normal else "nuts_student"
    if form.is_box:
        del data["D"]
    careful: dict[str, Any] = {"adapt_delta": _CAREFUL_DELTA, "metric": "diag_e"}
    retunings: list[Retuning] = []
    if adapt_delta is None:
        first = _CREASED if not form.is_box else _QUICK if form.dim <= _MANY_DIMENSIONS else _QUICK_IN_MANY
        warmup = _CAREFUL_WARMUP if plan.warmup is None else plan.warmup
        retunings = [lambda _: careful | {"warmup": warmup}, _with_a_fixed_step]
    else:
        first = careful | {"adapt_delta": adapt_delta, "default_warmup": _CAREFUL_WARMUP}
    advice = "method='auto' needs no gradients."
    job = make_job(program, data, ("y",), plan, max_treedepth=max_treedepth, advice=advice, **first)

    def draws_of(table: Table) -> Array:
        ordered = np.clip(origin + form.sd * table.variable("y"), form.lower, form.upper)
        if not np.isfinite(ordered).all():
            raise job.failure("Some draws are not finite.")
        return reduction.restore(np.ascontiguousarray(ordered[..., np.argsort(proposal.order)]))

    kept = run_nuts_until_sound(
        job,
        plan,
        run=partial(_run_normal_box if program == "nuts" else run_job, engine=engine, plan=plan),
        judge=lambda table: assess(draws_of(table), reduction.moving),
        retunings=retunings,
        gradient_cost=costs.stan_gradient(data["M"], form.dim),
    )
    table = kept.table
    return Run(
        "nuts", draws_of(table), kept.mixing, table.engine, info=kept.info, statistics=table.statistics()
    )

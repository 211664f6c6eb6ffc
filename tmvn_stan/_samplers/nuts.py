"""Stan's NUTS on the library's transform, with the variables standardised, reordered and tilted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels.boxes.saddle import TILT
from .._kernels.boxes.transform import transform
from .._problem.form import Form
from .._problem.reduction import Reduction
from .._problem.tilt import tilt_of
from .._results.mixing import Mixing, assess
from .._running.plan import Plan
from .._running.workers import on_threads
from .._stan.engine import check_engine, make_job, run_job, warn_of_faults
from .._stan.job import Job, Table
from .run import Run

# The tilt leaves z close to standard normal, so a unit metric and a short warm-up nearly always do.
_QUICK: dict[str, Any] = {"adapt_delta": 0.8, "metric": "unit_e", "default_warmup": 150}
# In many dimensions 0.8 shortens the step until a trajectory needs 15 of them, and not 7.
_MANY_DIMENSIONS, _QUICK_IN_MANY = 30, _QUICK | {"adapt_delta": 0.65}
# The map onto most polytopes has creases, where the nearest wall changes.
_CREASED: dict[str, Any] = {"adapt_delta": 0.9, "metric": "diag_e", "default_warmup": 500}
# A nearly singular Sigma makes steep walls in z, on which 0.99 still diverges now and then.
_CAREFUL: dict[str, Any] = {"adapt_delta": 0.999, "metric": "diag_e", "default_warmup": 500}


class _Attempt(NamedTuple):
    job: Job
    table: Table
    draws: Array
    mixing: Mixing

    @property
    def diverged(self) -> bool:
        return bool(self.table.variable("divergent__").any())


def _escalate(attempt: Callable[[dict[str, Any]], _Attempt], first: dict[str, Any]) -> _Attempt:
    quick = attempt(first)
    if not (quick.diverged or quick.mixing.faults):
        return quick
    careful = attempt(_CAREFUL)
    if not careful.diverged or not careful.job.adapts:
        return careful
    # A chain whose warm-up missed the walls takes too long a step, whatever adapt_delta is.
    step = float(careful.table.variable("stepsize__").min()) / 2
    fixed = attempt(_CAREFUL | {"metric": "unit_e", "step_size": step})
    return careful if fixed.diverged or fixed.mixing.faults else fixed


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


def _run_normal_box(job: Job, engine: str, plan: Plan) -> tuple[Table, Array]:
    """Stan prints a few digits of z alone, unless the map from z to y needs its care."""
    data = job.data
    table = run_job(replace(job, data=data | {"shows_y": 0}, variables=("z",), digits=10), engine, plan)
    z = table.variable("z")
    y, box = np.empty_like(z), (data["mu"] + data["L"] @ data["tilt"], data["L"], data["lb"], data["ub"])
    if all(transform(own, *box, np.empty(data["K"]), out) for own, out in zip(z, y)):
        return table, y
    return _run(replace(job, data=data | {"shows_y": 1}), engine, plan)


def _run(job: Job, engine: str, plan: Plan) -> tuple[Table, Array]:
    table = run_job(job, engine, plan)
    return table, table.variable("y")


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
    advice = "method='auto' needs no gradients."

    def attempt(settings: dict[str, Any]) -> _Attempt:
        job = make_job(program, data, ("y",), plan, max_treedepth=max_treedepth, advice=advice, **settings)
        table, y = (_run_normal_box if program == "nuts" else _run)(job, engine, plan)
        ordered = np.clip(origin + form.sd * y, form.lower, form.upper)
        if not np.isfinite(ordered).all():
            raise job.failure("Some draws are not finite.")
        draws = reduction.restore(np.ascontiguousarray(ordered[..., np.argsort(proposal.order)]))
        return _Attempt(job, table, draws, assess(draws, reduction.moving))

    first = _CREASED if not form.is_box else _QUICK if form.dim <= _MANY_DIMENSIONS else _QUICK_IN_MANY
    job, table, draws, mixing = (
        _escalate(attempt, first) if adapt_delta is None else attempt(_CAREFUL | {"adapt_delta": adapt_delta})
    )
    warn_of_faults(job, table)
    info = {"adapt_delta": job.adapt_delta, "metric": job.metric, "warmup": job.warmup}
    if job.step_size is not None:
        info["fixed_step_size"] = job.step_size
    return Run("nuts", draws, mixing, table.engine, info=info, statistics=table.statistics())

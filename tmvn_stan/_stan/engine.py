"""Choosing an engine, and running one of the package's programs on it."""

from __future__ import annotations

import tempfile
from functools import partial
from typing import Any

from .._base.errors import warn
from .._base.inputs import as_choice, as_count, as_positive
from .._base.terminal import is_watched
from .._running.plan import Plan
from .._running.workers import on_executor
from .cmdstan import run_on_cmdstan
from .embedded import run_embedded
from .installation import find_cmdstan
from .job import Job, Table
from .sources import Code

ENGINES = {"cmdstan": run_on_cmdstan, "embedded": run_embedded}


def check_engine(engine: str) -> None:
    as_choice("engine", engine, ("auto", *ENGINES))


def has_cmdstan() -> bool:
    try:
        find_cmdstan()
    except RuntimeError:
        return False
    return True


def make_job(
    program: str | Code,
    data: dict[str, Any],
    variables: tuple[str, ...],
    plan: Plan,
    *,
    adapt_delta: float,
    max_treedepth: int,
    default_warmup: int = 1000,
    **settings: Any,
) -> Job:
    return Job(
        program,
        data,
        variables,
        chains=plan.chains,
        draws=plan.draws,
        warmup=default_warmup if plan.warmup is None else plan.warmup,
        thin=plan.thin or 1,
        seed=int(plan.seeds[0].generate_state(1)[0] >> 1) or 1,
        cores=plan.cores,
        progress=is_watched() if plan.progress is None else plan.progress,
        adapt_delta=as_positive("adapt_delta", adapt_delta, below=1),
        max_treedepth=as_count("max_treedepth", max_treedepth),
        **settings,
    )


def _run_here(job: Job, engine: str) -> Table:
    """The engine is chosen where the job runs, since a worker's toolchain may not be the client's."""
    run = ENGINES[engine if engine != "auto" else "cmdstan" if has_cmdstan() else "embedded"]
    try:
        return run(job)
    except OSError as error:
        raise RuntimeError(
            f"Stan's files could not be written in {tempfile.tempdir or 'a temporary folder'} ({error}). "
            "Free some space there, or set TMPDIR to a writable folder that has room."
        ) from error


def run_job(job: Job, engine: str, plan: Plan) -> Table:
    task = partial(_run_here, job, engine)
    return task() if plan.executor is None else next(on_executor([task], plan.executor))


def warn_of_faults(job: Job, table: Table, *, has_mixed: bool) -> None:
    """Warn of divergent transitions, and of the greatest tree depth if that has held mixing back."""
    divergent, depth = table.variable("divergent__"), table.variable("treedepth__")
    if divergent.any():
        warn(
            f"{divergent.sum():,.0f} of {divergent.size:,} transitions diverged, so the draws may be biased. "
            f"Raise adapt_delta above {job.adapt_delta}. {job.advice}"
        )
    if not has_mixed and (depth >= job.max_treedepth).mean() > 0.1:
        warn(f"Many transitions reached max_treedepth={job.max_treedepth}, which slows mixing. Raise it.")

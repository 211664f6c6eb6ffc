"""Running a model's program on CmdStan."""

from __future__ import annotations

import inspect
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import warn
from .._base.limits import MAX_POINTWISE_VALUES
from .._base.types import Seed
from .._results.fit import Fit
from .._results.mixing import assess
from .._results.variables import Variable
from .._running.plan import Plan, make_plan
from .._stan.engine import make_job, run_job, warn_of_faults
from .._stan.job import Table


class Nuts(NamedTuple):
    plan: Plan
    adapt_delta: float
    max_treedepth: int

    def run(self, program: str, data: dict[str, Any], variables: tuple[str, ...], *, dense: bool) -> Table:
        job = make_job(
            program,
            data,
            variables,
            self.plan,
            adapt_delta=self.adapt_delta,
            max_treedepth=self.max_treedepth,
            metric="dense_e" if dense else "diag_e",
            init_radius=0.5,
            digits=17 if dense else 12,
            advice="Tighter priors may help too.",
        )
        table = run_job(job, "cmdstan", self.plan)
        warn_of_faults(job, table)
        return table


def _nuts(
    seed: Seed,
    *,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    thin: int = 1,
    cores: int | None = None,
    progress: bool | None = None,
    adapt_delta: float = 0.8,
    max_treedepth: int = 10,
) -> Nuts:
    plan = make_plan(100, draws, chains, seed, warmup=warmup, thin=thin, cores=cores, progress=progress)
    return Nuts(plan, adapt_delta, max_treedepth)


def nuts_settings(seed: Seed, sampling: dict[str, Any]) -> Nuts:
    known = list(inspect.signature(_nuts).parameters)[1:]
    for key in sampling:
        if key not in known:
            raise ValueError(f"There is no option {key!r}. The options for sampling are {', '.join(known)}.")
    return _nuts(seed, **sampling)


def finish(fit: Fit) -> Fit:
    """Warn if the chains have not mixed."""
    faults = assess(fit.draws, np.ptp(fit.draws, axis=(0, 1)) > 1e-12 * np.abs(fit.draws[0, 0])).faults
    if faults:
        warn(f"The chains have not mixed: {' and '.join(faults)}. Raise draws and warmup.")
    return fit


def sample_statistics(table: Table) -> dict[str, Variable]:
    return {name: Variable(values) for name, values in table.statistics().items()}


def pointwise_fits(nuts: Nuts, values: int) -> bool:
    """Whether arrays of `values` a draw may be made; warns if not."""
    if nuts.plan.chains * nuts.plan.draws * values <= MAX_POINTWISE_VALUES:
        return True
    warn(
        f"Log-likelihoods and predictions would pass {MAX_POINTWISE_VALUES:,} values and are left out. "
        "Keep fewer draws."
    )
    return False

"""Runs chains on, thinning them further, until the draws asked for have mixed. NUTS is rerun to that end."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._results.mixing import LEAST_ESS, Mixing, assess, varying
from .._running.plan import Plan
from .._stan.engine import warn_of_faults
from .._stan.job import Job, Table
from . import costs
from .base import Chain, Sampler
from .driver import Restore, run_chains

_JUDGED_DRAWS = 2000  # fewer cannot show that they have mixed
_MOST_THIN = 1024
_CHEAP = 10 * costs.SECOND
_MOST_NUTS_THIN, _MOST_NUTS_GROWTH = 64, 8  # in all, and from one run to the next
_MOST_NUTS_RUNS = 12
_SMALLER_STEPS = 2  # about what they multiply a transition's work by


def run_until_mixed(
    sampler: Sampler, plan: Plan, restore: Restore = None, width: int | None = None, judged: Restore = None
) -> tuple[Array, list[Chain], int]:
    """The draws, the chains and the thinning. No step is thrown away, and a given `thin` is kept to.

    Mixing is judged on the draws, or on what `judged` makes of them.
    """
    wanted, multiple = plan.draws, -(-_JUDGED_DRAWS // (plan.chains * plan.draws))
    if plan.thin or (multiple > 1 and _JUDGED_DRAWS * sampler.step_cost > _CHEAP):
        return *run_chains(sampler, plan, restore, width), plan.thin or 1
    plan = replace(plan, draws=wanted * multiple)
    pool, chains = run_chains(sampler, plan, restore, width)
    thin = 1
    for _ in range(64):
        stride = pool.shape[1] // plan.draws
        draws = pool[:, stride - 1 :: stride]
        series = draws if judged is None else judged(draws)
        mixing = assess(series, varying(series))
        spent = sum(chain.cost for chain in chains)
        # While it is cheap, run on to a margin, so that ArviZ's own figures pass too.
        done = mixing.is_ample if spent < _CHEAP else not mixing.faults
        if done or thin * stride >= _MOST_THIN or spent * (1 + 1 / stride) > sampler.patience:
            break
        if stride == 4:
            pool, thin = pool[:, 1::2], 2 * thin
        more, chains = run_chains(sampler, replace(plan, thin=thin), restore, width, chains)
        pool = np.concatenate([pool, more], axis=1)
    return np.ascontiguousarray(draws[:, multiple - 1 :: multiple]), chains, thin * stride * multiple


class Attempt(NamedTuple):
    """One run of NUTS."""

    job: Job
    table: Table
    mixing: Mixing

    @property
    def diverged(self) -> bool:
        return bool(self.table.variable("divergent__").any())

    @property
    def info(self) -> dict[str, Any]:
        """Its settings, for `Fit.info`."""
        job = self.job
        info = {"adapt_delta": job.adapt_delta, "metric": job.metric, "warmup": job.warmup, "thin": job.thin}
        return info if job.step_size is None else info | {"fixed_step_size": job.step_size}


Retuning = Callable[[Attempt], dict[str, Any]]  # the changes to a job that give it smaller steps


def _longer(last: Attempt, plan: Plan, transition_cost: float, time_left: float) -> Job | None:
    """A job that should mix, or the longest that there is time for. None if it is not to be run on."""
    job, mixing = last.job, last.mixing
    multiple = -(-_JUDGED_DRAWS // (job.chains * job.draws))
    is_trial = job.chains * job.draws < LEAST_ESS  # which no thinning mends
    if plan.thin or is_trial or (multiple > 1 and _JUDGED_DRAWS * transition_cost > _CHEAP):
        return None
    # Both figures improve in proportion to the length. Aim at a margin, as the native chains do.
    shortfall = 2 * max(mixing.least_ess / max(mixing.ess, 1), (mixing.rhat - 1) / (mixing.rhat_limit - 1))
    for growth in range(math.ceil(min(_MOST_NUTS_GROWTH, shortfall)), 1, -1):
        longer = replace(
            job,
            draws=job.draws * multiple,
            thin=job.thin * -(-growth // multiple),
            warmup=2 * job.warmup if plan.warmup is None else job.warmup,
        )
        if longer.thin <= _MOST_NUTS_THIN and longer.transitions * transition_cost <= time_left:
            return longer
    return None


def run_nuts_until_sound(
    job: Job,
    plan: Plan,
    run: Callable[[Job], Table],
    judge: Callable[[Table], Mixing],
    retunings: Sequence[Retuning],
    gradient_cost: float,
) -> Attempt:
    """Rerun with each of `retunings` in turn while it diverges, and for longer while it has not mixed.

    Returns the soundest run, with the draws asked for, and warns of what is left of its divergences.
    A given `thin` or `warmup` is kept to. Stan's chains cannot be resumed, so each run starts afresh.
    """
    untried = list(retunings) if job.adapts else []
    attempts: list[Attempt] = []
    time_left = Sampler.patience
    for _ in range(_MOST_NUTS_RUNS):
        table = run(job)
        last = Attempt(job, table, judge(table))
        attempts.append(last)
        transition_cost = costs.nuts_transition(float(table.variable("n_leapfrog__").mean()), gradient_cost)
        run_cost = job.transitions * transition_cost
        time_left -= run_cost
        lacks_a_metric = bool(last.mixing.faults) and job.metric == "unit_e"
        if untried and (last.diverged or lacks_a_metric) and _SMALLER_STEPS * run_cost <= time_left:
            job = replace(job, **untried.pop(0)(last))
        elif last.mixing.faults and (longer := _longer(last, plan, transition_cost, time_left)):
            job = longer
        else:
            break
    job, table, mixing = min(reversed(attempts), key=lambda each: (bool(each.mixing.faults), each.diverged))
    if (multiple := job.draws // plan.draws) > 1:
        job = replace(job, draws=plan.draws, thin=job.thin * multiple)
        table = table._replace(values=table.values[:, multiple - 1 :: multiple])
        mixing = judge(table)
    warn_of_faults(job, table, has_mixed=not mixing.faults)
    return Attempt(job, table, mixing)

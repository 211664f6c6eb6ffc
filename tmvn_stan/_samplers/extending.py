"""Runs chains on, thinning them further, until the draws asked for have mixed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._results.mixing import assess, varying
from .._running.plan import Plan
from . import costs
from .base import Chain, Sampler
from .driver import Restore, run_chains

_JUDGED_DRAWS = 2000  # fewer cannot show that they have mixed
_MOST_THIN = 1024
_CHEAP = 10 * costs.SECOND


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

"""Running the sweep on a model."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._base.limits import MAX_MODEL_CELLS, check_limit, check_output
from ..._base.types import Array, Indices
from ..._running.ahead import compiling_ahead
from ..._running.plan import Plan
from ..._samplers.extending import run_until_mixed
from ..drawn import Drawn
from ..model import Model, Task
from ..parameters import Packing
from .latent_chain import LatentGibbs

_POOL = 5  # times the draws kept that a run holds while it thins


def repeated_rows(weights: Array, outcomes: int, mend: str = "") -> Indices:
    check_limit("The number of latent cells", int(weights.sum()) * outcomes, MAX_MODEL_CELLS, mend)
    return np.repeat(np.arange(len(weights)), weights.astype(np.intp))


def make_sampler(task: Task) -> LatentGibbs:
    """For rows of weight 1."""
    plan = task.model.outcomes.start_sweep(task.data, task.guess)
    for part in task.model.parts:
        part.join(plan, task.data, task.guess)
    return LatentGibbs(plan)


def _reported(sampler: LatentGibbs, model: Model, packing: Packing, steps: Array) -> Array:
    """Mixing is judged on what users see."""
    draws = sampler.unpacked(steps)
    for part in model.parts:
        draws = part.reported(draws)
    return packing.packed(draws)[0]


def by_sweeps(task: Task, plan: Plan, mend: str = "") -> Drawn:
    """`mend` says what to do if the weights stand for too many rows."""
    model, data, _ = task
    rows = repeated_rows(data.weights * model.outcomes.is_telling(data), len(model.outcomes.names), mend)
    packing = model.packing()
    check_output(plan.chains * plan.draws * _POOL * packing.width)
    sampler = make_sampler(task._replace(data=data.take(rows)))
    report = partial(_reported, sampler, model, packing)
    with compiling_ahead("tmvn_stan._integrate.warm", plan.cores):
        free, chains, thin = run_until_mixed(sampler, plan, report, packing.width)
    info = {"thin": thin, "form": "latent", "points": 0, "integration_error": 0.0} | sampler.describe(chains)
    return Drawn.natively(packing.unpacked(free), info)

"""Sampling a sparse problem: a pilot sets the over-relaxation, and may find that the dense path is better."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._base.errors import warn
from .._base.types import Indices
from .._problem.sparse import SparseProblem
from .._results.mixing import assess
from .._running.plan import Plan, generator
from .._running.progress import monitored
from .._running.workers import on_threads
from . import costs
from .driver import Runner, run_chains
from .extending import run_until_mixed
from .field import FieldGibbs
from .run import Run

_REFLECTIONS = (2, 7, 20, 60, 180, 540)
_PILOT_WARMUP, _PILOT_STEPS = 16, 48
_SHORT_TAU = 2.0
_RUN_BUDGET = 600 * costs.SECOND
_SETTLING = 30  # draws that are replaced after a slow run, since its warm-up was too short
_MOST_DENSE_RESCUE = 2500


def tuned(problem: SparseProblem, keep: Indices, steps: int) -> tuple[FieldGibbs, float]:
    """A sampler with the fewest reflections that leave its steps nearly independent, and its tau."""
    with monitored(0, "pilot", False) as monitor:

        def tune() -> tuple[FieldGibbs, float]:
            sampler, tau = FieldGibbs(problem), math.inf
            chains = [sampler.start(generator(seed)) for seed in range(2)]
            for reflections in _REFLECTIONS:
                sampler.use(reflections)
                runs = [
                    Runner(sampler, chain, monitor).last(_PILOT_WARMUP + _PILOT_STEPS, _PILOT_STEPS)
                    for chain in chains
                ]
                tau = assess(np.stack(runs)).typical_tau
                too_dear = 3 * sampler.step_cost * steps > _RUN_BUDGET
                if (
                    tau < _SHORT_TAU
                    or too_dear
                    or (reflections > 10 and prefers_dense(problem, sampler, tau))
                ):
                    break
            sampler.show(keep)
            return sampler, tau

        return on_threads([tune])[0]


def prefers_dense(problem: SparseProblem, sampler: FieldGibbs, tau: float) -> bool:
    dim = problem.statement.dim
    return dim <= _MOST_DENSE_RESCUE and sampler.step_cost * tau > costs.dense_draw(dim)


def run_sparse(sampler: FieldGibbs, keep: Indices, plan: Plan) -> Run:
    draws, chains, thin = run_until_mixed(sampler, plan)
    if thin > 2 and plan.thin is None and plan.warmup is None:
        late, _ = run_chains(
            sampler, replace(plan, draws=min(_SETTLING, plan.draws), thin=thin), resume=chains
        )
        draws[:, : late.shape[1]] = late
        draws = np.roll(draws, -late.shape[1], axis=1)
    mixing = assess(draws, sampler.moving)
    if mixing.faults:
        warn(f"The gibbs chains have not mixed: {' and '.join(mixing.faults)}. Raise draws or thin.")
    info = {"thin": thin, "sparse": True, "reflections": sampler.reflections}
    return Run("gibbs", draws[..., : len(keep)], mixing, info=info)

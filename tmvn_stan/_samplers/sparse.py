"""Sampling a sparse problem: pilots pick the sampler and its settings, or find the dense path better."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import warn
from .._base.types import Indices
from .._problem.sparse import SparseProblem
from .._results.mixing import assess
from .._running.plan import Plan, generator
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from . import costs
from .base import Chain
from .centred_field import CentredGibbs
from .driver import OverBudget, Runner, run_chains
from .extending import run_until_mixed
from .field import FieldGibbs
from .field_base import FieldSampler
from .field_hmc import MOST_SITES, FieldHmc
from .run import Run

_REFLECTIONS = (0, 2, 7, 20, 60, 180, 540)
_PILOT_WARMUP, _PILOT_STEPS = 16, 48
_SHORT_TAU, _LONG_TAU = 2.0, 6.0
_SLOWER_MEAN = 4.0
_UNSEEN_TAU = 12.0  # a pilot is too short to tell a longer one from a chain that never mixes
_RUN_BUDGET = 600 * costs.SECOND
_HMC_PILOT_BUDGET = 5 * costs.SECOND  # for each chain
_SETTLING = 30  # draws that are replaced after a slow run, since its warm-up was too short
_MOST_DENSE_RESCUE = 2500


@dataclass(frozen=True)
class Pilot:
    sampler: FieldSampler
    tau: float

    @property
    def has_mixed(self) -> bool:
        return self.tau < _UNSEEN_TAU

    @property
    def price(self) -> float:
        """Of an independent draw."""
        return self.sampler.step_cost * self.tau * (1 if self.has_mixed else 10)

    def prefers_dense(self) -> bool:
        dim = self.sampler.given.dim
        return dim <= _MOST_DENSE_RESCUE and self.price > costs.dense_draw(dim)


def _gibbs_pilot(sampler: FieldGibbs, chains: list[Chain], monitor: Monitor) -> Pilot:
    runs = [
        Runner(sampler, chain, monitor).last(_PILOT_WARMUP + _PILOT_STEPS, _PILOT_STEPS) for chain in chains
    ]
    tau = assess(np.stack(runs)).typical_tau
    if sampler.reflections == 0:  # the whole field's mean is what the reflections help most
        tau = max(tau, assess(np.stack(runs)[..., -1:]).typical_tau / _SLOWER_MEAN)
    return Pilot(sampler, tau)


def _hmc_pilot(problem: SparseProblem, monitor: Monitor) -> Pilot | None:
    """None if the field has no affordable factor, or bounces too often."""
    if (~problem.observed).sum() > MOST_SITES:
        return None
    try:
        sampler = FieldHmc(problem)
    except ValueError:
        return None
    sampler.store_covariance()
    runners = [
        Runner(sampler, sampler.start(generator(seed)), monitor, _HMC_PILOT_BUDGET) for seed in range(2)
    ]
    runs = []
    try:
        for runner in runners:
            runner.warm_up(_PILOT_WARMUP)
            runs.append(runner.last(_PILOT_STEPS, _PILOT_STEPS))
    except OverBudget:
        return None
    if any(runner.chain.counts["capped"] for runner in runners):
        return None
    sampler.expect(sampler.describe([runner.chain for runner in runners])["bounces_per_step"])
    return Pilot(sampler, assess(np.stack(runs)).typical_tau)


def _best_pilot(problem: SparseProblem, steps: int, gibbs_only: bool, monitor: Monitor) -> Pilot:
    gibbs = CentredGibbs(problem) if problem.has_fixed_sum else FieldGibbs(problem)
    chains = [gibbs.start(generator(seed)) for seed in range(2)]
    may_try_hmc = not gibbs_only
    rival = None
    for reflections in _REFLECTIONS:
        gibbs.use(reflections)
        best = _gibbs_pilot(gibbs, chains, monitor)
        too_dear = reflections > 0 and 3 * gibbs.step_cost * steps > _RUN_BUDGET
        if may_try_hmc and best.tau > _LONG_TAU and (reflections > _REFLECTIONS[1] or too_dear):
            may_try_hmc = False
            rival = _hmc_pilot(problem, monitor)
        if rival is not None and rival.price < best.price:
            return rival
        if best.tau < _SHORT_TAU or too_dear or (reflections > 10 and best.prefers_dense()):
            break
    return best


def tuned(problem: SparseProblem, keep: Indices, steps: int, *, gibbs_only: bool = False) -> Pilot:
    """Gibbs with the fewest reflections that leave its steps nearly independent, unless HMC is cheaper."""
    with monitored(0, "pilot", False) as monitor:
        (best,) = on_threads([lambda: _best_pilot(problem, steps, gibbs_only, monitor)])
    best.sampler.show(keep)
    return best


def run_sparse(sampler: FieldSampler, keep: Indices, plan: Plan, *, was_asked_for: bool) -> Run:
    draws, chains, thin = run_until_mixed(sampler, plan)
    if thin > 2 and plan.thin is None and plan.warmup is None:
        late, _ = run_chains(
            sampler, replace(plan, draws=min(_SETTLING, plan.draws), thin=thin), resume=chains
        )
        draws[:, : late.shape[1]] = late
        draws = np.roll(draws, -late.shape[1], axis=1)
    mixing = assess(draws, sampler.moving)
    if mixing.faults:
        mend = "Raise draws or thin" + (
            ", or for a smooth field use method='auto'." if was_asked_for else "."
        )
        warn(f"The {sampler.name} chains have not mixed: {' and '.join(mixing.faults)}. {mend}")
    info = {"thin": thin, "sparse": True} | sampler.describe(chains)
    return Run(sampler.name, draws[..., : len(keep)], mixing, info=info)

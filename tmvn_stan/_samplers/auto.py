"""Picks the method with the least modelled cost per independent draw, from short pilots.

The pilots have fixed seeds and count work, so the choice depends on the problem and the draws asked for.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._problem.form import Form
from .._problem.reduction import Reduction
from .._results.mixing import assess
from .._running.plan import Plan, generator
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from . import costs
from .base import MarkovSampler, Sampler
from .driver import OverBudget, Runner
from .exact import ExactSampler
from .gibbs import Gibbs
from .hmc import Hmc
from .rejection import Rejection
from .run import Run, run_prepared
from .tilting import Tilting

_PILOT_DRAWS = 64
_PILOT_CHAINS = 2
_PILOT_STEPS = 128
_EXACTNESS_BONUS = 1.2  # independent draws are worth this much more cost
_BEATS_ALL = 0.4  # of a Gibbs pass; tilting in vector lanes is never cheaper
_FEW_DRAWS = 2000  # too few for a Markov chain to show that it has mixed
_INSTANT = 0.001 * costs.SECOND  # a run this cheap gains nothing from loading or compiling another sampler
_LONG_PILOT = 0.2 * costs.SECOND
_RETRIES = 2
_RETRY_COST = 100 * costs.SECOND
_MANY_DIMENSIONS = 50  # from here on hmc usually wins, so its pilot comes early
_UNNOTICED = 0.04 * costs.SECOND  # a run so short that nobody would see a faster sampler's gain


@dataclass(frozen=True)
class _Candidate:
    sampler: Sampler
    cost: float  # of an independent draw
    finding: str
    tau: float = 1.0
    mixed: bool = True


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _pilot_exact(sampler: ExactSampler, draws: int, budget: float) -> _Candidate:
    sampler.expect(draws)
    cost, rate = sampler.pilot(_PILOT_DRAWS, budget)
    share = f"{'under' if math.isinf(cost) else 'about'} {_two_digits(100 * rate)}%"
    return _Candidate(sampler, cost / _EXACTNESS_BONUS, f"{sampler.name} accepts {share} of its proposals")


def _pilot_chain(sampler: MarkovSampler, rival: float, steps: int, monitor: Monitor) -> _Candidate:
    """Gives up once the steps cost more than the rival's independent draws."""
    name, warmup = sampler.name, max(60, steps // 4)
    draws, cost = np.empty((_PILOT_CHAINS, steps, sampler.form.dim)), 0.0
    try:
        for seed, out in enumerate(draws):
            runner = Runner(sampler, sampler.start(generator(seed)), monitor, 4 * rival * (warmup + steps))
            runner.warm_up(warmup)
            cost -= runner.chain.cost
            runner.fill(out)
            cost += runner.chain.cost
    except OverBudget:
        return _Candidate(sampler, math.inf, f"{name} costs more a step")
    tau = assess(draws).typical_tau
    mixed, count = tau < steps / 12, _two_digits(min(tau, steps))
    finding = f"{name} needs {'about' if mixed else 'over'} {count} steps an independent draw"
    # A short pilot understates a long autocorrelation time.
    return _Candidate(sampler, cost / draws[..., 0].size * tau * (1 if mixed else 30), finding, tau, mixed)


def _candidates(form: Form, draws: int, monitor: Monitor) -> list[_Candidate]:
    least = costs.sweep(form)  # no Markov chain is much cheaper than a Gibbs pass
    few = draws < _FEW_DRAWS
    negligible = costs.SECOND if few else 2 * _INSTANT
    found = {"rejection": _pilot_exact(Rejection(form), draws, 100 * least)}

    def best() -> float:
        return min(candidate.cost for candidate in found.values())

    if best() < (_BEATS_ALL if form.dim < _MANY_DIMENSIONS else 0.8) * least or best() * draws < _INSTANT:
        return list(found.values())
    if form.dim >= _MANY_DIMENSIONS and not few and draws * least < _UNNOTICED:
        early = _pilot_chain(Hmc(form), min(best(), _UNNOTICED / draws), _PILOT_STEPS // 2, monitor)
        if early.cost < math.inf:
            found["hmc"] = early
        if best() * draws < _UNNOTICED:
            return list(found.values())
    if costs.finding_tilt(form) < 0.04 * draws * least + negligible:
        found["tilting"] = _pilot_exact(Tilting(form), draws, _LONG_PILOT if few else 400 * least)
    if best() < 1.15 * least or best() * draws < negligible:
        return list(found.values())
    gibbs = Gibbs(form)
    found["gibbs"] = _pilot_chain(gibbs, best(), _PILOT_STEPS, monitor)
    found["hmc"] = found.get("hmc") or _pilot_chain(Hmc(form), best(), _PILOT_STEPS // 2, monitor)
    # Where all is slow, longer pilots are cheap beside the run.
    if best() > 100 * gibbs.step_cost and not found["gibbs"].mixed:
        found["gibbs"] = _pilot_chain(gibbs, best(), min(32 * _PILOT_STEPS, 2**23 // form.dim), monitor)
    if best() > 10 * least and costs.finding_tilt(form) < 0.1 * draws * best():
        found["tilting"] = _pilot_exact(Tilting(form), draws, 0.02 * draws * best())
    return list(found.values())


def run_auto(reduction: Reduction, plan: Plan) -> Run:
    form, draws = reduction.form, plan.chains * plan.draws
    with monitored(0, "pilot", False) as monitor:
        (found,) = on_threads([lambda: _candidates(form, draws, monitor)])
    best = min(found, key=lambda candidate: candidate.cost)
    reason = "; ".join(candidate.finding for candidate in found)
    if best.sampler.independent:
        return replace(run_prepared(best.sampler, reduction, plan), reason=reason)

    # Thinned until the draws are nearly independent, so that the number asked for is enough.
    tau = min(best.tau, 100.0)
    thin = plan.thin or math.ceil(tau / min(8.0, max(1.5, plan.draws / 650)))
    warmup = plan.warmup if plan.warmup is not None else max(80, math.ceil(20 * tau))
    run = run_prepared(best.sampler, reduction, replace(plan, thin=thin, warmup=warmup))
    for _ in range(_RETRIES if plan.thin is None and draws >= _FEW_DRAWS else 0):
        if not (run.mixing and run.mixing.faults) or 4 * thin * draws * best.cost / best.tau > _RETRY_COST:
            break
        del run  # its draws would double the peak memory
        thin, warmup = 4 * thin, 4 * warmup
        reason += "; rerun with more thinning"
        run = run_prepared(best.sampler, reduction, replace(plan, thin=thin, warmup=warmup))
    return replace(run, reason=reason)


def _best_exact(form: Form, draws: int) -> Sampler:
    found = [_pilot_exact(Rejection(form), draws, 100 * costs.sweep(form))]
    if found[0].cost * draws > max(_INSTANT, costs.finding_tilt(form)):
        found.append(_pilot_exact(Tilting(form), draws, 400 * costs.sweep(form)))
    if len(found) > 1 and min(candidate.cost for candidate in found) > 30 * costs.sweep(form):
        found = [
            _pilot_exact(kind(form), draws, min(_LONG_PILOT, 1e5 * costs.sweep(form)))
            for kind in (Rejection, Tilting)
        ]
    return min(reversed(found), key=lambda candidate: candidate.cost).sampler


def run_exact(reduction: Reduction, plan: Plan) -> Run:
    """Independent draws, by rejection or by tilting, whichever is cheaper."""
    (sampler,) = on_threads([lambda: _best_exact(reduction.form, plan.chains * plan.draws)])
    return run_prepared(sampler, reduction, plan)

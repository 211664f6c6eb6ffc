"""Running the sweep on a model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..._base.errors import inform
from ..._base.limits import MAX_LEVEL_DRAWS, check_output
from ..._base.types import Array
from ..._running.ahead import compiling_ahead
from ..._running.plan import Plan
from ..._samplers.base import Chain
from ..._samplers.extending import run_until_mixed
from ..model import Model, Task
from ..parameters import Packing
from ..sampling import Drawn
from ..terms.groups import GroupEffects
from .group_layout import GroupLayout
from .grouped_chain import GroupedGibbs
from .joining import plan_sweep
from .latent_chain import LatentGibbs
from .reporting import reported, with_summary

POOL = 5  # times the draws kept that a run holds while it thins


def make_sampler(task: Task) -> LatentGibbs:
    """With several latent normals, every weight must be 1."""
    plan = plan_sweep(task)
    return GroupedGibbs(plan) if plan.groups else LatentGibbs(plan)


def _reported(sampler: LatentGibbs, model: Model, packing: Packing, steps: Array) -> Array:
    """Mixing is judged on what users see."""
    draws = sampler.unpacked(steps)
    for part in model.parts:
        draws = reported(part, draws)
    return packing.packed(draws)[0]


def leading(count: int, draws: Array) -> Array:
    return draws[..., :count]


def within_memory(model: Model, plan: Plan) -> Model:
    """It keeps no draws of the levels' effects if there would be too many."""
    values = plan.chains * plan.draws * (model.full_packing().width - model.packing().width)
    if values <= MAX_LEVEL_DRAWS:
        return model
    inform(
        f"The levels' draws would be {values:,} values, past {MAX_LEVEL_DRAWS:,}, so each effect is "
        "summarised by its mean and sd, in fit.info. Predictions take it as normal with those."
    )
    terms = [
        replace(each, keeps_draws=False) if isinstance(each, GroupEffects) else each for each in model.terms
    ]
    return replace(model, terms=tuple(terms))


def with_summaries(drawn: Drawn, groups: GroupLayout, chains: list[Chain]) -> Drawn:
    """`drawn` with the means and sds of the levels' effects, if their draws were not kept."""
    if groups.keeps_levels:
        return drawn
    assert drawn.model is not None
    sweeps = sum(chain.counts["sweeps"] for chain in chains)
    summaries = groups.summaries([chain.state.groups for chain in chains], sweeps)
    terms = [
        with_summary(each, summaries) if isinstance(each, GroupEffects) else each
        for each in drawn.model.terms
    ]
    info = dict(drawn.info)
    for each in terms:
        info |= each.summary_tables() if isinstance(each, GroupEffects) else {}
    return replace(drawn, model=replace(drawn.model, terms=tuple(terms)), info=info)


def by_sweeps(task: Task, plan: Plan) -> Drawn:
    model = within_memory(task.model, plan)
    packing = model.full_packing()
    check_output(plan.chains * plan.draws * POOL * packing.width)
    sampler = make_sampler(task._replace(model=model))
    report = partial(_reported, sampler, model, packing)
    listed = partial(leading, model.packing().width)
    with compiling_ahead("tmvn_stan._integrate.warm", plan.cores):
        free, chains, thin = run_until_mixed(sampler, plan, report, packing.width, listed)
    info = {"thin": thin, "form": "latent", "points": 0, "integration_error": 0.0} | sampler.describe(chains)
    drawn = replace(Drawn.natively(packing.unpacked(free), info), model=model)
    return with_summaries(drawn, sampler.groups, chains) if isinstance(sampler, GroupedGibbs) else drawn

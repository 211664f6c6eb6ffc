"""Running a native sampler's sweeps on a model, until they have mixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..._base.errors import inform
from ..._base.limits import MAX_LEVEL_DRAWS
from ..._running.plan import Plan
from ..._samplers.base import Chain
from ..._samplers.extending import run_until_mixed
from ..model import Model, Task
from ..sampling import Drawn, Settings
from ..terms.groups import GroupEffects
from .group_layout import GroupLayout
from .reporting import with_summary
from .sweeps import Sweeps


def _within_memory(model: Model, plan: Plan) -> Model:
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


def _with_summaries(model: Model, groups: GroupLayout, chains: list[Chain]) -> Model:
    """With the means and sds of the levels' effects, in place of their draws."""
    sweeps = sum(chain.counts["sweeps"] for chain in chains)
    summaries = groups.summaries([chain.state.groups for chain in chains], sweeps)
    terms = [
        with_summary(each, summaries) if isinstance(each, GroupEffects) else each for each in model.terms
    ]
    return replace(model, terms=tuple(terms))


def by_sweeps(make_sampler: Callable[[Task], Sweeps], task: Task, settings: Settings) -> Drawn:
    model = _within_memory(task.model, settings.plan)
    sampler = make_sampler(task._replace(model=model))
    plan = sampler.bearable(settings.plan)
    kept, chains, thin = run_until_mixed(sampler, plan, sampler.kept, sampler.kept_width, sampler.judged)
    info = {"thin": thin, "form": sampler.form, "points": 0, "integration_error": 0.0} | sampler.describe(
        chains
    )
    if sampler.groups is not None and not sampler.groups.keeps_levels:
        model = _with_summaries(model, sampler.groups, chains)
        for each in model.terms:
            info |= each.summary_tables() if isinstance(each, GroupEffects) else {}
    return replace(Drawn.natively(sampler.unpacked(kept), info), model=model)

"""Running the sweep of a model whose correlations have a structure."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..._base.limits import MAX_REPEATED_CELLS, check_output
from ..._base.types import Array
from ..._samplers.extending import run_until_mixed
from ..._tables.readers.data import added_cells, repeated
from ..model import Model, Task
from ..parameters import Packing
from ..sampling import Drawn, Settings
from .factor_chain import FactorGibbs
from .series_chain import SeriesGibbs
from .sweeping import POOL, with_summaries, within_memory


def _packed(sampler: FactorGibbs | SeriesGibbs, packing: Packing, steps: Array) -> Array:
    return packing.packed(sampler.drawn(steps))[0]


def _judged(model: Model, free: Array) -> Array:
    listed = model.packing()
    return model.judged(listed.unpacked(free[..., : listed.width]))


def by_structured_sweeps(kind: type[FactorGibbs | SeriesGibbs], task: Task, settings: Settings) -> Drawn:
    plan = settings.plan
    model = within_memory(task.model, plan)
    data = task.data
    if (data.weights % 1).any() or added_cells(data) > MAX_REPEATED_CELLS:
        raise settings.needs_nuts("a correlation structure with weights that are large or not whole numbers")
    packing = model.full_packing()
    check_output(plan.chains * plan.draws * POOL * packing.width)
    sampler = kind(task._replace(model=model, data=repeated(data, "Use fewer rows.")))
    restore = partial(_packed, sampler, packing)
    free, chains, thin = run_until_mixed(sampler, plan, restore, packing.width, partial(_judged, model))
    info = {"thin": thin, "form": "latent", "points": 0, "integration_error": 0.0} | sampler.describe(chains)
    drawn = replace(Drawn.natively(packing.unpacked(free), info), model=model)
    groups = sampler.groups if isinstance(sampler, SeriesGibbs) else None
    return drawn if groups is None else with_summaries(drawn, groups, chains)

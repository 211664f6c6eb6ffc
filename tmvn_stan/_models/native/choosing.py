"""Which native sampler takes a model. Each lists the parts that it allows, and takes no others."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..correlations.autoregressive import Autoregressive
from ..correlations.exchangeable import Exchangeable
from ..correlations.factors import Factors
from ..correlations.independent import Independent
from ..correlations.unstructured import Unstructured
from ..correlations.wishart import ScaledWishart
from ..model import Model, Task
from ..outcomes.alternatives import Alternatives
from ..outcomes.binomial import Binomial
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.measured import Measured
from ..parts import Part
from ..sampling import Drawn, Settings
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.field import Field
from ..terms.groups import GroupEffects
from ..terms.offset import Offset
from ..terms.utilities import Utilities
from .factor_chain import FactorGibbs
from .joining import informative_rows
from .map_chain import MapGibbs
from .series_chain import SeriesGibbs
from .sorted_cells import COUNT_CELLS
from .sweeping import by_sweeps
from .weighting import by_latent_sweep, by_repeated_rows


class NativeSampler(NamedTuple):
    """A fast path. A subclass of an allowed part is not allowed."""

    parts: set[type[Part]]
    takes_occasions: bool  # a long table, or coefficients that outcomes share
    run: Callable[[Task, Settings], Drawn]
    takes_outcomes: bool = True  # more than one
    takes_counts: bool = False  # or a logit, as a lone outcome


_REGRESSION: set[type[Part]] = {Measured, Cutpoints, Coefficients, Equations, Offset}
_SAMPLERS = (
    NativeSampler({*_REGRESSION, Unstructured}, True, by_latent_sweep),
    NativeSampler(
        {*_REGRESSION, Unstructured, Binomial, GroupEffects}, False, by_latent_sweep, takes_counts=True
    ),
    NativeSampler(
        {Measured, Binomial, Cutpoints, Coefficients, Offset, Field, Unstructured, Independent},
        False,
        partial(by_sweeps, MapGibbs),
        takes_outcomes=False,
        takes_counts=True,
    ),
    NativeSampler({Alternatives, Utilities, ScaledWishart}, False, by_latent_sweep),
    NativeSampler({*_REGRESSION, Factors, Independent}, False, partial(by_repeated_rows, FactorGibbs)),
    NativeSampler(
        {*_REGRESSION, Autoregressive, Exchangeable, Independent, GroupEffects},
        True,
        partial(by_repeated_rows, SeriesGibbs),
    ),
)


def takes_dynamics(model: Model) -> bool:
    """Whether `weighted_chain.py` has a regression's posterior."""
    return all(type(part) in _SAMPLERS[0].parts for part in model.parts)


def _obstacles(sampler: NativeSampler, task: Task) -> list[str]:
    is_lone = task.model.outcomes.latent_size == 1
    allowed = sampler.parts | set(COUNT_CELLS) if is_lone and sampler.takes_counts else sampler.parts
    found = [part.label for part in task.model.parts if type(part) not in allowed]
    if task.data.occasions > 1 and not sampler.takes_occasions:
        found.append("a long table")
    if len(task.model.variables) > 1 and not sampler.takes_outcomes:
        found.append("several outcomes")
    return list(dict.fromkeys(found))


def _refused(task: Task) -> str:
    """The parts that keep the nearest native sampler from the model, with what they stand beside."""
    own = [each for each in _SAMPLERS if type(task.model.correlation) in each.parts] or _SAMPLERS
    fewest = min((_obstacles(each, task) for each in reversed(own)), key=len)
    obstacles = " and ".join(fewest)
    if isinstance(task.model.correlation, Unstructured):
        others = [each.label for each in task.model.terms if each.has_levels and each.label not in fewest]
        is_a_pair = obstacles in ("a long table", "several outcomes", GroupEffects.label, Field.label)
        return f"{obstacles} with {others[0]}" if is_a_pair and others else obstacles
    return f"{obstacles} with {task.model.correlation.label}"


def by_native_chain(task: Task, settings: Settings) -> Drawn:
    """Raises `NeedsNuts` if no native sampler takes the model."""
    for sampler in _SAMPLERS:
        if not _obstacles(sampler, task):
            return sampler.run(task._replace(data=informative_rows(task.model.outcomes, task.data)), settings)
    raise settings.needs_nuts(_refused(task))

"""From a model and a way to sample it to a checked `Fit`."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..._base.errors import recording_warnings, warn
from ..._base.types import Array
from ..._results.fit import Fit, Record
from ..._results.mixing import assess, varying
from ..._tables.readers.data import Data
from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.roles import Reading
from ..each_draw import Pace
from ..model import Model, Task
from ..native.choosing import by_native_chain
from ..native.modes import find_modes, starting_at, warn_of_modes
from ..priors.checks import warn_of_moves
from ..results.model_source import ModelSource
from ..running.drawn import Drawn
from ..running.settings import Settings
from ..stan.forms import check_form
from ..stan.nuts import by_nuts

Sample = Callable[[Task], Drawn]


@dataclass(frozen=True)
class Notes:
    """What a `fit_*` function adds to its fit."""

    facts: dict[str, Any] = field(default_factory=dict)  # for the report
    info: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those given before sampling
    table: FittedTable | None = None

    @classmethod
    def of(cls, reading: Reading[Any], given: Any, info: dict[str, Any], warnings: list[str]) -> Notes:
        """For a fit to a table, which was `given` so."""
        table = FittedTable.of(reading, given)
        return cls(info=info | {"dropped": table.dropped}, warnings=warnings, table=table)


def latent_sampler(settings: Settings, form: str, points: int | None) -> Sample:
    """Checks that the method can take these options."""
    check_form(form, points)
    if settings.method == "nuts":
        return partial(by_nuts, settings=settings, form=form, points=points)
    if not settings.is_default and (form == "integrated" or points is not None):
        raise settings.needs_nuts("points" if points is not None else "form='integrated'")
    return partial(by_native_chain, settings=settings)


def _warn_of_mixing(fit: Fit, judged: Array) -> None:
    faults = assess(judged, varying(judged)).faults
    if faults:
        mend = (
            "Raise draws and warmup."
            if fit.method == "nuts"
            else "Raise draws or thin, or tighten the priors."
        )
        warn(f"The chains have not mixed: {' and '.join(faults)}. {mend}")


def _warn_of_priors(fit: Fit, model: Model, data: Data, drawn: Drawn) -> None:
    units = model.correlation.prior_units(drawn.draws)
    log_priors = {
        key: value
        for part in model.parts
        for key, value in part.log_default_priors(drawn.draws, units).items()
    }
    warn_of_moves(fit.draws, fit.names, log_priors, model.packing().default_sds())
    for part in model.parts:
        part.warn_of_flat_priors(drawn.draws, data)


def _facts(model: Model, data: Data, drawn: Drawn) -> dict[str, Any]:
    facts: dict[str, Any] = {"model": model.name}
    if "form" in drawn.info:
        facts["form"] = drawn.info["form"]
    return facts | {"outcomes": len(model.outcomes.names), "rows": len(data)} | drawn.facts


def fit_model(task: Task, sample: Sample, settings: Settings, notes: Notes) -> Fit:
    model, data, _ = task
    start = time.perf_counter()
    with recording_warnings() as messages:
        modes = find_modes(task)
        drawn = sample(starting_at(task, modes))
        warn_of_modes(model, modes, drawn.draws)
        model = drawn.model or model
        drawn = replace(drawn, draws=model.correlation.settled(drawn.draws))
        source = ModelSource(
            model=model,
            data=data,
            draws=drawn.draws,
            statistics=drawn.statistics,
            subject=_facts(model, data, drawn) | notes.facts,
            entropy=settings.entropy,
            table=notes.table,
            pace=Pace(settings.plan.cores, settings.plan.progress),
        )
        info = {"method": drawn.method, "priors": model.priors(), "seconds": time.perf_counter() - start}
        info |= model.correlation.info(drawn.draws)
        posterior = {
            name: each.variable(drawn.draws[name]) for name, each in model.full_packing().parameters.items()
        }
        fit = Fit(posterior, Record(drawn.method, drawn.engine, info | drawn.info | notes.info, []), source)
        _warn_of_mixing(fit, model.judged(drawn.draws))
        _warn_of_priors(fit, model, data, drawn)
        fit.warnings += notes.warnings + messages
    return fit

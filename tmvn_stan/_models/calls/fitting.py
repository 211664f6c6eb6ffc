"""From a model and a way to sample it to a checked `ModelFit`."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..._base.errors import recording_warnings
from ..each_draw import Pace
from ..fits.assembly import (
    Notes,
    posterior_of,
    record_of,
    source_of,
    warn_of_misfit,
    warn_of_mixing,
    warn_of_priors,
)
from ..fits.model_fit import ModelFit
from ..model import Task
from ..native.choosing import by_native_chain
from ..native.modes import find_modes, starting_at, warn_of_modes
from ..sampling import Drawn, NeedsNuts, Refit, Sampling, Settings
from ..stan.forms import check_form
from ..stan.nuts import by_nuts

Sample = Callable[[Task], Drawn]


def _by_either_engine(task: Task, settings: Settings, form: str) -> Drawn:
    try:
        return by_native_chain(task, settings)
    except NeedsNuts:
        if not settings.can_run_nuts:
            raise
    return by_nuts(task, settings.for_nuts(), form, None)


def latent_sampler(settings: Settings, form: str, points: int | None) -> Sample:
    """The way to sample a model under these settings. It refuses options that the method cannot take."""
    check_form(form, points)
    asks_for_nuts = form == "integrated" or points is not None
    if settings.method == "nuts" or (settings.method == "auto" and asks_for_nuts and settings.can_run_nuts):
        return partial(by_nuts, settings=settings.for_nuts(), form=form, points=points)
    if asks_for_nuts:
        raise settings.needs_nuts("points" if points is not None else "form='integrated'")
    if settings.method == "auto":
        return partial(_by_either_engine, settings=settings, form=form)
    return partial(by_native_chain, settings=settings)


def refit_latent(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    return latent_sampler(settings, form, points)(starting_at(task, find_modes(task)))


def fit_model(
    task: Task, sample: Sample, settings: Settings, notes: Notes, refit: Refit = refit_latent
) -> ModelFit:
    model, data, _ = task
    start = time.perf_counter()
    with recording_warnings() as messages:
        modes = find_modes(task)
        drawn = sample(starting_at(task, modes))
        warn_of_modes(model, modes, drawn.draws)
        pace = Pace(settings.plan.cores, settings.plan.progress)
        source = source_of(drawn.model or model, data, drawn, notes, settings.entropy, pace)
        source = replace(source, sampling=Sampling(settings.plan.warmup, settings.plan.thin, settings.nuts))
        record = record_of(source, drawn, notes, time.perf_counter() - start)
        fit = ModelFit(posterior_of(source), record, source, refit)
        warn_of_mixing(fit, source.model.judged(source.draws))
        warn_of_priors(fit, source)
        warn_of_misfit(source)
        fit.warnings += notes.warnings + messages
    return fit

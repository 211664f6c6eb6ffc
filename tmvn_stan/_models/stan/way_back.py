"""From a CmdStanPy run of a generated program, or of an edited one, to a `Fit`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._base.errors import recording_warnings, warn
from ..._results.fit import Fit
from ..._results.variables import Groups, Variable
from ..each_draw import Pace
from ..fits.arviz_groups import plain_groups
from ..fits.assembly import posterior_of, record_of, source_of, warn_of_misfit, warn_of_mixing, warn_of_priors
from ..fits.fitted_model import FittedModel
from ..fits.fixed_fits import ForeignFit, ForeignSource, UncheckedSource
from ..fits.model_fit import ModelFit
from ..sampling import Drawn, Refit
from .comparison import Verdict
from .nuts import read_draws
from .origin import Origin
from .run import Run

_POINTWISE = {"log_lik": "log_likelihood", "y_rep": "posterior_predictive"}


def check_variables(origin: Origin, run: Run) -> None:
    parameters = origin.task.model.full_packing().parameters
    for name, identifier in origin.written.identifiers.items():
        shape = parameters[name].shape
        if 0 in shape:
            continue
        if identifier not in run.variables:
            raise ValueError(
                f"The run has no variable {identifier!r}, which the fit needs. Keep it in the program."
            )
        if run.variables[identifier].shape[2:] != shape:
            raise ValueError(
                f"The run's {identifier!r} has the shape {run.variables[identifier].shape[2:]}, but the "
                f"model's has {shape}. Keep its shape, and sample on this program's data."
            )


def _unlabelled(name: str, values: np.ndarray) -> Variable:
    """With Stan's own numbering."""
    return Variable(
        values, {f"{name}_dim_{axis}": range(1, size + 1) for axis, size in enumerate(values.shape[2:])}
    )


def _foreign(source: FittedModel, run: Run, verdict: Verdict) -> ForeignSource:
    """The table's outcomes are left out, since the run may have had others."""
    pointwise: Groups = {}
    for name, group in _POINTWISE.items():
        if name in run.variables and not verdict.is_log_lik_stale:
            values = run.variables[name]
            axes = zip(
                ("observation", "outcome", *(f"{name}_dim_{axis}" for axis in range(2, values.ndim))),
                values.shape[2:],
            )
            pointwise[group] = {"y": Variable(values, {axis: range(size) for axis, size in axes})}
    groups = {"sample_stats": plain_groups(source)["sample_stats"]}
    kind = ForeignSource if verdict.difference else UncheckedSource
    return kind(source.subject, groups, pointwise, verdict.difference or verdict.doubt)


def to_fit(origin: Origin, run: Run, verdict: Verdict, refit: Refit) -> Fit:
    model, data, _ = origin.task
    draws = read_draws(run.variables.__getitem__, run.shape, model, origin.written.identifiers)
    form = "latent" if origin.options.is_latent else "integrated"
    drawn = Drawn(draws, "nuts", run.table.statistics(), {"form": form, "prior_only": verdict.is_prior_only})
    is_foreign = bool(verdict.difference or verdict.doubt)
    with recording_warnings() as messages:
        own = source_of(model, data, drawn, origin.notes, [0], Pace())
        own = replace(own, has_own_priors=verdict.has_own_priors)
        record = record_of(own, drawn, origin.notes, math.nan)
        if not verdict.has_own_priors:
            del record.info["priors"]
        added = {
            name: _unlabelled(name, values)
            for name, values in run.variables.items()
            if name not in origin.written.outputs and name not in _POINTWISE and name not in draws
        }
        posterior = posterior_of(own) | added
        fit = (
            ForeignFit(posterior, record, _foreign(own, run, verdict))
            if is_foreign
            else ModelFit(posterior, record, own, refit)
        )
        if verdict.doubt:
            warn(fit._refusal())
        if divergent := int(drawn.statistics["diverging"].sum()):
            warn(f"{divergent:,} transitions diverged, so the draws may be biased. Raise adapt_delta.")
        warn_of_mixing(fit, model.judged(own.draws))
        if verdict.has_own_priors and not verdict.is_prior_only:
            warn_of_priors(fit, own)
        if not (is_foreign or verdict.is_prior_only):
            warn_of_misfit(own)
    fit.warnings += origin.notes.warnings + messages
    return fit

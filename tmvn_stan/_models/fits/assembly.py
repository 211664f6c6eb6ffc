"""From a run's draws to a checked `Fit`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._results.fit import Fit, Record
from ..._results.mixing import assess, varying
from ..._results.variables import Variable
from ..._tables.readers.data import Data
from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.roles import Reading
from ..each_draw import Pace
from ..model import Model
from ..outcomes.margins import CellLaws
from ..outcomes.measured import Measured
from ..parameters import draws_shape, one_draw
from ..priors.checks import warn_of_moves
from ..sampling import Drawn
from .fitted_model import FittedModel

_CHECKED_DRAWS = 9


def warn_of_mixing(fit: Fit, judged: Array) -> None:
    faults = assess(judged, varying(judged)).faults
    if faults:
        mend = (
            "Raise draws and warmup."
            if fit.method == "nuts"
            else "Raise draws or thin, or tighten the priors."
        )
        warn(f"The chains have not mixed: {' and '.join(faults)}. {mend}")


def warn_of_priors(fit: Fit, source: FittedModel) -> None:
    """Warn where a default prior has overruled the data."""
    model = source.model
    draws = source.draws if model.scale is None else model.scale.centred(source.draws)
    units = model.correlation.prior_units(draws)
    log_priors = {
        key: value for part in model.parts for key, value in part.log_default_priors(draws, units).items()
    }
    packing = model.packing()
    warn_of_moves(packing.packed(draws), fit.names[: packing.width], log_priors, packing.default_sds())
    for part in model.parts:
        part.warn_of_flat_priors(draws, source.data)


def warn_of_misfit(source: FittedModel) -> None:
    """Warn where the data plainly reject a margin."""
    model, data = source.model, source.data
    if not (isinstance(model.outcomes, Measured) and model.outcomes.margin_columns()):
        return
    chosen = np.linspace(0, math.prod(draws_shape(source.draws)) - 1, _CHECKED_DRAWS).astype(int)
    predictors = np.array([model.means(data, one_draw(source.draws, index)) for index in chosen])
    for margin, columns in model.outcomes.margin_columns():
        for own in columns.reshape(-1, data.occasions) if margin.if_overdispersed else ():
            rows, places = np.nonzero(~data.cells.is_missing[:, own])
            cells = rows, own[places]
            name = model.variables[own[0] // data.occasions]
            laws = CellLaws(predictors[:, *cells], data.trials[cells])
            margin.warn_of_misfit(name, data.cells.lower[cells], data.weights[rows], laws)


def _facts(model: Model, data: Data, drawn: Drawn) -> dict[str, Any]:
    facts: dict[str, Any] = {"model": model.name}
    if "form" in drawn.info:
        facts["form"] = drawn.info["form"]
    return facts | {"outcomes": len(model.outcomes.names), "rows": len(data)} | drawn.facts


def source_of(
    model: Model, data: Data, drawn: Drawn, notes: Notes, entropy: list[int], pace: Pace
) -> FittedModel:
    return FittedModel(
        model=model,
        data=data,
        draws=model.correlation.settled(drawn.draws),
        statistics=drawn.statistics,
        subject=_facts(model, data, drawn) | notes.facts,
        entropy=entropy,
        table=notes.table,
        pace=pace,
    )


def posterior_of(source: FittedModel) -> dict[str, Variable]:
    parameters = source.model.full_packing().parameters
    return {name: each.variable(source.draws[name]) for name, each in parameters.items()}


def record_of(source: FittedModel, drawn: Drawn, notes: Notes, seconds: float) -> Record:
    info = {"method": drawn.method, "priors": source.model.priors(), "seconds": seconds}
    for part in source.model.parts:
        info |= part.info(source.draws)
    return Record(drawn.method, drawn.engine, info | drawn.info | notes.info, [])


@dataclass(frozen=True)
class Notes:
    facts: dict[str, Any] = field(default_factory=dict)  # for the report
    info: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those given before sampling
    table: FittedTable | None = None

    @classmethod
    def of(cls, reading: Reading[Any], given: Any, info: dict[str, Any], warnings: list[str]) -> Notes:
        """The notes of a fit to a table. `given` is the table as the user passed it."""
        table = FittedTable.of(reading, given)
        return cls(info=info | {"dropped": table.dropped}, warnings=warnings, table=table)

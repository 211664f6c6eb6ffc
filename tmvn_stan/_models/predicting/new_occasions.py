"""A structured model for occasions that its fit never saw, as in a forecast."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._tables.frames.levels import level_codes, levels_of
from ..._tables.frames.table import as_table
from ..._tables.readers.table_reader import TableReader
from ..correlations.autoregressive import Autoregressive
from ..correlations.exchangeable import Exchangeable
from ..correlations.factors import Factors
from ..correlations.independent import Independent
from ..model import Model
from ..outcomes.measured import Measured


def with_occasions(model: Model, new: Any) -> Model:
    """The fit's and those of `new`, in the order of time if they have one. Only then can ar1 take them."""
    reader = model.reader
    outcomes = model.outcomes
    if not (isinstance(reader, TableReader) and isinstance(outcomes, Measured) and outcomes.variables):
        return model
    if isinstance(model.correlation, Factors):  # each occasion has loadings of its own
        return model
    table = as_table("new", new)
    if reader.occasion not in table:
        return model
    values = table[reader.occasion]
    unseen = levels_of(values[level_codes(values, reader.occasions) < 0])
    occasions = reader.clock.in_order([*reader.occasions, *unseen])
    correlation = model.correlation
    if not unseen or (isinstance(correlation, Autoregressive) and not reader.clock.can_time(occasions)):
        return model
    owners = np.repeat(np.arange(len(outcomes.variables)) * len(reader.occasions), len(occasions))
    reader = replace(reader, occasions=occasions)
    skeleton = reader.skeleton()
    prior = outcomes.sigma_prior
    prior = replace(prior, loc=prior.loc[owners], scale=prior.scale[owners])
    if isinstance(correlation, Autoregressive):
        correlation = replace(correlation, times=reader.clock.times(occasions))
    else:
        assert isinstance(correlation, Exchangeable | Independent)
        correlation = replace(correlation, outcomes=len(owners))
    outcomes = replace(outcomes, names=skeleton.outcomes, scales=skeleton.scales, sigma_prior=prior)
    return replace(model, outcomes=outcomes, correlation=correlation, reader=reader)

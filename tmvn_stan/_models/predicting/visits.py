"""A long table's rows with only their own visits, where subjects have few of the many occasions."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.types import Indices
from ..._tables.outcomes.cells import Cells, Scales
from ..._tables.readers.data import Data
from ..model import Model
from ..outcomes.measured import Measured


class Packed(NamedTuple):
    """Rows, with the model that holds for them."""

    model: Model
    data: Data
    columns: Indices  # for each cell, its column before packing; or one row for all

    def take(self, rows: Indices) -> Packed:
        model = replace(self.model, correlation=self.model.correlation.take(rows))
        columns = self.columns if len(self.columns) == 1 else self.columns[rows]
        return Packed(model, self.data.take(rows), columns)


def packed(model: Model, data: Data) -> Packed:
    """Each subject's visits come first, and then as many absent ones as make the rows equally long."""
    outcomes, occasions = model.outcomes, data.occasions
    as_given = Packed(model, data, np.arange(data.cells.lower.shape[1])[None])
    if occasions == 1 or not (isinstance(outcomes, Measured) and outcomes.variables):
        return as_given
    is_visit = data.is_present.reshape(len(data), -1, occasions).any(axis=1)
    width = max(int(is_visit.sum(axis=1).max()), 1)
    visits = np.argsort(~is_visit, axis=1, kind="stable")[:, :width]
    firsts = occasions * np.arange(len(outcomes.variables))
    columns = np.hstack([first + visits for first in firsts])
    correlation = model.correlation.among(columns)
    if width == occasions or correlation is None:
        return as_given

    def own(values: np.ndarray) -> np.ndarray:
        """For an array by occasion or by cell."""
        return values[np.arange(len(data))[:, None], visits if values.shape[1] == occasions else columns]

    cells = data.cells
    data = replace(
        data,
        covariates=data.covariates.mapped(own),
        cells=Cells(own(cells.lower), own(cells.upper), None if cells.level is None else own(cells.level)),
        absent=~own(data.is_present),
    )
    like = np.repeat(firsts, width)
    scales = Scales(*(each[like] for each in vars(outcomes.scales).values()))
    outcomes = replace(outcomes, names=range(len(like)), scales=scales)
    return Packed(replace(model, outcomes=outcomes, correlation=correlation), data, columns)

"""A model with its data and its draws, and how it takes new rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array, Indices
from ..._tables.frames.table import as_table
from ..._tables.readers.data import Data
from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.new_rows import as_new_table
from ..._tables.readers.table_reader import TableReader
from ..each_draw import Pace
from ..effects.answers import Answers, Averages
from ..effects.asked import Asked
from ..model import Model
from ..parameters import Draws, draws_shape
from ..predicting.causal import CausalOrder
from ..predicting.new_occasions import with_occasions
from ..predicting.pointwise import Pointwise
from ..sampling import Sampling

if TYPE_CHECKING:
    import xarray as xr


@stored_as("model source")
@dataclass(frozen=True)
class FittedModel:
    """All that a `ModelFit` answers from, and that its file keeps."""

    model: Model
    data: Data
    draws: Draws
    statistics: dict[str, np.ndarray]
    subject: dict[str, Any]  # for the report
    entropy: list[int]  # of the fit's seed, from which ArviZ's pointwise groups take theirs
    table: FittedTable | None = None
    has_own_priors: bool = True  # else an edited program may have had others
    sampling: Sampling = field(default_factory=Sampling)
    pace: Pace = field(default_factory=Pace, metadata=NOT_STORED)

    @property
    def pointwise(self) -> Pointwise:
        return Pointwise(self.model, self.draws, self.pace)

    @property
    def answers(self) -> Answers:
        return Answers(self.model, self.draws, self.pace)

    def thinned(self, count: int) -> FittedModel:
        """With at most so many draws, evenly spaced, as one chain."""
        chains, length = draws_shape(self.draws)
        chosen = np.divmod(
            np.linspace(0, chains * length - 1, min(count, chains * length)).astype(int), length
        )
        return replace(self, draws={name: values[chosen][None] for name, values in self.draws.items()})

    def tidied(self, new: Any) -> Any:
        """`new` under the fit's own headers, if the fit was to a table."""
        return new if new is None or self.table is None else as_new_table(new, self.model.reader)

    def with_occasions(self, new: Any) -> FittedModel:
        return self if new is None else replace(self, model=with_occasions(self.model, new))

    def table_of(self, new: Any = None) -> pd.DataFrame:
        """`new`, or else the fitted rows."""
        if self.table is None:
            raise ValueError(
                "This needs a fit from a formula and a table; see fit_regression and fit_choice."
            )
        return self.table.rows if new is None else as_table("new", new)

    def data_of(self, new: Any, given: dict[str, Any], *, with_outcomes: bool) -> Data:
        if new is None and not given:
            return self.data
        return self.model.reader.read(new, given, with_outcomes=with_outcomes)

    def predictions(
        self, data: Data, new: Any, seed: np.random.SeedSequence, rows: Indices | slice = slice(None)
    ) -> Array:
        """`data` holds those `rows` of what `new` gave."""
        reader = self.model.reader
        if not (isinstance(reader, TableReader) and reader.causes):
            return self.pointwise.predictions(data, seed)
        table = self.table_of(new)
        return CausalOrder(self.pointwise, data, table, reader.table_rows(table)[rows]).predictions(seed)

    def expected(self, new: Any, asked: Asked) -> xr.DataArray:
        if self.table is None:
            return self.answers.expected_of_arrays(self.data_of(new, {}, with_outcomes=False), asked)
        new = self.tidied(new)
        return self.with_occasions(new).answers.expected(self.table_of(new), self.table_of(), asked)

    def averages(self, new: Any) -> Averages:
        new = self.tidied(new)
        return Averages(
            self.with_occasions(new).answers,
            self.table_of(),
            self.table_of(new),
            self.data if new is None else None,
        )

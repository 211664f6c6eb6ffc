"""All that a model's terms read from its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array


@stored_as("row covariates")
@dataclass(frozen=True)
class RowCovariates:
    """Every array has the rows in front."""

    X: Array  # (row, occasion, covariate). For choices, the subjects' traits
    attributes: Array | None = None  # of choices: (row, alternative, attribute)
    offset: Array | None = None  # (row, cell)
    trials: Array | None = None  # (row, cell), or a vector for a lone binomial outcome
    scale: Array | None = None  # the terms of the log sd
    levels: dict[str, np.ndarray] = field(default_factory=dict)  # by group; negative for a new level
    group_terms: dict[str, Array] = field(default_factory=dict)  # by group
    arguments: dict[str, Array] = field(default_factory=dict)  # by named term, such as "gp"
    # Only for expected values, which take each row of a long table by itself:
    places: np.ndarray | None = field(default=None, metadata=NOT_STORED)  # of its cells, among a subject's
    limits: Array | None = field(default=None, metadata=NOT_STORED)  # (row, outcome, floor or ceiling)

    def mapped(self, function: Callable[..., np.ndarray], *others: RowCovariates) -> RowCovariates:
        """`function` of each array, and of its namesakes in any `others`."""

        def apply(own: Any, *namesakes: Any) -> Any:
            if isinstance(own, dict):
                return {key: function(own[key], *(each[key] for each in namesakes)) for key in own}
            return None if own is None else function(own, *namesakes)

        names = [each.name for each in fields(self)]
        return RowCovariates(*(apply(*(getattr(each, name) for each in (self, *others))) for name in names))

    def arrays(self) -> Iterator[np.ndarray]:
        for values in vars(self).values():
            if isinstance(values, dict):
                yield from values.values()
            elif values is not None:
                yield values

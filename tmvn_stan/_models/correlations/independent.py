"""Errors that are not correlated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array
from ..parameters import Draw
from ..parts import Correlation


@stored_as("independent")
@dataclass(frozen=True)
class Independent(Correlation):
    """The sweep takes it for one outcome only."""

    outcomes: int

    def matrix(self, draw: Draw) -> Array:
        return np.eye(self.outcomes)

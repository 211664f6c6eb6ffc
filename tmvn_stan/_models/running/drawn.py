"""What a run of a model's sampler returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.types import Array
from ..model import Model
from ..parameters import Draws


@dataclass(frozen=True)
class Drawn:
    draws: Draws
    method: str
    statistics: dict[str, np.ndarray]
    info: dict[str, Any]
    integrals: Array | None = None  # the sum of the rows' integrals on fixed points, as the sampler saw it
    facts: dict[str, Any] = field(default_factory=dict)  # for the report
    model: Model | None = None  # if the run has added to it

    @classmethod
    def natively(cls, draws: Draws, info: dict[str, Any], integrals: Array | None = None) -> Drawn:
        return cls(draws, "gibbs", {}, info, integrals)

    @property
    def engine(self) -> str:
        return "cmdstan" if self.method == "nuts" else "native"

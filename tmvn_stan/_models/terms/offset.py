"""A known part of the latent means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Parameter
from ..parts import Term
from ..stan_draft import Draft


@stored_as("offset")
@dataclass(frozen=True)
class Offset(Term):
    label = "an offset"
    is_linear = True

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def priors(self) -> dict[str, Any]:
        return {}

    def means(self, data: Data, draw: Draw) -> Array:
        return data.offsets

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        layout = draft.layout
        name = layout.named("offsets")
        draft.data.add(f"matrix[{layout.rows}, {layout.columns}]", name, layout.by_cell(data.offsets))
        draft.predictor.add(f"mu += col({name}, 1);" if layout.is_vector else f"mu += {name};")

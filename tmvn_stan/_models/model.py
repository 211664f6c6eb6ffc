"""A model, as a value that can be printed, saved, sampled and asked about new rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.storable import stored_as
from .._base.types import Array
from .._tables.data import Data, Reader
from .parameters import Draw, Packing
from .parts import Correlation, Latent, Outcomes, Part, Term
from .sweep_plan import Guess


@stored_as("model")
@dataclass(frozen=True)
class Model:
    """A row's latent normals have the sum of the terms as their means. Each part holds its own priors."""

    name: str
    outcomes: Outcomes
    terms: tuple[Term, ...]
    correlation: Correlation
    cutpoints: Part | None
    reader: Reader

    @property
    def parts(self) -> list[Part]:
        """In the order of their parameters."""
        parts = [*self.terms, self.outcomes, self.correlation]
        return parts if self.cutpoints is None else [*parts, self.cutpoints]

    def packing(self) -> Packing:
        return Packing({name: each for part in self.parts for name, each in part.parameters().items()})

    def priors(self) -> dict[str, Any]:
        return {key: value for part in self.parts for key, value in part.priors().items()}

    def describe(self) -> dict[str, Any]:
        priors = {key: text for part in self.parts for key, text in part.describe().items()}
        return self.reader.describe() | priors

    def means(self, data: Data, draw: Draw) -> Array:
        means = self.terms[0].means(data, draw)
        for term in self.terms[1:]:
            means = means + term.means(data, draw)
        return means

    def latent(self, data: Data, draw: Draw) -> Latent:
        means = self.means(data, draw)
        sigma = draw.get("sigma", 1.0)
        covariance = self.correlation.matrix(draw) * np.outer(sigma, sigma)
        return Latent(np.ascontiguousarray(means), covariance, draw.get("cutpoints", np.empty(0)))


class Task(NamedTuple):
    """What a sampler is given."""

    model: Model
    data: Data
    guess: Guess

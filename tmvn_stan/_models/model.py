"""A model, as a value that can be printed, saved, sampled and asked about new rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.storable import stored_as
from .._base.types import Array
from .._running.plan import generator
from .._tables.readers.data import Data, Reader
from .native.sweep_plan import Guess
from .parameters import Draw, Draws, Packing
from .parts import Correlation, Latent, Outcomes, Part, Term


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
        fixed = [term for term in self.terms if not term.has_levels]
        groups = [term for term in self.terms if term.has_levels]
        return [*fixed, self.outcomes, self.correlation, *filter(None, [self.cutpoints]), *groups]

    def packing(self) -> Packing:
        """Of the parameters that summaries list."""
        return Packing(
            {name: each for name, each in self.full_packing().parameters.items() if each.is_listed}
        )

    def full_packing(self) -> Packing:
        """The others follow those."""
        found = [pair for part in self.parts for pair in part.parameters().items()]
        return Packing(dict(sorted(found, key=lambda pair: not pair[1].is_listed)))

    @property
    def has_groups(self) -> bool:
        return any(term.has_levels for term in self.terms)

    def priors(self) -> dict[str, Any]:
        return {key: value for part in self.parts for key, value in part.priors().items()}

    def describe(self) -> dict[str, Any]:
        priors = {key: text for part in self.parts for key, text in part.describe().items()}
        return self.reader.describe() | priors

    def judged(self, draws: Draws) -> Array:
        """What mixing is judged on, as (chain, draw, series)."""
        listed = self.packing().parameters
        own = [each.packed(draws[name]) for name, each in listed.items() if each.is_identified]
        return np.concatenate([*own, *self.correlation.identified(draws)], axis=-1)

    def means(self, data: Data, draw: Draw) -> Array:
        means = self.terms[0].means(data, draw)
        for term in self.terms[1:]:
            means = means + term.means(data, draw)
        return means

    def latent(self, data: Data, draw: Draw) -> Latent:
        means = self.means(data, draw)
        sigma = self.outcomes.sds(draw)
        covariance = self.correlation.matrix(draw) * np.outer(sigma, sigma)
        cutpoints = draw.get("cutpoints", np.empty(0))
        return Latent(np.ascontiguousarray(means), covariance, cutpoints, self.spread(data, draw))

    def spread(self, data: Data, draw: Draw) -> Array | None:
        parts = [each for term in self.terms if (each := term.spread(data, draw)) is not None]
        return np.sum(parts, axis=0) if parts else None

    def realised(self, data: Data, draw: Draw, seed: np.random.SeedSequence) -> Latent:
        """With unknown effects drawn for the rows that hold no outcome, so that a level's rows share one."""
        latent = self.latent(data, draw)
        if latent.spread is None:
            return latent
        rng = generator(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 0)))
        is_blank = np.asarray(data.cells.is_missing.all(axis=1, keepdims=True))
        surprise = sum(term.surprise(data, draw, rng) for term in self.terms if term.has_levels)
        spread = None if is_blank.all() else latent.spread * ~is_blank[..., None]
        return latent._replace(means=latent.means + is_blank * surprise, spread=spread)


class Task(NamedTuple):
    """What a sampler is given."""

    model: Model
    data: Data
    guess: Guess

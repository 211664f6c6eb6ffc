"""A model, as a value that can be printed, saved, sampled and asked about new rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.storable import stored_as
from .._base.types import Array
from .._running.plan import generator
from .._tables.readers.array_reader import ArrayReader
from .._tables.readers.data import Data, Reader
from .._tables.readers.table_reader import TableReader
from .guess import Guess
from .parameters import Draw, Draws, Packing
from .parts import Correlation, Latent, Outcomes, Part, Term
from .terms.scale import ScaleFormula

_EFFECTS_STREAM = 2**32 - 1  # apart from all that `seed.spawn` gives the errors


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
    scale: ScaleFormula | None = None

    @property
    def parts(self) -> list[Part]:
        """All the parts, in the order of their parameters."""
        fixed = [term for term in self.terms if not term.has_levels]
        groups = [term for term in self.terms if term.has_levels]
        return [
            *fixed,
            *filter(None, [self.scale]),
            self.outcomes,
            *self.outcomes.margins,
            self.correlation,
            *filter(None, [self.cutpoints]),
            *groups,
        ]

    def packing(self) -> Packing:
        """The parameters that summaries list."""
        return Packing(
            {name: each for name, each in self.full_packing().parameters.items() if each.is_listed}
        )

    def full_packing(self) -> Packing:
        """All parameters: those that summaries list, then the groups' effects."""
        found = [pair for part in self.parts for pair in part.parameters().items()]
        for name, count in Counter(name for name, _ in found).items():
            if count > 1:
                raise ValueError(
                    f"Two parts of the model both have a parameter {name!r}. Rename the group's column."
                )
        return Packing(dict(sorted(found, key=lambda pair: not pair[1].is_listed)))

    @property
    def variables(self) -> Sequence[Hashable]:
        """What has a predictor: the outcomes, or a choice's alternatives after the first."""
        if isinstance(self.reader, TableReader):
            return [each.name for each in self.reader.outcomes]
        if isinstance(self.reader, ArrayReader):
            return self.reader.skeleton().columns
        return self.outcomes.names[1:]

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

    @property
    def is_linear(self) -> bool:
        """Whether the means are linear in the covariates' arrays, with nothing else that varies."""
        return self.scale is None and all(term.is_linear for term in self.terms)

    def unknown_loadings(self, data: Data, draw: Draw) -> Array | None:
        """Those of all the terms, side by side; see `Term.unknown_loadings`."""
        found = [each for term in self.terms if (each := term.unknown_loadings(data, draw)) is not None]
        return np.concatenate(found, axis=2) if found else None

    def latent(self, data: Data, draw: Draw) -> Latent:
        means = np.ascontiguousarray(self.means(data, draw))
        sds = self.outcomes.sds(draw)[None]
        if self.scale is not None:
            sds = sds * self.scale.ratios(data, draw)
        return Latent(means, sds, self.correlation, draw, self.unknown_loadings(data, draw))

    def realised(self, data: Data, draw: Draw, seed: np.random.SeedSequence) -> Latent:
        """`latent`, with unknown effects drawn for the rows that hold no outcome, once for each level."""
        latent = self.latent(data, draw)
        if latent.loadings is None:
            return latent
        rng = generator(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, _EFFECTS_STREAM)))
        is_blank = np.asarray(data.cells.is_missing.all(axis=1, keepdims=True))
        drawn = sum(term.draw_unknown_effects(data, draw, rng) for term in self.terms)
        loadings = None if is_blank.all() else latent.loadings * ~is_blank[..., None]
        return replace(latent, means=latent.means + is_blank * drawn, loadings=loadings)


class Task(NamedTuple):
    """What a sampler is given."""

    model: Model
    data: Data
    guess: Guess

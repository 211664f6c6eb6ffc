"""A rough guess at a model's posterior, which both engines start from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.types import Array
from .._tables.readers.data import Data


class EffectGuess(NamedTuple):
    """A normal stand-in for a block of effects' likelihood, as `tmvn_effect_offsets` has it."""

    sds: Array  # which are the units of the rest
    information: Array  # (level, effect, effect)
    score: Array  # effect after effect
    cross: Array  # (effect, level, raw coefficient)
    links: Any  # sparse: what each of the groups' effects takes from each score

    @classmethod
    def joined(cls, parts: list[EffectGuess]) -> EffectGuess:
        """From those of the block's outcomes."""
        sds, informations, scores, crosses, links = zip(*parts)
        owners = np.repeat(range(len(parts)), [len(each) for each in sds])
        information = np.zeros((len(informations[0]), len(owners), len(owners)))
        information[:, owners[:, None] == owners] = np.hstack(
            [each.reshape(len(each), -1) for each in informations]
        )
        return cls(
            np.hstack(sds), information, np.hstack(scores), np.vstack(crosses), sparse.vstack(links, "csr")
        )


class FieldGuess(NamedTuple):
    """The same for one field, as `tmvn_field_offsets` has it."""

    sd: float
    log_range: float
    log_range_sd: float
    signal: Array
    seen: Array


class Guess(NamedTuple):
    """A guess at the posterior. It sets where chains start and their speed, never what they sample."""

    beta: Array  # (covariate, column)
    roots: Array  # for each column, a root of its covariance
    sigma: Array
    cutpoints: Array
    Omega: Array | None = None  # if given, chains start apart about it
    # For a Stan program.
    effects: Mapping[str, EffectGuess] = {}  # by the keys of `GroupEffects.block_pairs`
    fields: Sequence[FieldGuess] = ()


NO_GUESS = Guess(np.empty(0), np.empty(0), np.empty(0), np.empty(0))  # for a model whose parts make their own


def widening(data: Data) -> float:
    """The factor on a guessed covariance root that leaves a coordinate as narrow as a correlation is.

    Warm-up from a unit metric is quickest when all coordinates are about equally narrow.
    """
    return float(np.sqrt(1 + data.weights.sum() / 4))

"""A model's named parameters, and their free elements side by side."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, Indices
from .._results.variables import Variable

Draws = dict[str, Array]  # by parameter, with (chain, draw) in front
Draw = dict[str, Array]  # one of them


@dataclass(frozen=True)
class Parameter:
    axes: Mapping[str, Sequence[Hashable]]
    is_correlation: bool = False
    is_free: np.ndarray | None = None  # of the flattened elements; by default all are
    fixed: float = 1.0  # the value of the others
    default_sd: Array | float = math.inf  # of its prior, if that is a normal and a default
    is_listed: bool = True  # in summaries, and in judging the mixing
    is_identified: bool = True  # else mixing is not judged on it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @cached_property
    def free(self) -> Indices:
        """Among the flattened elements. Of a correlation matrix, those above the diagonal."""
        if self.is_correlation:
            is_above = np.triu(np.ones(self.shape, bool), 1).ravel()
            return np.flatnonzero(is_above if self.is_free is None else is_above & self.is_free)
        return np.arange(math.prod(self.shape)) if self.is_free is None else np.flatnonzero(self.is_free)

    def packed(self, draws: Array) -> Array:
        return draws.reshape(*draws.shape[:2], math.prod(self.shape))[..., self.free]

    def unpacked(self, free: Array) -> Array:
        if len(self.free) == math.prod(self.shape):
            draws = free.reshape(*free.shape[:2], *self.shape)
            return draws.copy() if self.is_listed else draws  # those can be large
        draws = np.empty((*free.shape[:2], math.prod(self.shape)))
        draws[:] = np.eye(self.shape[0]).ravel() if self.is_correlation else self.fixed
        draws[..., self.free] = free
        draws = draws.reshape(*free.shape[:2], *self.shape)
        if self.is_correlation:
            i, j = np.triu_indices(self.shape[0], 1)
            draws[..., j, i] = draws[..., i, j]
        return draws

    def variable(self, draws: Array) -> Variable:
        return Variable(
            draws,
            self.axes,
            self.is_correlation,
            self.is_free,
            is_listed=self.is_listed,
            is_identified=self.is_identified,
        )


@dataclass(frozen=True)
class Packing:
    """In the order of `Fit.draws`."""

    parameters: dict[str, Parameter]

    @property
    def width(self) -> int:
        return sum(len(each.free) for each in self.parameters.values())

    def packed(self, draws: Draws) -> Array:
        """Draws of anything else are left out."""
        return np.concatenate([each.packed(draws[name]) for name, each in self.parameters.items()], axis=-1)

    def unpacked(self, free: Array) -> Draws:
        ends = np.cumsum([len(each.free) for each in self.parameters.values()])
        parts = np.split(free, ends, axis=-1)
        return {name: each.unpacked(part) for (name, each), part in zip(self.parameters.items(), parts)}

    def default_sds(self) -> Array:
        return self.packed(
            {name: np.full((1, 1, *each.shape), each.default_sd) for name, each in self.parameters.items()}
        )[0, 0]


def one_draw(draws: Draws, index: int) -> Draw:
    """Counting through the chains."""
    return {name: values[divmod(index, values.shape[1])] for name, values in draws.items()}


def draws_shape(draws: Draws) -> tuple[int, int]:
    chains, length = draws["beta"].shape[:2]
    return chains, length

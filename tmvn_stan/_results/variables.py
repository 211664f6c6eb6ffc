"""Labelled arrays, and the groups of them that ArviZ takes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from .._base.storable import stored_as


@stored_as("variable")
@dataclass(frozen=True)
class Variable:
    """Values whose trailing axes are named and labelled. Draws have (chain, draw) in front."""

    values: np.ndarray
    axes: Mapping[str, Sequence[Hashable]] = field(default_factory=dict)
    is_correlation: bool = False  # then tables show the upper triangle only
    is_free: np.ndarray | None = None  # tables leave out the elements of a vector that the model fixes
    is_coordinate: bool = False  # ArviZ would look for its predictive twin if it were a variable
    is_listed: bool = True  # in tables
    is_identified: bool = True  # else mixing is not judged on it

    def cells(self, name: str) -> Iterator[tuple[str, int]]:
        """Each element's name, and its position among the flattened elements."""
        if not self.is_listed:
            return
        for position, pairs in enumerate(product(*(enumerate(labels) for labels in self.axes.values()))):
            if self.is_free is not None and not self.is_free[position]:
                continue
            if not self.is_correlation or pairs[0][0] < pairs[1][0]:
                yield (f"{name}[{', '.join(str(label) for _, label in pairs)}]" if pairs else name), position


Groups = dict[str, dict[str, Variable]]

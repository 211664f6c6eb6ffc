"""An ordinal outcome's cutpoints, from the gaps between them. The first is 0, and -FAR and FAR flank them."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..jit import kernel
from .arrays import FAR


@kernel
def set_cutpoints(gaps: Array, cutpoints: Array) -> None:
    cutpoints[0] = -FAR
    cutpoints[1] = 0.0
    for j in range(len(gaps)):
        cutpoints[j + 2] = cutpoints[j + 1] + gaps[j]
    cutpoints[len(gaps) + 2] = FAR


@kernel
def set_ordinal_bounds(level: np.ndarray, cutpoints: Array, lower: Array, upper: Array) -> None:
    for i in range(len(level)):
        lower[i] = cutpoints[level[i]]
        upper[i] = cutpoints[level[i] + 1]


@kernel
def add_gap_slopes(gaps: Array, in_cutpoints: Array, in_log_gaps: Array) -> None:
    """A gap carries every cutpoint above it."""
    above = 0.0
    for j in range(len(gaps) - 1, -1, -1):
        above += in_cutpoints[j + 2]
        in_log_gaps[j] += above * gaps[j]

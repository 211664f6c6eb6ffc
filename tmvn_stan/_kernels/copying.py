"""Copying between arrays, with no allocation."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .jit import looping


@looping
def copy(values: Array, out: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i]


@looping
def gather(values: Array, rows: np.ndarray, out: Array) -> None:
    for i in range(len(rows)):
        out[i] = values[rows[i]]


@looping
def scatter(values: Array, rows: np.ndarray, out: Array) -> None:
    for i in range(len(rows)):
        out[rows[i]] = values[i]

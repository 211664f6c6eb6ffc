"""Copying between arrays, with no allocation."""

from __future__ import annotations

from .._base.types import Array
from .jit import looping


@looping
def copy(values: Array, out: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i]

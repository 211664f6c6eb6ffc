"""The loop over an outcome's cells, which are sorted by kind so that each kind has a loop of its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..jit import kernel
from . import cells
from .arrays import MISSING


class CellRun(NamedTuple):
    """An outcome's cells of one kind. `slopes` is to be filled with the log-likelihood's, in the means."""

    kind: int
    start: int  # among the sorted cells
    stop: int
    means: Array
    slopes: Array


# The log-likelihood of a run, and its slope in the log of the inverse sd.
RunLikelihood = Callable[[CellRun, Any], tuple[float, float]]


def make_sum_over_kinds(run_likelihood: RunLikelihood) -> Callable[..., tuple[float, float]]:
    """A kernel that sums `run_likelihood` over an outcome's runs of cells.

    `by_row` holds the means and gets the slopes, in the table's order. `spare` is two arrays as long.
    """

    @kernel
    def sum_over_kinds(
        starts: Indices, rows: np.ndarray, by_row: tuple[Array, Array], spare: tuple[Array, Array], given: Any
    ) -> tuple[float, float]:
        total = 0.0
        in_log_per_sd = 0.0
        for kind in range(MISSING + 1):
            own = rows[starts[kind] : starts[kind + 1]]
            if len(own) == 0:
                continue
            is_whole = len(own) == len(rows)  # then the cells are in the rows' order already
            means, slopes = by_row if is_whole else spare
            if not is_whole:
                cells.gather(by_row[0], own, means)
            if kind == MISSING:
                slopes[: len(own)].fill(0.0)
            run = CellRun(kind, starts[kind], starts[kind + 1], means[: len(own)], slopes[: len(own)])
            part = run_likelihood(run, given)
            if not is_whole:
                cells.scatter(slopes, own, by_row[1])
            total += part[0]
            in_log_per_sd += part[1]
        return total, in_log_per_sd

    return sum_over_kinds

"""One outcome's cells one by one: each one's log-likelihood, and its slope in the mean."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..jit import kernel, looping
from ..regression import cells
from ..regression.arrays import (
    MISSING,
    OBSERVED,
    ONE_SIDED,
    OTHER_SPARE,
    SPARE,
    TWO_SIDED,
    Extras,
    Regression,
    Work,
)
from ..scalar import lanes
from .arrays import LOG_MASS, MEAN, SLOPE


@looping
def one_sided_logs(means: Array, per_sd: float, bound: Array, side: Array, factors: Array) -> None:
    """In place, from the factors that `cells.one_sided_terms` leaves."""
    for i in range(len(means)):
        score = side[i] * (means[i] - bound[i]) * per_sd
        factors[i] = lanes.log(factors[i]) - 0.5 * min(score, 0.0) * score


@looping
def two_sided_logs(
    means: Array, per_sd: float, bounds: tuple[Array, Array], factors: Array, logs: Array
) -> None:
    lower, upper = bounds
    for i in range(len(means)):
        near = min(means[i] - lower[i], upper[i] - means[i]) * per_sd
        logs[i] = lanes.log(factors[i]) - 0.5 * min(near, 0.0) * near


@looping
def observed_logs(means: Array, per_sd: float, values: Array, logs: Array, slopes: Array) -> None:
    for i in range(len(means)):
        white = (values[i] - means[i]) * per_sd
        logs[i] = -0.5 * white * white
        slopes[i] = white * per_sd


@looping
def multiply(values: Array, factors: Array) -> None:
    for i in range(len(values)):
        values[i] *= factors[i]


@kernel
def set_cell_terms(
    k: int, per_sd: float, out: Array, model: Regression, extras: Extras | None, work: Work
) -> None:
    """From the row MEAN of `out` to its rows LOG_MASS and SLOPE, for all but the missing cells."""
    spare = work.scratch.by_row[SPARE]
    other_spare = work.scratch.by_row[OTHER_SPARE]
    for kind in range(MISSING):
        start = model.starts[k, kind]
        stop = model.starts[k, kind + 1]
        lower = work.state.lower[k, start:stop]
        upper = work.state.upper[k, start:stop]
        means = out[MEAN, start:stop]
        logs = out[LOG_MASS, start:stop]
        slopes = out[SLOPE, start:stop]
        if kind == ONE_SIDED:
            cells.one_sided_terms(means, per_sd, lower, upper, slopes, spare, logs)
            one_sided_logs(means, per_sd, lower, upper, logs)
        elif kind == OBSERVED:
            observed_logs(means, per_sd, lower, logs, slopes)
        if extras is not None and kind == TWO_SIDED:
            cells.two_sided_factors(means, per_sd, (lower, upper), slopes, spare, other_spare)
            two_sided_logs(means, per_sd, (lower, upper), spare, logs)
            cells.two_sided_slopes(
                means, per_sd, (lower, upper), extras.weights[:0], slopes, spare, other_spare
            )
    if extras is not None and len(extras.weights):
        multiply(out[LOG_MASS], extras.weights)
        multiply(out[SLOPE], extras.weights)


@looping
def add_by_level(values: Array, factor: float, terms: Array, level: np.ndarray, totals: Array) -> None:
    for i in range(len(level)):
        totals[level[i]] += factor * values[i] * terms[i]


@looping
def add_from_levels(by_level: Array, factor: float, terms: Array, level: np.ndarray, out: Array) -> None:
    for i in range(len(level)):
        out[i] += factor * by_level[level[i]] * terms[i]

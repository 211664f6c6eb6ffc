"""The likelihood of one outcome's cells given the scores, with their latent values integrated out."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.types import Array, Flag
from ..copying import copy
from ..groups.cells import observed_logs, two_sided_logs
from ..jit import inlined, kernel, looping
from ..linear import add_rows, sum_of
from ..regression import cells
from ..regression.arrays import OBSERVED, ONE_SIDED, TWO_SIDED
from ..regression.cell_kinds import CellRun, make_sum_over_kinds
from ..regression.columns import natural_places, set_cutpoints, set_gap_slopes
from ..regression.likelihood import set_ordinal_bounds
from ..scalar import singles
from .arrays import (
    CUTPOINTS,
    IN_CUTPOINTS,
    IN_NATURAL,
    LOGS,
    LOWER,
    MEANS,
    OTHER_SPARE,
    SLOPES,
    SORTED_LOGS,
    SORTED_MEANS,
    SORTED_SLOPES,
    SPARE,
    UPPER,
    FactorModel,
    FactorScratch,
)


@kernel
def set_means(k: int, natural: Array, scores: Array, model: FactorModel, means: Array) -> None:
    columns = model.columns
    if len(model.offsets):
        copy(model.offsets[k], means)
    else:
        means.fill(0.0)
    add_rows(natural, model.covariates[columns.first[k] :], columns.counts[k], means)
    add_rows(natural[natural_places(k, columns).loadings :], scores, columns.factors, means)


@looping
def _one_sided(
    means: Array, per_sd: float, bounds: tuple[Array, Array], slopes: Array, logs: Array, scratch: np.ndarray
) -> tuple[float, float]:
    """As `cells.one_sided_terms`, with each cell's log."""
    bound, side = bounds
    scores = scratch[0, : len(side)]
    for i in range(len(side)):
        logs[i] = side[i] * (means[i] - bound[i]) * per_sd
    for i in range(len(side)):
        scores[i] = min(max(logs[i], -singles.FARTHEST), singles.FARTHEST)
    hazards = scratch[1]
    log_factors = scratch[2]
    singles.one_sided(scores, hazards, log_factors)
    total = 0.0
    stretch = 0.0
    for i in range(len(side)):
        stretch += hazards[i] * logs[i]
        logs[i] = log_factors[i] - 0.5 * min(logs[i], 0.0) * logs[i]
        total += logs[i]
    for i in range(len(side)):
        slopes[i] = hazards[i] * side[i] * per_sd
    return total, stretch


@kernel
def two_sided_bounds(
    k: int, natural: Array, model: FactorModel, scratch: FactorScratch
) -> tuple[Array, Array]:
    start = model.starts[k, TWO_SIDED]
    stop = model.starts[k, TWO_SIDED + 1]
    if model.columns.gaps[k] == 0:
        return model.lower[k, start:stop], model.upper[k, start:stop]
    set_cutpoints(k, model.columns, natural, cells.FAR, scratch.small[CUTPOINTS])
    lower = scratch.by_row[LOWER, : stop - start]
    upper = scratch.by_row[UPPER, : stop - start]
    set_ordinal_bounds(model.level[k, start:stop], scratch.small[CUTPOINTS], lower, upper)
    return lower, upper


@kernel
def _set_gap_slopes(k: int, level: np.ndarray, model: FactorModel, scratch: FactorScratch) -> None:
    in_cutpoints = scratch.small[IN_CUTPOINTS]
    in_cutpoints.fill(0.0)
    for i in range(len(level)):
        in_cutpoints[level[i]] += scratch.by_row[SPARE, i]
        in_cutpoints[level[i] + 1] += scratch.by_row[OTHER_SPARE, i]
    set_gap_slopes(k, model.columns, in_cutpoints, scratch.small[IN_NATURAL])


@inlined
def _run_likelihood(run: CellRun, given: Any) -> tuple[float, float]:
    k, natural, per_sd, wants_logs, model, scratch = given
    kind, start, stop, means, slopes = run
    by_row = scratch.by_row
    lower = model.lower[k, start:stop]
    is_whole = len(means) == by_row.shape[1]
    logs = by_row[LOGS if is_whole else SORTED_LOGS, : len(means)]
    part = (0.0, 0.0)
    if kind == ONE_SIDED:
        part = _one_sided(means, per_sd, (lower, model.upper[k, start:stop]), slopes, logs, scratch.singles)
    elif kind == OBSERVED:
        part = cells.observed_terms(means, per_sd, lower, slopes)
        if wants_logs:
            observed_logs(means, per_sd, lower, logs, slopes)
    elif kind == TWO_SIDED:
        bounds = two_sided_bounds(k, natural, model, scratch)
        at_lower = by_row[SPARE]
        at_upper = by_row[OTHER_SPARE]
        cells.two_sided_factors(means, per_sd, bounds, slopes, at_lower, at_upper)
        two_sided_logs(means, per_sd, bounds, at_lower, logs)
        stretch = cells.two_sided_slopes(means, per_sd, bounds, logs[:0], slopes, at_lower, at_upper)
        part = (sum_of(logs), stretch)
        if model.columns.gaps[k] and not wants_logs:
            _set_gap_slopes(k, model.level[k, start:stop], model, scratch)
    else:
        logs.fill(0.0)
    if wants_logs and not is_whole:
        cells.scatter(logs, model.rows[k, start:stop], by_row[LOGS])
    return part


_sum_over_kinds = make_sum_over_kinds(_run_likelihood)


@kernel
def log_likelihood(
    k: int, natural: Array, scores: Array, wants_logs: Flag, model: FactorModel, scratch: FactorScratch
) -> float:
    """Fills SLOPES, in each row's mean, and if wanted its LOGS. Sets IN_NATURAL at the sd and the gaps."""
    by_row = scratch.by_row
    at_sd = natural_places(k, model.columns).sd
    per_sd = 1.0 / natural[at_sd]
    set_means(k, natural, scores, model, by_row[MEANS])
    scratch.small[IN_NATURAL].fill(0.0)
    total, in_log_per_sd = _sum_over_kinds(
        model.starts[k],
        model.rows[k],
        (by_row[MEANS], by_row[SLOPES]),
        (by_row[SORTED_MEANS], by_row[SORTED_SLOPES]),
        (k, natural, per_sd, wants_logs, model, scratch),
    )
    scratch.small[IN_NATURAL, at_sd] -= in_log_per_sd
    return total

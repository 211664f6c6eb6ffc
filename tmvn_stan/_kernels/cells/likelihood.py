"""One outcome's log-likelihood and its slopes, given its cells' means, its sd and its cutpoints' gaps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Flag
from ..copying import gather, scatter
from ..jit import inlined, kernel, looping
from ..linear import multiply, sum_of
from . import counts, normal
from .arrays import (
    AT_LOWER,
    AT_UPPER,
    CUTPOINTS,
    IN_CUTPOINTS,
    LOGIT,
    LOWER,
    MISSING,
    NEGATIVE_BINOMIAL,
    OBSERVED,
    ONE_SIDED,
    POISSON,
    SORTED_LOGS,
    SORTED_MEANS,
    SORTED_SLOPES,
    TWO_SIDED,
    UPPER,
    Extras,
    Run,
    SortedCells,
    Terms,
)
from .cutpoints import add_gap_slopes, set_cutpoints, set_ordinal_bounds

_NUDGE = 1e-3  # of a mean, in its unit, for the curvature


class Evaluation(NamedTuple):
    """Where outcome k's likelihood is wanted, and how."""

    k: int
    sd: float
    gaps: Array  # if empty, two-sided cells have the bounds that they hold
    in_gaps: Array  # the slopes in their logs are added to this
    is_by_cell: Flag  # then each cell's log is wanted, and else the sum and its slopes in the sd and the gaps
    scratch: Array


@inlined
def _weighted_sum(run: Run) -> float:
    """Of the logs, which it leaves weighted, as it does the slopes."""
    multiply(run.logs, run.weights)
    multiply(run.slopes, run.weights)
    return sum_of(run.logs)


@looping
def _slopes_times_gaps(run: Run) -> float:
    total = 0.0
    for i in range(len(run.means)):
        total += run.slopes[i] * (run.lower[i] - run.means[i])
    return total


@inlined
def _one_sided(run: Run, at: Evaluation, masses: Array, singles: np.ndarray | None) -> tuple[float, float]:
    """The log-likelihood and its slope in the log sd, here and below."""
    per_sd = 1.0 / at.sd
    if singles is not None:
        return normal.one_sided_in_singles(run, per_sd, singles)
    in_log_sd = normal.one_sided_factors(run, per_sd, masses)
    if not (at.is_by_cell or len(run.weights)):
        return normal.one_sided_total(run, per_sd), in_log_sd
    normal.one_sided_logs(run, per_sd)
    total = _weighted_sum(run)
    return total, _slopes_times_gaps(run) if len(run.weights) else in_log_sd


@inlined
def _observed(run: Run, at: Evaluation) -> tuple[float, float]:
    count = float(len(run.means))
    squares = normal.observed_slopes(run, 1.0 / at.sd)
    if len(run.weights):
        multiply(run.slopes, run.weights)
        count, squares = sum_of(run.weights), _slopes_times_gaps(run)
    if at.is_by_cell:
        normal.observed_logs(run)
    return -count * math.log(at.sd) - 0.5 * squares, squares - count


@inlined
def two_sided_bounds(
    lower: Array, upper: Array, level: np.ndarray, gaps: Array, scratch: Array
) -> tuple[Array, Array]:
    """The cells' own, or those that any gaps between cutpoints give."""
    if len(gaps) == 0:
        return lower, upper
    set_cutpoints(gaps, scratch[CUTPOINTS])
    set_ordinal_bounds(level, scratch[CUTPOINTS], scratch[LOWER], scratch[UPPER])
    return scratch[LOWER, : len(level)], scratch[UPPER, : len(level)]


@inlined
def _two_sided(run: Run, at: Evaluation, level: np.ndarray) -> tuple[float, float]:
    per_sd = 1.0 / at.sd
    bounds = two_sided_bounds(run.lower, run.upper, level, at.gaps, at.scratch)
    at_lower = at.scratch[AT_LOWER]
    at_upper = at.scratch[AT_UPPER]
    normal.two_sided_factors(run.means, per_sd, bounds, run.slopes, at_lower, at_upper)
    total = normal.two_sided_logs(run.means, per_sd, bounds, at_lower, run.logs)
    in_log_per_sd = normal.two_sided_slopes(
        run.means, per_sd, bounds, run.weights, run.slopes, at_lower, at_upper
    )
    if len(run.weights):
        multiply(run.logs, run.weights)
        total = sum_of(run.logs)
    if len(at.gaps) and not at.is_by_cell:
        in_cutpoints = at.scratch[IN_CUTPOINTS, : len(at.gaps) + 3]
        in_cutpoints.fill(0.0)
        for i in range(len(level)):
            in_cutpoints[level[i]] += at_lower[i]
            in_cutpoints[level[i] + 1] += at_upper[i]
        add_gap_slopes(at.gaps, in_cutpoints, at.in_gaps)
    return total, -in_log_per_sd


@inlined
def _counts(kind: int, run: Run, at: Evaluation, extras: Extras) -> tuple[float, float]:
    if kind == POISSON:
        counts.set_poisson_terms(run)
        return _weighted_sum(run), 0.0
    phi = 0.0 if kind == LOGIT else at.sd**-2
    softplus = at.scratch[AT_LOWER, : len(run.means)]
    counts.set_logistic_terms(run, 0.0 if kind == LOGIT else math.log(phi), phi, softplus)
    total = _weighted_sum(run)
    if kind == LOGIT or at.is_by_cell:
        return total, 0.0
    ways, in_log_phi = counts.log_ways(extras.distinct_counts, extras.multiplicities, phi)
    multiply(softplus, run.weights)
    return total + ways, -2.0 * (in_log_phi - sum_of(run.slopes) - phi * sum_of(softplus))


@kernel
def sorted_log_likelihood(
    at: Evaluation, cells: SortedCells, extras: Extras | None, terms: Terms, singles: np.ndarray | None
) -> tuple[float, float]:
    """Up to a constant, with its slope in the log sd. `terms` is in the cells' order, less the missing ones.

    Given `singles`, three rows of scratch, one-sided cells are computed in single precision, with no masses.
    """
    total = 0.0
    in_log_sd = 0.0
    for kind in range(MISSING):
        start = cells.starts[at.k, kind]
        stop = cells.starts[at.k, kind + 1]
        if start == stop:
            continue
        weights = terms.means[:0]
        if extras is not None:
            weights = extras.weights[start:stop]
        run = Run(
            cells.lower[at.k, start:stop],
            cells.upper[at.k, start:stop],
            weights,
            terms.means[start:stop],
            terms.slopes[start:stop],
            terms.logs[start:stop],
        )
        part = (0.0, 0.0)
        if kind == ONE_SIDED:
            part = _one_sided(run, at, terms.masses, singles)
        elif kind == OBSERVED:
            part = _observed(run, at)
        if extras is not None and kind == TWO_SIDED:
            part = _two_sided(run, at, extras.level[at.k, start:stop])
        if extras is not None and kind > OBSERVED:
            part = _counts(kind, run, at, extras)
        total += part[0]
        in_log_sd += part[1]
    return total, in_log_sd


@kernel
def is_in_order(k: int, cells: SortedCells) -> bool:
    """Whether outcome k's cells are all known and of one kind, and so in the rows' own order."""
    found = False
    for kind in range(MISSING):
        found |= cells.starts[k, kind + 1] - cells.starts[k, kind] == cells.rows.shape[1]
    return found


@kernel
def log_likelihood(
    at: Evaluation, cells: SortedCells, extras: Extras | None, terms: Terms, singles: np.ndarray | None
) -> tuple[float, float]:
    """As `sorted_log_likelihood`, but `terms` is by row, except for its masses. A missing cell's are 0."""
    rows = cells.rows[at.k]
    known = cells.starts[at.k, MISSING]
    needs_sorting = not is_in_order(at.k, cells)
    in_order = terms
    if needs_sorting:
        in_order = Terms(
            at.scratch[SORTED_MEANS], at.scratch[SORTED_SLOPES], at.scratch[SORTED_LOGS], terms.masses
        )
        gather(terms.means, rows[:known], in_order.means)
    found = sorted_log_likelihood(at, cells, extras, in_order, singles)
    if needs_sorting:
        in_order.slopes[known : len(rows)].fill(0.0)
        scatter(in_order.slopes, rows, terms.slopes)
    if needs_sorting and at.is_by_cell:
        in_order.logs[known : len(rows)].fill(0.0)
        scatter(in_order.logs, rows, terms.logs)
    return found


@inlined
def unit_of_means(k: int, sd: float, cells: SortedCells) -> float:
    """A cell's curvature in its mean goes about as the inverse square of this."""
    is_dispersion = cells.starts[k, NEGATIVE_BINOMIAL + 1] > cells.starts[k, NEGATIVE_BINOMIAL]
    return 1.0 if is_dispersion else sd


@kernel
def set_curvatures(
    at: Evaluation, cells: SortedCells, extras: Extras | None, terms: Terms, nudged: Terms
) -> None:
    """Leave each known cell's in `nudged.slopes`, for a unit of 1. The sorted `terms` must be true."""
    known = cells.starts[at.k, MISSING]
    unit = unit_of_means(at.k, at.sd, cells)
    for i in range(known):
        nudged.means[i] = terms.means[i] + _NUDGE * unit
    sorted_log_likelihood(at, cells, extras, nudged, None)
    for i in range(known):
        curvature = (terms.slopes[i] - nudged.slopes[i]) * unit / _NUDGE
        nudged.slopes[i] = curvature if curvature > 0.0 else 0.0

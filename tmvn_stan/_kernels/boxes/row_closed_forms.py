"""The log-likelihoods of rows that need no integrator, and draws. A cell with lower == upper is observed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..jit import allocating, inlined, kernel, looping
from ..linear import cholesky, row_dot
from ..scalar import lanes
from ..scalar.normal import LOG_SQRT_2PI, log_mass
from ..scalar.univariate import draw_between
from ..scalar.variates import gaussian
from .row_pairs import CORRELATION, FIELDS, LOGS, LOWER, UPPER, set_pair_logs

MOST_BOUNDED = 2
_OBSERVED, _BOUNDED, _FREE = range(3)
_LEAST_SHARE, _LEAST_MASS = 0.02, 1e-200  # the first of the tail that holds the interval
_BLOCK = 128  # pairs that are integrated together
_ATTEMPTS = 30  # which cost about as much as a draw by tilting


@looping
def _set_cell_logs(means: Array, per_sd: Array, lower: Array, upper: Array, out: Array) -> None:
    """Observed cells get their density, less log(per_sd). NaN where a mass would lose its precision."""
    for i in range(len(out)):
        a, b = (lower[i] - means[i]) * per_sd[i], (upper[i] - means[i]) * per_sd[i]
        top = lanes.cdf(min(b, -a))  # mirrored into the lower tail
        mass = top - lanes.cdf(min(a, -b))
        of_bounds = lanes.log(mass) if mass > _LEAST_SHARE * top + _LEAST_MASS else math.nan
        out[i] = -0.5 * a * a - LOG_SQRT_2PI if lower[i] == upper[i] else of_bounds


@allocating
def independent_cells(means: Array, per_sd: Array, log_per_sd: Array, lower: Array, upper: Array) -> Array:
    """Each cell's log-likelihood. The arrays are flat, and those of the reciprocal sds may repeat."""
    out = np.empty(len(means))
    for start in range(0, len(out), len(per_sd)):
        own = slice(start, start + len(per_sd))
        mean, low, high, logs = means[own], lower[own], upper[own], out[own]
        _set_cell_logs(mean, per_sd, low, high, logs)
        for i in range(len(logs)):
            logs[i] += log_per_sd[i] * np.float64(low[i] == high[i])
        for i in range(len(logs)):
            if math.isnan(logs[i]) and not math.isnan(mean[i]):
                a, b = (low[i] - mean[i]) * per_sd[i], (high[i] - mean[i]) * per_sd[i]
                logs[i] = log_mass(a, b, (high[i] - low[i]) * per_sd[i])
    return out


class Factored(NamedTuple):
    """A row's cells in order: the observed, the bounded and then the free."""

    kinds: Indices  # in the row's own order
    order: Indices
    factor: Array  # of their covariance


@allocating
def _new_factored(cells: int) -> Factored:
    return Factored(np.full(cells, -1), np.empty(cells, np.intp), np.empty((cells, cells)))


@inlined
def _set_kinds(lower: Array, upper: Array, row: int, kinds: Indices) -> bool:
    """Returns whether they differ from the last row's."""
    differs = False
    for i in range(len(kinds)):
        is_free = (lower[row, i] == -math.inf) & (upper[row, i] == math.inf)
        kind = _OBSERVED if lower[row, i] == upper[row, i] else _BOUNDED + is_free
        differs |= kind != kinds[i]
        kinds[i] = kind
    return differs


@inlined
def _has_new_matrix(cov: Array, row: int) -> bool:
    for i in range(cov.shape[1] if 0 < row < len(cov) else 0):
        for j in range(i + 1):
            if cov[row, i, j] != cov[row - 1, i, j]:
                return True
    return False


@kernel
def _factor(cov: Array, last_kind: int, cells: Factored) -> tuple[int, int]:
    """Returns the numbers of observed and of bounded cells. The second is -1 if there is no closed form."""
    seen = bounded = size = 0
    for kind in range(last_kind + 1):
        for i in range(len(cells.kinds)):
            if cells.kinds[i] == kind:
                cells.order[size] = i
                size += 1
                seen += kind == _OBSERVED
                bounded += kind == _BOUNDED
    if bounded > MOST_BOUNDED:
        return 0, -1
    for k in range(size):
        for j in range(k + 1):
            cells.factor[k, j] = cov[cells.order[k], cells.order[j]]
    return (seen, bounded) if cholesky(cells.factor, size) else (0, -1)


@kernel
def _set_units(factor: Array, seen: int, bounded: int, units: Array) -> float:
    """Each cell's reciprocal sd, given the observed cells before it. Returns their density's log constant."""
    constant = 0.0
    for k in range(seen + bounded):
        units[k] = 1.0 / (factor[k, k] if k <= seen else math.sqrt(factor[k, k] ** 2 + factor[k, seen] ** 2))
        if k < seen:
            constant += math.log(units[k]) - LOG_SQRT_2PI
    return constant


@kernel
def _add_pairs(block: Array, owners: Indices, count: int, out: Array) -> None:
    set_pair_logs(block, count)
    for place in range(count):
        out[owners[place]] += block[LOGS, place]


@allocating
def correlated_rows(cov: Array, mean: Array, lower: Array, upper: Array, out: Array) -> None:
    """The density of the observed cells, times the probability of up to two bounded ones given those.

    Any other row gets NaN, as does a pair far in a tail. `cov` has a matrix for each row, or one for all.
    A run of rows with the same matrix, and cells of the same kinds, shares a factor.
    """
    cells = _new_factored(mean.shape[1])
    kinds, order, factor = cells
    units, white = np.empty(len(kinds)), np.empty(len(kinds))
    block, owners = np.empty((FIELDS, _BLOCK)), np.empty(_BLOCK, np.intp)
    seen, bounded, constant, waiting = 0, 0, 0.0, 0
    for row in range(len(mean)):
        if _set_kinds(lower, upper, row, kinds) or _has_new_matrix(cov, row):
            seen, bounded = _factor(cov[row if len(cov) > 1 else 0], _BOUNDED, cells)
            constant = _set_units(factor, seen, bounded, units) if bounded >= 0 else math.nan
        value = constant
        for k in range(seen + bounded):
            i = order[k]
            centre = mean[row, i]
            for j in range(min(k, seen)):
                centre += factor[k, j] * white[j]
            a, b = (lower[row, i] - centre) * units[k], (upper[row, i] - centre) * units[k]
            if k < seen:
                white[k] = a
                value -= 0.5 * a * a
            elif bounded == 1:
                value += log_mass(a, b, (upper[row, i] - lower[row, i]) * units[k])
            else:
                block[LOWER + k - seen, waiting] = a
                block[UPPER + k - seen, waiting] = b
        out[row] = value
        if bounded == 2:
            block[CORRELATION, waiting] = factor[seen + 1, seen] * units[seen + 1]
            owners[waiting] = row
            waiting += 1
        if waiting == _BLOCK:
            _add_pairs(block, owners, waiting, out)
            waiting = 0
    _add_pairs(block, owners, waiting, out)


@allocating
def draw_correlated(rng: Rng, cov: Array, mean: Array, lower: Array, upper: Array, out: Array) -> None:
    """Exact draws for the same rows, each cell given those before it.

    A second bounded cell is met by rejection. Where that fails, or there are more, the row starts with NaN.
    """
    cells = _new_factored(mean.shape[1])
    kinds, order, factor = cells
    white = np.empty(len(kinds))
    seen = bounded = 0
    for row in range(len(mean)):
        if _set_kinds(lower, upper, row, kinds) or _has_new_matrix(cov, row):
            seen, bounded = _factor(cov[row if len(cov) > 1 else 0], _FREE, cells)
        k, attempts = 0, _ATTEMPTS * (bounded >= 0)
        while k < len(kinds) and attempts:
            i = order[k]
            centre = mean[row, i] + row_dot(factor, k, white, k)
            if k < seen:
                value = lower[row, i]
            elif k == seen:
                value = draw_between(rng, centre, factor[k, k], lower[row, i], upper[row, i])
            else:
                value = centre + factor[k, k] * gaussian(rng)
            out[row, i], white[k] = value, (value - centre) / factor[k, k]
            if lower[row, i] <= value <= upper[row, i]:
                k += 1
            else:
                k, attempts = seen, attempts - 1
        if not attempts:
            out[row, 0] = math.nan

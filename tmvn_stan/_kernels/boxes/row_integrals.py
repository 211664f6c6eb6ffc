"""The log-probabilities of many boxes. `cov` has a matrix for each, or one for all."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..jit import allocating
from ..linear import rows_dot
from ..scalar.normal import log_mass
from ..scalar.variates import uniform
from .qmc import KEYS, REPLICATES, add_log_weights, log_sum_exp, pool_replicates, propose_mixing, scramble
from .quadrature import QUADRATURE_ERROR, integrate_trapezoid, rectangle
from .rows import Conditional, condition
from .saddle import TILT
from .tilted import box_proposal


@allocating
def _by_qmc(rng: Rng, box: Conditional, digits: Any, rtol: float) -> tuple[float, float, int]:
    """Doubles the points until `rtol` is met or `digits` ends. Returns the estimate, its error, the work."""
    size, block_size, student = len(box.mean), digits.shape[2], int(box.df < math.inf)
    proposal = box_proposal(box.order, box.mean, box.root, box.lower, box.upper, box.df)
    keys = np.empty((REPLICATES, size + student, KEYS), np.uint32)
    for replicate in range(REPLICATES):
        for k in range(size + student):
            for key in range(KEYS):
                keys[replicate, k, key] = np.uint32(uniform(rng) * 2.0**32)
    points, sums = np.empty((size + student, block_size)), np.full(REPLICATES, -math.inf)
    mixing, log_weight, scratch = np.ones(block_size), np.empty(block_size), np.empty(block_size)
    tilt, power = proposal.table[TILT], box.df
    for k in range(size):
        power += box.upper[k] - box.lower[k] < math.inf
    unit, coupled = 1.0 / box.root[0, 0], False
    low, high = (box.lower[0] - box.mean[0]) * unit, (box.upper[0] - box.mean[0]) * unit
    first = log_mass(low, high, (box.upper[0] - box.lower[0]) * unit)
    for k in range(size):
        coupled = coupled or rows_dot(box.root, k, k, k) > 0.0
    value, error, blocks = 0.0, math.inf, 0
    for blocks in range(1, len(digits) + 1):
        for replicate in range(REPLICATES):
            scramble(digits, blocks - 1, keys[replicate], points)
            log_weight.fill(0.0)
            if student:
                propose_mixing(box.df, proposal.mixing, power, points[0], mixing, log_weight)
            white = points[student:]
            add_log_weights(
                box.mean, box.root, box.lower, box.upper, tilt, mixing, white, log_weight, scratch
            )
            sums[replicate] = log_sum_exp(sums[replicate], log_weight)
        if blocks & (blocks - 1) == 0:
            value, error = pool_replicates(sums, blocks * block_size)
            if (
                coupled and not student and value > first - 0.01
            ):  # a rare overlap of the bounds may not have been met yet
                error = max(error, 0.25 / (blocks * block_size * REPLICATES))
            if error <= rtol:
                break
    return value, error, blocks * block_size * REPLICATES * size


@allocating
def integrate_rows(
    rng: Rng,
    cov: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    df: float,
    rows: Indices,
    digits: Any,
    rtols: Array,
    out: Array,
    budget: int,
) -> int:
    """out[row] = the log-probability and its error, for leading `rows`, until about `budget` work is done.

    Observed cells contribute their density. Returns how many rows were done.
    """
    spent, nothing = 0, np.empty(0)
    for position, row in enumerate(rows):
        box = condition(cov[row if len(cov) > 1 else 0], mean[row], lower[row], upper[row], df, False)
        size, value, error, work = len(box.mean), 0.0, 0.0, 300
        if size > 2 or (size and df < math.inf):
            value, error, work = _by_qmc(rng, box, digits, rtols[row])
        elif size == 2:
            value = integrate_trapezoid(rectangle(box.mean, box.root, box.lower, box.upper), nothing)
            error = QUADRATURE_ERROR
        elif size == 1:
            low, high, centre, sd = box.lower[0], box.upper[0], box.mean[0], box.root[0, 0]
            value = log_mass((low - centre) / sd, (high - centre) / sd, (high - low) / sd)
        out[row, 0], out[row, 1] = box.log_density + value, max(error, 1e-14 * abs(value))
        spent += work + mean.shape[1] ** 2
        if spent > budget:
            return position + 1
    return len(rows)

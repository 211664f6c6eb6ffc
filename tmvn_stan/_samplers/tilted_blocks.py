"""Tilted proposals in blocks, from the SIMD integrand. On small, tame normal boxes it is the faster way."""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Rng
from .._kernels.jit import allocating
from .._kernels.qmc import BLOCK, add_log_weights
from .._kernels.saddle import CENTRE, LOG_MASS, SLOPE, TILT
from .._kernels.tilted import Proposal
from .._kernels.variates import exponential, uniform
from .._problem.form import Form
from .._problem.tilt import tilt_of

LEAST_ROWS = 2000  # fewer would not repay the compile
_DIMENSIONS = range(2, 31)  # above, dropping a failed proposal early saves more


def suits_blocks(form: Form) -> bool:
    """Inversion would lose the digits of a thin or far interval, which rejection from its bound keeps."""
    _, _, root, lower, upper, table, *_ = tilt_of(form).proposal
    wide = (upper - lower > 0.1 * np.diag(root)).all()
    near = table[LOG_MASS].min() > -100 and np.abs(table[TILT]).max() < 30
    return bool(form.is_normal and form.is_box and form.dim in _DIMENSIONS and wide and near)


@allocating
def accept_reject_blocks(rng: Rng, proposal: Proposal, out: Array, budget: int) -> tuple[int, int, int]:
    """As `accept_reject`. The tilt cancels the tangents' linear terms, so their sum is a constant bound."""
    order, mean, root, lower, upper, table, _, _, _ = proposal
    tilt, size, bound = table[TILT], len(mean), 0.0
    for k in range(size):
        bound += table[LOG_MASS, k] + table[SLOPE, k] * (tilt[k] - table[CENTRE, k]) + 0.5 * tilt[k] * tilt[k]
    points, mixing, gaps, scratch = np.empty((size, BLOCK)), np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    filled, proposals, credit = 0, 0, exponential(rng)
    while filled < len(out) and proposals * size < budget:
        for i in range(BLOCK):
            mixing[i], gaps[i] = 1.0, -bound
            for k in range(size):
                points[k, i] = max(uniform(rng), 2.0**-53)
        add_log_weights(mean, root, lower, upper, tilt, mixing, points, gaps, scratch)
        for i in range(BLOCK):
            proposals, credit = proposals + 1, credit + gaps[i]
            if not credit >= 0.0:
                credit = exponential(rng)
                continue
            for k in range(size):
                offset = 0.0
                for j in range(k + 1):
                    offset += root[k, j] * points[j, i]
                out[filled, order[k]] = min(max(mean[k] + offset, lower[k]), upper[k])
            filled += 1
            if filled == len(out):
                break
    return filled, proposals, proposals * size

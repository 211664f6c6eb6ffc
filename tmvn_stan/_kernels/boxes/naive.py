"""Naive rejection: untruncated draws, a variable at a time, dropped at the first wall that they cross."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..jit import allocating
from ..linear import row_dot
from ..scalar.mixture import LEAST_MIXING
from ..scalar.variates import gamma, gaussian


@allocating
def keep_inside(
    rng: Rng,
    df: float | None,
    centre: Array,
    normals: Array,
    lower: Array,
    upper: Array,
    out: Array,
    budget: int,
) -> tuple[int, int, int]:
    """Returns the rows filled, the proposals made and the walls examined. `df` is as Form.kernel_df."""
    dim = out.shape[1]
    white = np.empty(dim)
    filled, proposals, work = 0, 0, 0
    while filled < len(out) and work < budget:
        proposals += 1
        mixing = 1.0
        if df is not None:
            mixing = 1.0 if df == math.inf else math.sqrt(2.0 * gamma(rng, 0.5 * df) / df)
        for j in range(len(normals)):
            work += 1
            if j < dim:
                white[j] = gaussian(rng) / max(mixing, LEAST_MIXING)
            value = centre[j] + row_dot(normals, j, white, min(j + 1, dim))
            if not lower[j] <= value <= upper[j]:
                break
            if j < dim:
                out[filled, j] = value
        else:
            filled += 1
    return filled, proposals, work

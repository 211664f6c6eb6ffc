"""The Stan library's transform, which spares CmdStan the printing of its result."""

from __future__ import annotations

import math

from ..._base.types import Array
from ..jit import kernel
from ..linear import row_dot
from ..scalar.normal import quantile_and_log_mass

_FARTHEST_BASE, _FARTHEST_BOUND, _LEAST_WIDTH = 6.3, 1e3, 1e-5


@kernel
def transform(
    z: Array, mean: Array, root: Array, lower: Array, upper: Array, white: Array, out: Array
) -> bool:
    """Map each row of `z` into the box. False if a cell is so extreme that only Stan keeps its digits."""
    for row in range(len(z)):
        for k in range(len(mean)):
            centre, scale = mean[k] + row_dot(root, k, white, k), root[k, k]
            a, b, width = (
                (lower[k] - centre) / scale,
                (upper[k] - centre) / scale,
                (upper[k] - lower[k]) / scale,
            )
            if not (
                abs(z[row, k]) < _FARTHEST_BASE and max(a, -b) < _FARTHEST_BOUND and width > _LEAST_WIDTH
            ):
                return False
            white[k] = z[row, k]
            if a > -math.inf or b < math.inf:
                white[k] = quantile_and_log_mass(0.5 * math.erfc(-white[k] / math.sqrt(2.0)), a, b, width)[0]
            out[row, k] = centre + scale * white[k]
    return True

"""Adler's (1981) over-relaxation of a multivariate normal."""

from __future__ import annotations

import math

from ..._base.types import Array, Rng
from ..jit import kernel
from ..linear import solve_lower, solve_transposed
from ..scalar.variates import gaussian


@kernel
def over_relaxed_step(rng: Rng, memory: float, factor: Array, gradient: Array, size: int) -> None:
    """Overwrites the log density's `gradient` with the step. `factor` is the precision's Cholesky factor.

    `memory` is the correlation of the new point with the old one.
    """
    noise = math.sqrt(1.0 - memory * memory)
    solve_lower(factor, gradient, size)
    for i in range(size):
        gradient[i] = (1.0 - memory) * gradient[i] + noise * gaussian(rng)
    solve_transposed(factor, gradient, size)

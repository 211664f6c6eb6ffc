"""The variable order of Genz and Bretz (2009, section 4.1.3), with its Cholesky factor."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Indices
from ..jit import allocating
from ..linear import rows_dot
from ..scalar.normal import log_mass, moments


@allocating
def order_and_factor(cov: Array, mean: Array, lower: Array, upper: Array) -> tuple[Indices, Array]:
    """Take at each step the variable least likely to meet its bounds, given the earlier ones' means.

    Variables with lower == upper come first, and those with no bound last.
    """
    size = len(mean)
    order = np.empty(size, np.intp)
    factor = np.zeros((size, size))
    centre, variance = np.empty(size), np.empty(size)
    for i in range(size):
        order[i], centre[i], variance[i] = i, mean[i], cov[i, i]
    for k in range(size):
        best, least = k, math.inf
        for position in range(k, size):
            i = order[position]
            if lower[i] == upper[i]:
                best = position
                break
            scale = 1.0 / math.sqrt(variance[i])
            a, b = (lower[i] - centre[i]) * scale, (upper[i] - centre[i]) * scale
            mass = 1.0 if min(b, -a) == math.inf else log_mass(a, b, (upper[i] - lower[i]) * scale)
            if mass < least - 1e-12:
                best, least = position, mass
        order[k], order[best] = order[best], order[k]
        for j in range(k):
            factor[k, j], factor[best, j] = factor[best, j], factor[k, j]

        i = order[k]
        sd = factor[k, k] = math.sqrt(variance[i])
        a, b = (lower[i] - centre[i]) / sd, (upper[i] - centre[i]) / sd
        expected = a if lower[i] == upper[i] else moments(a, b, (upper[i] - lower[i]) / sd)[0]
        for position in range(k + 1, size):
            j = order[position]
            loading = factor[position, k] = (cov[i, j] - rows_dot(factor, position, k, k)) / sd
            centre[j] += loading * expected
            variance[j] = max(variance[j] - loading * loading, 1e-16 * cov[j, j])
    return order, factor

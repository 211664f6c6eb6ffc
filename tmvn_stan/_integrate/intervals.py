"""The masses of many intervals under a standard normal."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._kernels.scalar.univariate import fill_log_masses


def log_masses(lower: Array, upper: Array) -> Array:
    out = np.empty(lower.size)
    fill_log_masses(lower.ravel(), upper.ravel(), out)
    return out.reshape(lower.shape)

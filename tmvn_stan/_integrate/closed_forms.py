"""Normal probabilities of many rows at once, in closed form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._kernels.boxes.row_closed_forms import correlated_rows, independent_cells
from .._kernels.scalar.recording import fill_cdf
from .._kernels.scalar.univariate import fill_log_masses
from .boxes import Boxes
from .gradients import on_fixed_points

_RUN = 512  # cells that are taken together, for SIMD


def normal_cdf(scores: Array) -> Array:
    """To a relative error of about 1e-13, and several times as fast as SciPy's."""
    out = np.empty(scores.shape)
    fill_cdf(scores.ravel(), out.ravel())
    return out


def log_masses(lower: Array, upper: Array) -> Array:
    """Of intervals under a standard normal."""
    out = np.empty(lower.size)
    fill_log_masses(lower.ravel(), upper.ravel(), out)
    return out.reshape(lower.shape)


def independent_logs(means: Array, sds: Array, lower: Array, upper: Array) -> Array:
    """Each row's log-likelihood, for independent normals. `sds` may have one row for all."""
    per_sd = np.tile(1 / sds, (1 + _RUN // sds.size, 1)).ravel()
    logs = independent_cells(means.ravel(), per_sd, np.log(per_sd), lower.ravel(), upper.ravel())
    return logs if means.shape[1] == 1 else logs.reshape(means.shape) @ np.ones(means.shape[1])


def box_logs(boxes: Boxes, points: int = 1) -> Array:
    """Each row's log-likelihood. Exact for up to two bounded cells, and else on so many fixed points."""
    out = np.empty(len(boxes.mean))
    cov, mean, lower, upper = map(np.ascontiguousarray, (boxes.cov, boxes.mean, boxes.lower, boxes.upper))
    correlated_rows(cov, mean, lower, upper, out)
    left = np.flatnonzero(np.isnan(out))
    if len(left):
        streams = left if boxes.stream is None else boxes.stream[left]
        out[left] = on_fixed_points(points, replace(boxes.rows(left), stream=streams), gradients=False)[0]
    return out

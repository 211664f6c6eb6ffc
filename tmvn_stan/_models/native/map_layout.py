"""A model with a field, laid out as `_kernels/gp/arrays.py` says, and its rows' stand-in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.gp.arrays import MapModel, MapPriors, MapRows, StandIn
from ..._kernels.regression.cells import FAR
from ..model import Task
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.measured import Measured
from ..priors.rough_fit import standard_cells
from ..terms.coefficients import Coefficients
from ..terms.field import Field
from ..terms.sites import neighbours_of
from .sorted_cells import THIN_INTERVAL

_RESCALED_ROWS = 150  # a probit on more rows is rescaled in only some sweeps


def _shared_cells(parents: Indices) -> np.ndarray:
    """`MapModel.shared_cells`. The spare cells are a row after the last site's."""
    count, width = parents.shape
    a, b = np.tril_indices(width, -1)
    real = np.minimum(np.arange(width), np.arange(count)[:, None])  # so that the keys rise
    keys = (np.arange(count)[:, None] * count + np.take_along_axis(parents, real, 1)).ravel()
    cells = np.empty((count, len(a)), np.uint32)
    for start in range(0, count, 4096):
        own = parents[start : start + 4096]
        wanted = own[:, a] * count + own[:, b]
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        cells[start : start + 4096] = np.where(
            keys[found] == wanted, found + found // width, count * (width + 1) + b
        )
    return cells


def _rows(task: Task, field: Field) -> MapRows:
    data = task.data
    lower, upper = data.cells.lower[:, 0].clip(-FAR), data.cells.upper[:, 0].clip(max=FAR)
    is_observed = upper - lower <= THIN_INTERVAL * task.guess.sigma[0]
    site, _ = field.placed(data)
    order = np.lexsort((site, ~is_observed))
    level = np.zeros(len(data)) if data.cells.level is None else data.cells.level[:, 0]
    return MapRows(
        observed=int(is_observed.sum()),
        site=site[order].astype(np.uint32),
        covariates=np.ascontiguousarray(data.covariates.X[order, 0].T),
        offsets=data.offsets[order, 0],
        lower=lower[order],
        upper=np.where(is_observed, lower, upper)[order],
        level=level[order].astype(np.uint32),
        weights=data.weights[order].astype(float),
        has_two_sided=bool(data.cells.level is not None or (~is_observed & (upper - lower < FAR / 2)).any()),
    )


def _gap_root(rows: MapRows, gaps: int) -> Array:
    """As for the logs of the middle levels' counts over the greatest. The anchor's row is 0."""
    if gaps == 0:
        return np.empty((0, 0))
    counts = np.bincount(rows.level, rows.weights, gaps + 2)[1:-1] + 1
    others = np.flatnonzero(np.arange(gaps) != counts.argmax())
    root = np.zeros((gaps, gaps - 1))
    root[others] = np.linalg.cholesky(np.diag(1 / counts[others]) + 1 / counts.max())
    return root


def map_model(task: Task, field: Field) -> MapModel:
    """Ranges are in the frame of the field's sites."""
    model = task.model
    linear = model.terms[0]
    assert isinstance(linear, Coefficients)
    assert isinstance(model.outcomes, Measured)
    has_sigma = bool(model.outcomes.scales.has_sigma[0])
    neighbours = neighbours_of(field.sites.points, 0, field.neighbours, field.smoothness)
    rows = _rows(task, field)
    priors = MapPriors(
        loc=np.array(linear.prior.loc[:, 0]),
        precision=linear.prior.scale[:, 0] ** -2.0,
        sd_scale=float(field.sd_prior.scale[0]),
        range_loc=float(field.range_prior.loc[0]) - math.log(field.sites.unit),
        range_scale=float(field.range_prior.scale[0]),
        sigma_scale=float(model.outcomes.sigma_prior.scale[0]) * has_sigma,
        gap_scale=float(model.cutpoints.gap_prior.scale) if isinstance(model.cutpoints, Cutpoints) else 1.0,
    )
    return MapModel(
        neighbours=neighbours,
        shared_cells=_shared_cells(neighbours.parents.astype(np.intp)),
        rows=rows,
        priors=priors,
        gap_root=_gap_root(rows, max(len(task.guess.cutpoints) - 1, 0)),
        rescaling_share=0.0 if has_sigma else min(1.0, _RESCALED_ROWS / len(rows.site)),
    )


class Averages(NamedTuple):
    """Over some of a chain's states, of what a stand-in is made from. The first two are by row."""

    curvature: Array  # of the log-likelihood, for a sigma of 1
    pull: Array  # its slope, plus the curvature times the predictor
    beta: Array
    log_gaps: Array

    @classmethod
    def at(cls, rows: MapRows, field: Array, natural: Array, sigma: float) -> Averages:
        """For one state."""
        beta, gaps = np.split(natural, [len(rows.covariates)])
        means = rows.offsets + beta @ rows.covariates + field[rows.site]
        lower, upper = rows.lower, rows.upper
        if len(gaps):
            cutpoints = np.concatenate([[-FAR, 0], gaps.cumsum(), [FAR]])
            lower, upper = cutpoints[rows.level], cutpoints[rows.level + 1]
        _, first, second = standard_cells(
            *((each - means).clip(-FAR, FAR) / sigma for each in (lower, upper))
        )
        curvature = np.nan_to_num(1 - second + first**2, nan=1.0).clip(1e-6, 1)
        return cls(curvature, sigma * np.nan_to_num(first) + curvature * means, beta, np.log(gaps))

    def towards(self, other: Averages, share: float) -> Averages:
        return Averages(*(own + share * (theirs - own) for own, theirs in zip(self, other)))

    def stand_in(self, model: MapModel) -> StandIn:
        rows = model.rows
        sites = len(model.neighbours.parents)
        precisions = rows.weights * self.curvature
        left = self.pull / self.curvature - rows.offsets - self.beta @ rows.covariates
        columns = np.vstack([rows.covariates, left])
        anchor = self.log_gaps[~model.gap_root.any(axis=1)]
        return StandIn(
            precisions=np.bincount(rows.site, precisions, sites).astype(float),
            sums=np.array([np.bincount(rows.site, precisions * each, sites) for each in columns]),
            gram=(columns * precisions) @ columns.T,
            beta=self.beta.copy(),
            log_gaps=self.log_gaps - anchor,
            log_anchor=anchor,
        )

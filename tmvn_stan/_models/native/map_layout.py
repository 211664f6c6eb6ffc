"""A model with a field, laid out as `_kernels/gp/arrays.py` says, and its rows' stand-in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.block import BlockPrior
from ..._kernels.cells.arrays import POISSON
from ..._kernels.gp.arrays import MapModel, MapPriors, MapRows, StandIn
from ..model import Task
from ..outcomes.cutpoints import Cutpoints
from ..terms.coefficients import Coefficients
from ..terms.field import Field
from ..terms.sites import neighbours_of
from .sorted_cells import Counts, count_of, knee_of, sds_of, sort_cells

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
    site, _ = field.placed(task.data)
    by_site = np.argsort(site, kind="stable")
    task = task._replace(data=task.data.take(by_site))
    data = task.data
    cells, extras = sort_cells(data.cells, task.guess.sigma, data.weights, Counts.of(task))
    order = cells.rows[0]
    return MapRows(
        cells,
        extras,
        site=site[by_site][order].astype(np.uint32),
        covariates=np.ascontiguousarray(data.covariates.X[order, 0].T),
        offsets=data.offsets[order, 0],
    )


def weights_of(rows: MapRows) -> Array:
    return rows.extras.weights if len(rows.extras.weights) else np.ones(len(rows.site))


def _gap_root(rows: MapRows, gaps: int) -> Array:
    """As for the logs of the middle levels' counts over the greatest. The anchor's row is 0."""
    if gaps == 0:
        return np.empty((0, 0))
    counts = np.bincount(rows.extras.level[0], weights_of(rows), gaps + 2)[1:-1] + 1
    others = np.flatnonzero(np.arange(gaps) != counts.argmax())
    root = np.zeros((gaps, gaps - 1))
    root[others] = np.linalg.cholesky(np.diag(1 / counts[others]) + 1 / counts.max())
    return root


def map_model(task: Task, field: Field) -> MapModel:
    """Ranges are in the frame of the field's sites."""
    model = task.model
    linear = model.terms[0]
    assert isinstance(linear, Coefficients)
    sigma_scale = float(sds_of(task)[0][0])
    neighbours = neighbours_of(field.sites.points, 0, field.neighbours, field.smoothness)
    rows = _rows(task, field)
    block = BlockPrior(
        loc=np.array(linear.prior.loc[:, 0]),
        precision=linear.prior.scale[:, 0] ** -2.0,
        sigma_scale=sigma_scale,
        gap_scale=float(model.cutpoints.gap_prior.scale) if isinstance(model.cutpoints, Cutpoints) else 1.0,
        beta_unit=1.0,
    )
    priors = MapPriors(
        block,
        sd_scale=float(field.sd_prior.scale[0]),
        range_loc=float(field.range_prior.loc[0]) - math.log(field.sites.unit),
        range_scale=float(field.range_prior.scale[0]),
    )
    has_ridge = not (sigma_scale or count_of(POISSON, rows.cells))
    return MapModel(
        neighbours=neighbours,
        shared_cells=_shared_cells(neighbours.parents.astype(np.intp)),
        rows=rows,
        priors=priors,
        gap_root=_gap_root(rows, max(len(task.guess.cutpoints) - 1, 0)),
        knee=knee_of(rows.extras, rows.cells),
        rescaling_share=has_ridge * min(1.0, _RESCALED_ROWS / len(rows.site)),
    )


class Averages(NamedTuple):
    """Over some of a chain's states, of what a stand-in is made from. The first three are by row."""

    weights: Array  # the log-likelihood's curvature, times sigma^2 plus the row's own variance
    pulls: Array  # its slope times the same, plus the weight times the predictor
    rates: Array  # of a negative binomial, and else infinite. Their inverses are the rows' own variances
    beta: Array
    log_gaps: Array

    def towards(self, other: Averages, share: float) -> Averages:
        return Averages(*((1 - share) * own + share * theirs for own, theirs in zip(self, other)))

    def stand_in(self, model: MapModel) -> StandIn:
        rows = model.rows
        sites = len(model.neighbours.parents)
        left = self.pulls / self.weights - rows.offsets - self.beta @ rows.covariates
        columns = np.vstack([rows.covariates, left])
        anchor = self.log_gaps[~model.gap_root.any(axis=1)]
        return StandIn(
            weights=self.weights,
            variances=1 / self.rates,
            columns=columns,
            precisions=np.zeros(sites),
            sums=np.zeros((len(columns), sites)),
            gram=np.zeros((len(columns), len(columns))),
            beta=self.beta.copy(),
            log_gaps=self.log_gaps - anchor,
            log_anchor=anchor,
        )

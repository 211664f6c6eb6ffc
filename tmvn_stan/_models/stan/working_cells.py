"""A normal stand-in for each known cell's likelihood, as in iteratively reweighted least squares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..model import Task
from ..outcomes.counts import NegativeBinomial
from ..outcomes.margins import CellLaws
from ..outcomes.measured import Measured
from ..priors.rough_fit import standard_cells
from ..stan_draft import Layout

_LEAST_NOISE = (
    1e-5  # over its first guess. Where the effects fit the cells exactly, it would fall without end
)
_MOST_STRETCH = 5.0  # of the cutpoints


class Working(NamedTuple):
    """Of each cell's weighted log-likelihood, in its predictor."""

    slopes: Array
    curvatures: Array
    squares: Array  # of the standardised errors


class WorkingCells:
    """One column of `mu`, at the rows where its outcome is known. Their errors are taken as independent."""

    def __init__(self, task: Task, layout: Layout, column: int) -> None:
        model, data, guess = task
        outcomes = model.outcomes
        assert isinstance(outcomes, Measured)
        is_known = ~data.cells.is_missing & (data.weights[:, None] > 0)
        self.rows = np.flatnonzero(layout.by_cell(is_known)[:, column])

        def known(values: Array) -> Array:
            return layout.by_cell(np.broadcast_to(values, is_known.shape))[self.rows, column]

        first = column * data.occasions
        self.weights = known(data.weights[:, None])
        # Correlated visits count for between one and all of them.
        visits = known(layout.is_visit.sum(axis=1, keepdims=True))
        self.worths = self.weights / np.sqrt(visits) if model.correlation.joins_cells else self.weights
        self.offsets = known(data.offsets)
        self.trials = known(data.trials)
        self.lower, self.upper = map(known, data.cells.bounds(outcomes.scales, guess.cutpoints))
        self.is_ordinal = bool(outcomes.scales.first_cutpoint[first] >= 0)
        self.has_sigma = bool(outcomes.scales.has_sigma[first])
        margins = [(margin, at) for margin, at in outcomes.margin_columns() if first in at]
        self.margin = margins[0][0] if margins else None
        # An sd, or a negative binomial's 1 / sqrt(phi).
        self.noise = float(guess.sigma[first : first + data.occasions].mean()) if self.has_sigma else 1.0
        if isinstance(self.margin, NegativeBinomial):
            self.noise = float(self.margin.guess[list(margins[0][1]).index(first) // data.occasions])
        self._least_noise = _LEAST_NOISE * self.noise

    def _of_intervals(self, predictors: Array) -> Working:
        stretch = 1.0
        if self.is_ordinal:  # the cutpoints were guessed for a latent normal whose whole variance is 1
            variance = np.cov(predictors, aweights=self.weights, ddof=0)
            stretch = min(float(np.sqrt(1 + variance)), _MOST_STRETCH)
        ends = ((stretch * end - predictors) / self.noise for end in (self.lower, self.upper))
        _, first, second = standard_cells(*ends)
        return Working(first / self.noise, (1 - (second - first**2).clip(0, 1)) / self.noise**2, second)

    def at(self, predictors: Array) -> Working:
        if self.margin is None:
            slopes, curvatures, squares = self._of_intervals(predictors)
        else:
            shapes = self.trials * (self.noise**-2 if isinstance(self.margin, NegativeBinomial) else 1)
            slopes, curvatures = self.margin.slopes(self.lower, CellLaws(predictors, shapes))
            squares = slopes**2 / curvatures.clip(1e-12)
        return Working(self.worths * slopes, self.worths * curvatures.clip(0), squares)

    def refit_noise(self, predictors: Array, freedom: float) -> None:
        """Step toward errors whose squares sum to what a fit with so many degrees of freedom leaves."""
        if self.has_sigma or isinstance(self.margin, NegativeBinomial):
            squares = self.weights @ self.at(predictors).squares
            ratio = np.sqrt((squares + 1) / (max(self.weights.sum() - freedom, 0) + 1))
            self.noise = max(self.noise * ratio.clip(0.1, 3), self._least_noise)

"""A first guess at a regression's posterior, column by column of beta."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._base.types import Array, Indices
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data, Skeleton
from ..guess import Guess
from ..outcomes.binomial import BinomialLogit, BinomialMargin, Logit
from ..outcomes.counts import Poisson
from ..outcomes.margins import CellLaws, Margin
from ..priors.given import Normal
from ..priors.rough_fit import Imputed, impute, triangle_of

_ROUGH_LATENT = 1.4  # regressing +-1.4 on the covariates comes close to a probit's coefficients
_SCORING_STEPS = 30
# A negative binomial is guessed at as a Poisson whose variance is inflated.
PLAIN_MARGINS: dict[str, Margin] = {
    "binomial": BinomialMargin(),
    "binomial_logit": BinomialLogit(),
    "logit": Logit(),
    "poisson": Poisson(),
    "negative_binomial": Poisson(),
}


class Column(NamedTuple):
    """The cells that inform one column of beta."""

    cells: tuple[Indices, Indices]  # their rows and outcomes
    X: Array
    weights: Array
    has_sigma: bool
    terms: Indices  # of beta's rows, which X has
    kind: str


def columns_of(skeleton: Skeleton, data: Data) -> Iterator[Column]:
    is_known = ~data.cells.is_missing & (data.weights[:, None] > 0)
    X = data.covariates.X
    occasions = X.shape[1]
    for place, first in enumerate(range(0, len(skeleton.outcomes), occasions)):
        own = is_known[:, first : first + occasions]
        rows, places = np.nonzero(own)
        covariates = X.reshape(own.size, X.shape[2]) if own.all() else X[own]
        terms = skeleton.terms_of(place)
        if skeleton.sources is not None:
            covariates = covariates[:, skeleton.sources[terms, place]]
        has_sigma = skeleton.scales.has_sigma[first]
        weights = data.weights[rows]
        if data.covariates.trials is not None:
            weights = weights * data.trials[rows, first + places]
        yield Column((rows, first + places), covariates, weights, has_sigma, terms, skeleton.kinds[place])


def guess_by_shares(scales: Scales, data: Data) -> tuple[Array, Array]:
    """A plausible latent value for each binary or ordinal cell, and plausible cutpoints."""
    recorded = data.cells.recorded(scales)
    values = _ROUGH_LATENT * (2 * recorded - 1)
    cutpoints = [np.empty(0)]
    is_ordinal = data.cells.is_ordinal
    for first, size in scales.sets.items():
        users = np.flatnonzero(scales.first_cutpoint == first)
        rows, places = np.nonzero(is_ordinal[:, users])
        own = rows, users[places]
        level = recorded[own].astype(np.intp)
        counts = np.bincount(level, data.weights[rows], size + 1) + 0.5
        shares = np.cumsum(counts) / counts.sum()
        cuts = special.ndtri(shares[:-1])
        values[own] = special.ndtri(shares - counts / counts.sum() / 2)[level] - cuts[0]
        cutpoints.append(cuts - cuts[0])
    return values, np.concatenate(cutpoints)


def imputed_cells(skeleton: Skeleton, data: Data, by_shares: Array) -> Imputed:
    """Less any offset."""
    offset = data.offsets
    imputed = Imputed.exactly(by_shares - offset)
    for cells, X, weights, has_sigma, *_ in columns_of(skeleton, data):
        if has_sigma:
            lower, upper = (bound[cells] - offset[cells] for bound in (data.cells.lower, data.cells.upper))
            own = impute(X, lower, upper, weights)
            imputed.mean[cells] = own.mean
            imputed.variance[cells] = own.variance
    return imputed


def _ridge(column: Column, y: Array, loc: Array, scale: Array, precisions: Array) -> tuple[Array, Array]:
    """The posterior mean if the cells were `y`, and a root of its covariance."""
    stacked = np.vstack([triangle_of(column.X, precisions) * scale, np.eye(len(loc))])
    root = scale[:, None] * np.linalg.inv(np.linalg.qr(stacked, mode="r"))
    return loc + root @ ((precisions * (y - column.X @ loc)) @ column.X @ root), root


def _guess_column(
    column: Column, imputed: Imputed, loc: Array, scale: Array, sigma: Array
) -> tuple[Array, Array]:
    """By ridge regression and the residual sds in turn. `sigma` holds the outcomes' sds, and gets those."""
    y = imputed.mean[column.cells]
    outcome = column.cells[1]
    spreads = sigma.copy()
    for _ in range(3 if column.has_sigma else 1):
        beta, root = _ridge(column, y, loc, scale, column.weights / sigma[outcome] ** 2)
        squares = (y - column.X @ beta) ** 2 + imputed.variance[column.cells]
        if column.has_sigma:
            counts = np.bincount(outcome, column.weights, len(sigma))
            sds = np.sqrt(np.bincount(outcome, column.weights * squares, len(sigma)) / counts.clip(1e-300))
            is_told = counts > len(loc) + 1
            sigma[is_told] = np.where(sds > 1e-10 * spreads, sds, spreads)[is_told]
    return beta, root


def _guess_margin(column: Column, data: Data, loc: Array, scale: Array) -> tuple[Array, Array, float]:
    """By Fisher scoring. The last is a negative binomial's 1 / sqrt(phi), from the residuals' moments."""
    margin = PLAIN_MARGINS[column.kind]
    counts = data.cells.lower[column.cells]
    weights = data.weights[column.cells[0]]
    offset = data.offsets[column.cells]
    shapes = data.trials[column.cells]
    predictors = margin.rough_predictors(counts, shapes)
    excess = float(column.kind == "negative_binomial")  # 1 / phi
    for step in range(_SCORING_STEPS):
        slope, information = margin.slopes(counts, CellLaws(predictors, shapes))
        information = information.clip(1e-12)
        inflation, last_excess = 1 + excess * information, excess
        if excess and step:
            share = weights / inflation**2
            total = share @ information**2
            excess = max(float(share @ (slope**2 - counts) / total), float(total) ** -0.5)
        working = predictors - offset + slope / information
        beta, root = _ridge(column, working, loc, scale, weights * information / (1 + excess * information))
        change = column.X @ beta + offset - predictors
        predictors = predictors + (change.clip(-2, 2) if step else change.clip(max=2))
        is_falling = excess < 0.8 * last_excess  # on large Poisson counts it takes several steps to get down
        if step > 1 and not is_falling and weights @ (information / inflation * change**2) < 0.01:
            break
    return beta, root, excess**0.5


def guess_regression(
    skeleton: Skeleton, data: Data, imputed: Imputed, prior: Normal, start: Guess
) -> dict[int, float]:
    """Fill in `start`, which holds the outcomes' spreads. Returns any 1 / sqrt(phi), by column."""
    dispersions: dict[int, float] = {}
    for place, column in enumerate(columns_of(skeleton, data)):
        terms = column.terms
        loc, scale = prior.loc[terms, place], prior.scale[terms, place]
        if column.kind in PLAIN_MARGINS and (column.kind != "binomial" or data.covariates.trials is not None):
            beta, root, dispersion = _guess_margin(column, data, loc, scale)
            dispersions |= {place: dispersion} if dispersion else {}
        else:
            beta, root = _guess_column(column, imputed, loc, scale, start.sigma)
        start.beta[terms, place] = beta
        start.roots[place][np.ix_(terms, terms)] = root
    return dispersions

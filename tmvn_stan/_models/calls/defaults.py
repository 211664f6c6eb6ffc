"""A regression's model with its default priors scaled to the data, and a first guess at its posterior."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._base.types import Array, Indices
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.array_reader import ArrayReader
from ..._tables.readers.data import Data, Skeleton
from ..._tables.readers.table_reader import TableReader
from ..correlations.options import UNSTRUCTURED, Structure
from ..guess import Guess
from ..model import Model, Task
from ..outcomes.binomial import Binomial, as_binary_rows
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.margins import BinomialMargin
from ..outcomes.measured import Measured
from ..parts import Term
from ..priors.given import WIDTH, GivenPriors, Normal
from ..priors.rough_fit import (
    Imputed,
    impute,
    moment_root,
    triangle_of,
    warn_of_collinearity,
)
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.groups import GroupEffects
from ..terms.named import BY_FUNCTION
from ..terms.offset import Offset

_ROUGH_LATENT = 1.4  # regressing +-1.4 on the covariates comes close to a probit's coefficients


class _Column(NamedTuple):
    """The cells that inform one column of beta."""

    cells: tuple[Indices, Indices]  # their rows and outcomes
    X: Array
    weights: Array
    has_sigma: bool
    terms: Indices  # of beta's rows, which X has


def _columns(skeleton: Skeleton, data: Data) -> Iterator[_Column]:
    is_known = ~data.cells.is_missing & (data.weights[:, None] > 0)
    X = data.covariates["X"]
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
        if "trials" in data.covariates:
            weights = weights * data.covariates["trials"][rows, first + places]
        yield _Column((rows, first + places), covariates, weights, has_sigma, terms)


def _check_for_data(skeleton: Skeleton, data: Data, structure: Structure) -> None:
    """Under a structure, an occasion has no parameter of its own."""
    names = skeleton.outcomes if structure.is_free else skeleton.columns
    has_data = (~data.cells.is_missing[data.weights > 0]).any(axis=0).reshape(len(names), -1).any(axis=1)
    if not has_data.all():
        raise ValueError(f"Outcome {names[int(has_data.argmin())]!r} has no data. Drop it.")


def _by_shares(scales: Scales, data: Data) -> tuple[Array, Array]:
    """A plausible latent value for each binary or ordinal cell, and plausible cutpoints."""
    recorded = data.cells.recorded(scales)
    values = _ROUGH_LATENT * (2 * recorded - 1)
    cutpoints = [np.empty(0)]
    if "trials" in data.covariates:
        is_counted = (scales.levels == 2) & (data.cells.lower == data.cells.upper)
        shares = (data.cells.lower + 0.5) / (data.covariates["trials"] + 1)
        values[is_counted] = special.ndtri(shares[is_counted])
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


def _imputed(skeleton: Skeleton, data: Data, by_shares: Array) -> Imputed:
    """Less any offset."""
    offset = data.covariates.get("offset", np.zeros(by_shares.shape))
    imputed = Imputed.exactly(by_shares - offset)
    for cells, X, weights, has_sigma, _ in _columns(skeleton, data):
        if has_sigma:
            lower, upper = (bound[cells] - offset[cells] for bound in (data.cells.lower, data.cells.upper))
            own = impute(X, lower, upper, weights)
            imputed.mean[cells] = own.mean
            imputed.variance[cells] = own.variance
    return imputed


def _spread(squares: Array, weights: Array, fallback: float) -> float:
    spread = float(np.sqrt(np.average(squares, weights=weights)))
    return spread if spread > 1e-10 * fallback else fallback


def _default_prior(
    column: _Column, root: Array, imputed: Imputed, offset: Array | None
) -> tuple[Array, Array, float]:
    """The coefficients' loc and scale, and the outcome's sd. `root` is the `moment_root` of its covariates.

    The fitted values are expected near the outcome's mean, and each coefficient may move them by 2.5 sds.
    """
    cells, X, weights, has_sigma, _ = column
    loc = np.zeros(X.shape[1])
    constant = root @ (weights @ X @ root) / weights.sum()  # the coefficients that come nearest to 1
    spread = 1.0
    if has_sigma:
        y = imputed.mean[cells]
        loc = constant * np.average(y, weights=weights)
        spread = _spread((y - X @ loc) ** 2 + imputed.variance[cells], weights, float(np.abs(y).max()) or 1.0)
    elif offset is not None:
        loc = -constant * np.average(offset[cells], weights=weights)
    inverse_variances = np.square(root).sum(axis=1) + ~X.any(axis=0)
    return loc, WIDTH * spread * np.sqrt(inverse_variances), spread


def _ridge(column: _Column, y: Array, loc: Array, scale: Array, sigma: Array) -> tuple[Array, Array]:
    """The posterior mean if the cells were `y`, and a root of its covariance."""
    precisions = column.weights / sigma[column.cells[1]] ** 2
    stacked = np.vstack([triangle_of(column.X, precisions) * scale, np.eye(len(loc))])
    root = scale[:, None] * np.linalg.inv(np.linalg.qr(stacked, mode="r"))
    return loc + root @ ((precisions * (y - column.X @ loc)) @ column.X @ root), root


def _guess_column(
    column: _Column, imputed: Imputed, loc: Array, scale: Array, sigma: Array
) -> tuple[Array, Array]:
    """By ridge regression and the residual sds in turn. `sigma` holds the outcomes' sds, and gets those."""
    y = imputed.mean[column.cells]
    outcome = column.cells[1]
    spreads = sigma.copy()
    for _ in range(3 if column.has_sigma else 1):
        beta, root = _ridge(column, y, loc, scale, sigma)
        squares = (y - column.X @ beta) ** 2 + imputed.variance[column.cells]
        if column.has_sigma:
            counts = np.bincount(outcome, column.weights, len(sigma))
            sds = np.sqrt(np.bincount(outcome, column.weights * squares, len(sigma)) / counts.clip(1e-300))
            is_told = counts > len(loc) + 1
            sigma[is_told] = np.where(sds > 1e-10 * spreads, sds, spreads)[is_told]
    return beta, root


def _sigma_prior(skeleton: Skeleton, spreads: Array, given: GivenPriors, structure: Structure) -> Normal:
    """`spreads` has one for each column of beta."""
    repeats = len(skeleton.outcomes) // len(spreads)
    if skeleton.column_axis == "variable" or not structure.is_free:
        scale = np.repeat(given.array("sigma_scale", WIDTH * spreads, skeleton.columns), repeats)
    else:
        scale = given.array("sigma_scale", np.repeat(WIDTH * spreads, repeats), skeleton.outcomes)
    return Normal(np.zeros(len(scale)), scale, "sigma_scale" not in given)


def prior_keys(scales: Scales, structure: Structure = UNSTRUCTURED) -> list[str]:
    keys = ["beta_loc", "beta_scale"]
    if scales.has_sigma.any():
        keys.append("sigma_scale")
    keys += structure.prior_keys
    return [*keys, "cutpoint_scale"] if scales.sets else keys


def _group_keys(names: Iterable[str]) -> list[str]:
    return [key for name in names for key in (f"sd_{name}_scale", f"cor_{name}_eta")]


def check_prior_keys(priors: Mapping[str, Any] | None, structure: Structure, groups: list[str]) -> None:
    """Refuse a key of `priors` that no outcome would make valid, before the outcomes are read."""
    keys = ["beta_loc", "beta_scale", "sigma_scale", *structure.prior_keys, "cutpoint_scale"]
    keys += [key for kind in BY_FUNCTION.values() for key in kind.prior_keys]
    GivenPriors(priors, [*keys, *_group_keys(groups)])


def _terms(skeleton: Skeleton, prior: Normal, data: Data) -> tuple[Term, ...]:
    linear: Term = Coefficients(skeleton.covariates, skeleton.column_axis, skeleton.columns, prior)
    if skeleton.sources is not None:
        linear = Equations(
            skeleton.covariates, str(skeleton.column_axis), skeleton.columns, skeleton.sources, prior
        )
    return (linear, Offset()) if "offset" in data.covariates else (linear,)


def regression_task(
    name: str,
    reader: ArrayReader | TableReader,
    data: Data,
    priors: Mapping[str, Any] | None,
    imputed: Imputed | None = None,
    structure: Structure = UNSTRUCTURED,
) -> Task:
    """The priors are scaled to `imputed`, which is by default a fit that respects the censoring."""
    skeleton = reader.skeleton()
    scales = skeleton.scales
    groupings = reader.groupings if isinstance(reader, TableReader) else ()
    named = [kind for function, kind in BY_FUNCTION.items() if f"arguments of {function}" in data.covariates]
    keys = [*prior_keys(scales, structure), *_group_keys(each.name for each in groupings)]
    given = GivenPriors(priors, [*keys, *(key for kind in named for key in kind.prior_keys)])
    if named and skeleton.sources is not None:
        raise ValueError(f"{named[0].label} adds to every outcome, so it needs one formula and not a list.")
    is_binomial = "trials" in data.covariates and data.covariates["trials"].ndim == 1
    rows = as_binary_rows(data) if is_binomial else data
    _check_for_data(skeleton, rows, structure)
    by_shares, cutpoint_guess = _by_shares(scales, rows)
    imputed = imputed or _imputed(skeleton, rows, by_shares)

    shape = len(skeleton.covariates), len(skeleton.columns)
    loc = np.zeros(shape)
    scale = np.ones(shape)
    spreads = np.empty(shape[1])
    checks_rank = isinstance(reader, TableReader) and "beta_scale" not in given
    for place, column in enumerate(_columns(skeleton, rows)):
        root = moment_root(column.X, column.weights)
        if checks_rank and root.shape[1] < len(root):
            warn_of_collinearity(column.X, column.weights, [skeleton.covariates[at] for at in column.terms])
            checks_rank = False
        own = _default_prior(column, root, imputed, rows.covariates.get("offset"))
        loc[column.terms, place], scale[column.terms, place], spreads[place] = own
    beta_prior = Normal(
        loc=given.array("beta_loc", loc, skeleton.covariates, skeleton.columns),
        scale=given.array("beta_scale", scale, skeleton.covariates, skeleton.columns),
        is_default="beta_scale" not in given,
    )
    gap_prior = Normal(
        np.array(0.0), np.array(given.number("cutpoint_scale", WIDTH)), "cutpoint_scale" not in given
    )
    sigma_axes = None if name == "probit" else 1
    sds = dict(zip(skeleton.columns, spreads))
    groups = [GroupEffects.scaled_to(each, rows, sds, given) for each in groupings]
    kind = Binomial if is_binomial else Measured
    sigma_prior = _sigma_prior(skeleton, spreads, given, structure)
    shares_sds = not structure.is_free and skeleton.column_axis != "outcome"
    model = Model(
        name=name,
        outcomes=kind(
            names=skeleton.outcomes,
            scales=scales,
            sigma_prior=sigma_prior,
            sigma_axes=sigma_axes,
            variables=skeleton.columns if shares_sds else (),
            kinds=skeleton.kinds,
            margins=(BinomialMargin(),) if "trials" in rows.covariates else (),
        ),
        terms=(
            *_terms(skeleton, beta_prior, data),
            *(each.scaled_to(rows, spreads, given) for each in named),
            *groups,
        ),
        correlation=structure.correlation(skeleton, data, given),
        cutpoints=Cutpoints(skeleton.cutpoints, scales, gap_prior) if scales.sets else None,
        reader=reader,
    )

    guess = Guess(
        beta=np.zeros(shape),
        roots=np.zeros((shape[1], shape[0], shape[0])),
        sigma=np.repeat(spreads, len(skeleton.outcomes) // len(spreads)),
        cutpoints=cutpoint_guess,
    )
    for place, column in enumerate(_columns(skeleton, rows)):
        terms = column.terms
        beta, root = _guess_column(
            column, imputed, beta_prior.loc[terms, place], beta_prior.scale[terms, place], guess.sigma
        )
        guess.beta[terms, place] = beta
        guess.roots[place][np.ix_(terms, terms)] = root
    return Task(model, data, guess)

"""A regression's model with its default priors scaled to the data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..._base.types import Array
from ..._tables.outcomes.cells import Scales
from ..._tables.outcomes.kinds import COUNT_KINDS
from ..._tables.readers.array_reader import ArrayReader
from ..._tables.readers.data import Data, Skeleton
from ..._tables.readers.table_reader import TableReader
from ..correlations.options import UNSTRUCTURED, Structure
from ..guess import Guess
from ..model import Model, Task
from ..outcomes.binomial import Binomial, as_binary_rows
from ..outcomes.counts import NegativeBinomial
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.margins import Margin
from ..outcomes.measured import Measured
from ..parts import Term
from ..priors.given import WIDTH, GivenPriors, Normal
from ..priors.rough_fit import (
    Imputed,
    moment_root,
    warn_of_collinearity,
)
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.field import Field
from ..terms.groups import GroupEffects
from ..terms.named import NamedTerm
from ..terms.offset import Offset
from .guessing import PLAIN_MARGINS, Column, columns_of, guess_by_shares, guess_regression, imputed_cells
from .scale_building import SCALE_KEYS, scale_formula

BY_FUNCTION: dict[str, type[NamedTerm]] = {"gp": Field}  # a class for each of `NAMED_TERMS`


def _check_for_data(skeleton: Skeleton, data: Data, structure: Structure) -> None:
    """Under a structure, an occasion has no parameter of its own."""
    names = skeleton.outcomes if structure.is_free else skeleton.columns
    has_data = (~data.cells.is_missing[data.weights > 0]).any(axis=0).reshape(len(names), -1).any(axis=1)
    if not has_data.all():
        raise ValueError(f"Outcome {names[int(has_data.argmin())]!r} has no data. Drop it.")


def _spread(squares: Array, weights: Array, fallback: float) -> float:
    spread = float(np.sqrt(np.average(squares, weights=weights)))
    return spread if spread > 1e-10 * fallback else fallback


def _default_prior(column: Column, root: Array, imputed: Imputed, data: Data) -> tuple[Array, Array, float]:
    """The coefficients' loc and scale, and the outcome's sd. `root` is the `moment_root` of its covariates.

    The fitted values are expected near the outcome's mean, and each coefficient may move them by 2.5 sds.
    """
    cells, X, weights = column[:3]
    offset = data.offsets[cells] if data.covariates.offset is not None else None
    loc = np.zeros(X.shape[1])
    constant = root @ (weights @ X @ root) / weights.sum()  # the coefficients that come nearest to 1
    spread = PLAIN_MARGINS[column.kind].spread if column.kind in PLAIN_MARGINS else 1.0
    if column.has_sigma:
        y = imputed.mean[cells]
        loc = constant * np.average(y, weights=weights)
        spread = _spread((y - X @ loc) ** 2 + imputed.variance[cells], weights, float(np.abs(y).max()) or 1.0)
    elif column.kind in COUNT_KINDS:
        log_exposure = np.log(weights.sum()) if offset is None else special.logsumexp(offset, b=weights)
        loc = constant * (np.log(weights @ data.cells.lower[cells] + 0.5) - log_exposure)
    elif offset is not None:
        loc = -constant * np.average(offset, weights=weights)
    inverse_variances = np.square(root).sum(axis=1) + ~X.any(axis=0)
    return loc, WIDTH * spread * np.sqrt(inverse_variances), spread


def _beta_prior(
    skeleton: Skeleton, data: Data, imputed: Imputed, given: GivenPriors, *, checks_rank: bool
) -> tuple[Normal, Array]:
    """With the sd of each column's outcome."""
    shape = len(skeleton.covariates), len(skeleton.columns)
    loc = np.zeros(shape)
    scale = np.ones(shape)
    spreads = np.empty(shape[1])
    for place, column in enumerate(columns_of(skeleton, data)):
        root = moment_root(column.X, column.weights)
        if checks_rank and root.shape[1] < len(root):
            warn_of_collinearity(column.X, column.weights, [skeleton.covariates[at] for at in column.terms])
            checks_rank = False
        own = _default_prior(column, root, imputed, data)
        loc[column.terms, place], scale[column.terms, place], spreads[place] = own
    prior = Normal(
        loc=given.array("beta_loc", loc, skeleton.covariates, skeleton.columns),
        scale=given.array("beta_scale", scale, skeleton.covariates, skeleton.columns),
        is_default="beta_scale" not in given,
    )
    return prior, spreads


def _margins(skeleton: Skeleton, dispersions: dict[int, float], given: GivenPriors) -> tuple[Margin, ...]:
    margins = [each for kind, each in PLAIN_MARGINS.items() if kind == each.kind and kind in skeleton.kinds]
    if dispersions:
        names = tuple(skeleton.columns[place] for place in dispersions)
        scale = given.array("dispersion_scale", np.full(len(names), WIDTH), names)
        prior = Normal(np.zeros(len(names)), scale, "dispersion_scale" not in given)
        margins.append(NegativeBinomial(names, prior, np.minimum(list(dispersions.values()), 2 * scale)))
    return tuple(margins)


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
    keys += ["dispersion_scale", *SCALE_KEYS]
    keys += [key for kind in BY_FUNCTION.values() for key in kind.prior_keys]
    GivenPriors(priors, [*keys, *_group_keys(groups)])


def _terms(skeleton: Skeleton, prior: Normal, data: Data) -> tuple[Term, ...]:
    linear: Term = Coefficients(skeleton.covariates, skeleton.column_axis, skeleton.columns, prior)
    if skeleton.sources is not None:
        linear = Equations(
            skeleton.covariates, str(skeleton.column_axis), skeleton.columns, skeleton.sources, prior
        )
    return (linear, Offset()) if data.covariates.offset is not None else (linear,)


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
    named = [BY_FUNCTION[function] for function in data.covariates.arguments]
    keys = [*prior_keys(scales, structure), *_group_keys(each.name for each in groupings)]
    keys += ["dispersion_scale"] * ("negative_binomial" in skeleton.kinds)
    keys += SCALE_KEYS * (data.covariates.scale is not None)
    given = GivenPriors(priors, [*keys, *(key for kind in named for key in kind.prior_keys)])
    uses = [kind.checked_use(reader) for kind in named if isinstance(reader, TableReader)]
    has_lone_trials = data.covariates.trials is not None and data.covariates.trials.ndim == 1
    is_binomial = has_lone_trials and skeleton.kinds == ("binomial",)
    rows = as_binary_rows(data, "probit" if is_binomial else "logit") if has_lone_trials else data
    _check_for_data(skeleton, rows, structure)
    by_shares, cutpoint_guess = guess_by_shares(scales, rows)
    imputed = imputed or imputed_cells(skeleton, rows, by_shares)
    checks_rank = isinstance(reader, TableReader) and "beta_scale" not in given
    beta_prior, spreads = _beta_prior(skeleton, rows, imputed, given, checks_rank=checks_rank)
    terms, columns = beta_prior.loc.shape
    guess = Guess(
        beta=np.zeros((terms, columns)),
        roots=np.zeros((columns, terms, terms)),
        sigma=np.repeat(spreads, len(skeleton.outcomes) // columns),
        cutpoints=cutpoint_guess,
    )
    dispersions = guess_regression(skeleton, rows, imputed, beta_prior, guess)

    gap_prior = Normal(
        np.array(0.0), np.array(given.number("cutpoint_scale", WIDTH)), "cutpoint_scale" not in given
    )
    sigma_axes = None if name == "probit" else 1
    sds = dict(zip(skeleton.columns, spreads))
    has_errors = np.not_equal(skeleton.kinds, "poisson")
    groups = [
        replace(
            GroupEffects.scaled_to(each, rows, sds, given),
            is_beside_errors=bool(has_errors[each.pairs[:, 1]].any()),
        )
        for each in groupings
    ]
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
            margins=() if is_binomial else _margins(skeleton, dispersions, given),
        ),
        terms=(
            *_terms(skeleton, beta_prior, data),
            *(kind.scaled_to(use, rows, spreads, given) for kind, use in zip(named, uses)),
            *groups,
        ),
        correlation=structure.correlation(skeleton, data, given),
        cutpoints=Cutpoints(skeleton.cutpoints, scales, gap_prior) if scales.sets else None,
        reader=reader,
        scale=scale_formula(reader, data, given) if isinstance(reader, TableReader) else None,
    )
    return Task(model, data, guess)

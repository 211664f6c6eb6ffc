"""The formula for the sd as a part of a model, with its default prior and its checks."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..priors.given import GivenPriors, Normal
from ..priors.rough_fit import inverse_variances, moment_root, triangle_of, warn_of_collinearity
from ..terms.coefficients import stacked_rows
from ..terms.scale import ScaleFormula
from .guessing import columns_of

SCALE_KEYS = ("scale_beta_loc", "scale_beta_scale")
_FAR, _TOO_FAR = 10, 500  # sds between a term's mean and 0. Past the second, sigma could overflow


def _check_origins(names: Sequence[Hashable], centre: Array, sds: Array) -> None:
    distances = np.abs(centre) / np.where(sds > 1e-12 * np.abs(centre), sds, np.inf).clip(1e-300)
    far = int(distances.argmax())
    message = (
        f"In scale, {names[far]!r} lies {distances[far]:,.0f} sds from 0. sigma, and a binary or ordinal "
        f"outcome's coefficients, are those of a row at 0. Subtract a typical value, such as "
        f"{centre[far]:.6g}."
    )
    if distances[far] > _TOO_FAR:
        raise ValueError(message)
    if distances[far] > _FAR:
        warn(message)


def _warn_of_binary_outcomes(reader: TableReader, data: Data, terms: Array) -> None:
    """Only a slope that the scale's terms do not touch shows how a probit's scale varies."""
    equations = [each for each in reader.equations for _ in each.outcomes]
    for outcome, equation, column in zip(reader.outcomes, equations, columns_of(reader.skeleton(), data)):
        if not outcome.has_scale or len(outcome.levels) != 2:
            continue
        X = column.X
        root = moment_root(X, column.weights)
        predictor = X @ root @ np.cos(np.arange(root.shape[1]))  # at coefficients with no special relation
        moved = predictor[:, None] * terms[column.cells[0], column.cells[1] % data.occasions]
        rank = moment_root(np.hstack([X, moved]), column.weights).shape[1]
        is_absorbed = rank < root.shape[1] + terms.shape[2] and equation.offset is None
        if is_absorbed or set(equation.variables) <= set(reader.scale_variables):
            warn(
                f"Only the probit's functional form, or the prior, tells the scale of {outcome.name!r} from "
                "its mean, so beta and scale_beta are fragile. The formula needs a covariate that scale "
                "lacks, with a slope that does not vary with the terms of scale."
            )
            return


def _has_fixed_units(reader: TableReader, given: GivenPriors) -> bool:
    """Whether a prior that the user set, or a term, depends on the origin of the scale's terms."""
    if "sigma_scale" in given:
        return True
    if not any(each.has_scale and each.levels for each in reader.outcomes):
        return False
    has_priors = any(key.startswith(("beta_", "cutpoint_", "sd_")) for key in given.values)
    return has_priors or any(each.offset or each.named for each in reader.equations)


def scale_formula(reader: TableReader, data: Data, given: GivenPriors) -> ScaleFormula | None:
    """By default, each term may move the log sd by 1 for each of its own sds, given the other terms."""
    if reader.scale is None:
        return None
    skeleton = reader.skeleton()
    names = reader.scale.names[1:]
    by_row = data.scale_terms
    is_known = ~data.cells.is_missing.reshape(len(data), -1, data.occasions).all(axis=1)
    weights = (data.weights[:, None] * is_known).ravel()
    terms = stacked_rows(by_row)
    centre = np.average(terms, axis=0, weights=weights)
    _check_origins(names, centre, np.sqrt(np.average((terms - centre) ** 2, axis=0, weights=weights)))
    if "scale_beta_scale" not in given:
        warn_of_collinearity(np.insert(terms, 0, 1, axis=1), weights, ["sigma", *names], "scale_beta_scale")
    _warn_of_binary_outcomes(reader, data, by_row)
    default = np.sqrt(inverse_variances(np.insert(terms, 0, 1, axis=1), weights))[1:]
    default = np.tile(default[:, None], len(skeleton.columns))
    prior = Normal(
        loc=given.array("scale_beta_loc", np.zeros(default.shape), names, skeleton.columns),
        scale=given.array("scale_beta_scale", default, names, skeleton.columns),
        is_default="scale_beta_scale" not in given,
    )
    information = np.vstack([triangle_of(terms - centre, weights), np.diag(1 / prior.scale.min(axis=1))])
    sizes = [len(each.levels) - 1 if len(each.levels) > 2 else 0 for each in reader.outcomes]
    return ScaleFormula(
        terms=names,
        column_axis=skeleton.column_axis,
        columns=skeleton.columns,
        has_scale=np.array([each.has_scale for each in reader.outcomes]),
        has_sigma=skeleton.scales.has_sigma[:: data.occasions],
        cutpoint_columns=np.repeat(np.arange(len(sizes)), sizes),
        prior=prior,
        centre=0 * centre if _has_fixed_units(reader, given) else centre,
        root=np.linalg.inv(np.linalg.qr(information, mode="r")),
    )

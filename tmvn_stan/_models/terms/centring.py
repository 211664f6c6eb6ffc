"""Centring a group's slopes, so that the default prior and the sampler ignore a covariate's origin.

A centring is a matrix A over the group's pairs of a term and an outcome. The centred terms are Z A, and the
effects on the user's scale are A times the centred ones.
"""

from __future__ import annotations

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._tables.formulas.groupings import Grouping

_FAR = 10  # sds between a covariate's mean and 0


def _are_indicators(terms: Array) -> np.ndarray:
    """For each column, whether it holds only 0 and 1, as an intercept and a category's dummies do."""
    return np.asarray(((terms == 0) | (terms == 1)).all(axis=0))


def find_centring(grouping: Grouping, terms: Array, weights: Array) -> Array | None:
    """Each slope's covariate less its regression on the indicators that its effect is correlated with.

    `terms` is (row, pair), and `weights` is (row, outcome). None if there is nothing to centre.
    """
    centring = np.eye(len(grouping.pairs))
    for block, k in np.unique(np.column_stack([grouping.blocks, grouping.pairs[:, 1]]), axis=0):
        own = np.flatnonzero((grouping.blocks == block) & (grouping.pairs[:, 1] == k))
        is_used = weights[:, k] > 0
        values = terms[np.ix_(is_used, own)]
        is_indicator = _are_indicators(values)
        if is_indicator.all() or not is_indicator.any():
            continue
        weighted = values * np.sqrt(weights[is_used, k, None])
        slopes = weighted[:, ~is_indicator]
        means = np.linalg.lstsq(weighted[:, is_indicator], slopes, rcond=None)[0]
        left = np.linalg.norm(slopes - weighted[:, is_indicator] @ means, axis=0)
        varies = left > 1e-12 * np.linalg.norm(slopes, axis=0)
        is_shifted = np.abs(means) > 1e-9 * left / np.sqrt(weights[:, k].sum())
        centring[np.ix_(own[is_indicator], own[~is_indicator])] = -means * varies * is_shifted
    return None if np.array_equal(centring, np.eye(len(centring))) else centring


def warn_of_far_origins(grouping: Grouping, centred_terms: Array, weights: Array) -> None:
    """Warn of a slope that could not be centred, where the group's intercept lies far from the data."""
    for term, k in grouping.pairs:
        own = grouping.pairs[:, 1] == k
        values = centred_terms[np.ix_(weights[:, k] > 0, own)]
        slope = values[:, grouping.pairs[own, 0] == term]
        if (values == 1).all(axis=0).any() and abs(slope.mean()) > _FAR * slope.std() > 0:
            name = grouping.terms[term]
            warn(
                f"The slope of {name!r} varies by {grouping.name!r}, and {name!r} lies far from 0. With || "
                "or with priors that you set, the group's intercept is taken at 0, so the sds depend on that "
                f"origin and may not mix. Subtract a typical value, such as {slope.mean():.6g}."
            )
            return


def transformed_covariance(matrix: Array, sds: Array, correlations: Array) -> tuple[Array, Array]:
    """The sds and correlations of `matrix` times a vector that has these. Any axes may come first."""
    scaled = matrix * sds[..., None, :]
    covariance = scaled @ correlations @ scaled.swapaxes(-1, -2)
    new_sds = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(1e-300))
    return new_sds, (covariance / (new_sds[..., None] * new_sds[..., None, :])).clip(-1, 1)

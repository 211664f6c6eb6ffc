"""From the latent sweep's own draws to the parameters that users see."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..correlations.wishart import ScaledWishart
from ..outcomes.counts import NegativeBinomial
from ..outcomes.cutpoints import Cutpoints
from ..parameters import Draws
from ..parts import Part
from ..terms.centring import transformed_covariance
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.groups import GroupEffects
from ..terms.utilities import Utilities


def utility_scale(sigma: Array, Omega: Array) -> Array:
    """The scale that a choice's utilities are divided by: the root of V, in docs/mathematics.md."""
    count = sigma.shape[-1]
    total = np.einsum("...i,...ij,...j->...", sigma, Omega, sigma)
    return np.sqrt((np.square(sigma).sum(axis=-1) - total / (count + 1)) / count)[..., None]


def _coefficients(term: Coefficients, native: Draws) -> Draws:
    leading = native["beta"].shape[:2]
    by_column = native["beta"].reshape(*leading, *term.prior.loc.shape[::-1])
    return native | {"beta": by_column.swapaxes(2, 3).reshape(*leading, *term.shape)}


def _equations(term: Equations, native: Draws) -> Draws:
    beta = np.zeros((*native["beta"].shape[:2], *term.sources.shape))
    beta[..., *term.free_cells] = native["beta"]
    return native | {"beta": beta}


def _utilities(term: Utilities, native: Draws) -> Draws:
    leading = native["beta"].shape[:2]
    count = len(term.others) * len(term.traits)
    own, slopes, first = np.split(native["beta"], [count, count + len(term.attributes)], axis=-1)
    gaps = own.reshape(*leading, len(term.others), len(term.traits)).swapaxes(2, 3) - first[..., None]
    return native | {"beta": np.concatenate([slopes, gaps.reshape(*leading, count)], axis=-1)}


def _groups(term: GroupEffects, native: Draws) -> Draws:
    leading = native["beta"].shape[:2]
    sds = np.empty((*leading, len(term.pairs)))
    correlations = np.zeros((*leading, *term.are_linked.shape))
    effects = np.empty((*leading, len(term.levels) * term.keeps_draws, len(term.pairs)))
    for key, own in term.block_pairs.items():
        sds[..., own] = native[f"sd {key}"]
        correlations[..., own[:, None], own] = native[f"cor {key}"]
        if term.keeps_draws:
            effects[..., own] = native[f"effect {key}"].swapaxes(2, 3)
    if term.centring is not None:
        sds, correlations = transformed_covariance(term.centring, sds, correlations)
        effects = effects @ term.centring.T
    return native | {
        f"sd_{term.name}": term.as_table(sds),
        f"cor_{term.name}": correlations,
        f"effect_{term.name}": term.as_table(effects),
    }


def _cutpoints(part: Cutpoints, native: Draws) -> Draws:
    is_real = [each for size in part.scales.sets.values() for each in (False, *[True] * size, False)]
    return native | {"cutpoints": native["cutpoints"][..., is_real]}


def _wishart(part: ScaledWishart, native: Draws) -> Draws:
    """The sweep leaves the scale free."""
    scale = utility_scale(native["sigma"], native["Omega"])
    return native | {"beta": native["beta"] / scale, "sigma": native["sigma"] / scale}


def _dispersion(part: NegativeBinomial, native: Draws) -> Draws:
    """The sweeps move 1 / sqrt(phi) as an sd."""
    return native | {"phi": native["sigma"] ** -2, "sigma": np.ones(native["sigma"].shape)}


_REPORTS: dict[type[Part], Callable[[Any, Draws], Draws]] = {
    Coefficients: _coefficients,
    Equations: _equations,
    Utilities: _utilities,
    GroupEffects: _groups,
    Cutpoints: _cutpoints,
    ScaledWishart: _wishart,
    NegativeBinomial: _dispersion,
}


def reported(parts: Iterable[Part], native: Draws) -> Draws:
    """The sweep's draws, with those of some parts' parameters as users see them."""
    for part in parts:
        if type(part) in _REPORTS:
            native = _REPORTS[type(part)](part, native)
    return native


def with_summary(term: GroupEffects, by_block: Draws) -> GroupEffects:
    """The term, holding its effects' means and sds in place of their draws."""
    summary = np.empty((2, len(term.levels), len(term.pairs)))
    for key, own in term.block_pairs.items():
        summary[..., own] = by_block[key].swapaxes(1, 2)
    return replace(term, summary=summary)

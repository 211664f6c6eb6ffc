"""A latent-normal regression: each cell says which interval a row's normal vector fell in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._tables.cells import Cells, Scales
from .design import Design


def correlations(above: Array, count: int) -> Array:
    """Matrices, from their elements above the diagonal."""
    Omega, (i, j) = np.ones((*above.shape[:-1], count, count)), np.triu_indices(count, 1)
    Omega[..., i, j] = Omega[..., j, i] = above
    return Omega


class Parameters(NamedTuple):
    """Draws, with (chain, draw) in front."""

    beta: Array  # in the design's `beta_shape`
    sigma: Array
    Omega: Array
    cutpoints: Array

    def draw(self, index: int) -> tuple[Array, Array, Array]:
        """beta, the covariance and the cutpoints, counting through the chains."""
        at = divmod(index, self.beta.shape[1])
        return self.beta[at], self.Omega[at] * np.outer(self.sigma[at], self.sigma[at]), self.cutpoints[at]


@dataclass(frozen=True)
class LatentRegression:
    name: str
    design: Design
    cells: Cells
    scales: Scales
    weights: Array
    priors: dict[str, Any]  # with the first guesses; see priors.py
    box: Cells | None = None  # outside which a row would have gone unseen
    absent: np.ndarray | None = None  # cells that have no covariates
    cutpoint_names: Sequence[str] = ()
    given_priors: Mapping[str, Any] | None = None
    facts: dict[str, Any] = field(default_factory=dict)

"""The reduced form of a problem, on which every sampler and integrator works."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, Indices
from .._kernels.scalar.mixture import log_radial_density
from .covariance import lower_inverse, triangular_root


@dataclass(frozen=True, eq=False)
class Form:
    """w ~ t(df, mean, root root'), of full rank, in a box with perhaps some cuts across it.

    The box is lower <= w <= upper, and the cuts are cut_lower <= cuts (w - mean) <= cut_upper.
    """

    mean: Array
    root: Array  # lower triangular
    lower: Array
    upper: Array
    df: float
    cuts: Array
    cut_lower: Array
    cut_upper: Array
    inside: Array | None = None  # a point of the interior, known if there are cuts

    @classmethod
    def box(cls, mean: Array, root: Array, lower: Array, upper: Array, df: float) -> Form:
        return cls(mean, root, lower, upper, df, np.empty((0, len(mean))), np.empty(0), np.empty(0))

    @property
    def dim(self) -> int:
        return len(self.mean)

    @property
    def is_box(self) -> bool:
        return len(self.cuts) == 0

    @property
    def is_normal(self) -> bool:
        return math.isinf(self.df)

    @property
    def kernel_df(self) -> float | None:
        """None for the normal, so that Numba leaves the Student-t's code out."""
        return None if self.is_normal else self.df

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.root, self.root))

    @cached_property
    def whitener(self) -> Array:
        return lower_inverse(self.root)

    @cached_property
    def walls(self) -> tuple[Array, Array, Array]:
        """Every constraint, the box's first, as lower <= normals z <= upper for w = mean + root z."""
        normals = self.root if self.is_box else np.vstack([self.root, self.cuts @ self.root])
        return (
            normals,
            np.concatenate([self.lower - self.mean, self.cut_lower]),
            np.concatenate([self.upper - self.mean, self.cut_upper]),
        )

    @cached_property
    def bounded(self) -> Indices:
        """The variables that some constraint touches."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper) | self.cuts.any(axis=0))

    @cached_property
    def core(self) -> Form:
        """The marginal problem of the bounded variables, which has the same probability."""
        return self if len(self.bounded) == self.dim else self.select(self.bounded)

    def select(self, index: Indices, root: Array | None = None) -> Form:
        """The variables at `index`, in that order. `root` is their factor, if known."""
        return Form(
            self.mean[index],
            triangular_root(self.root[index]) if root is None else root,
            self.lower[index],
            self.upper[index],
            self.df,
            np.ascontiguousarray(self.cuts[:, index]),
            self.cut_lower,
            self.cut_upper,
            None if self.inside is None else self.inside[index],
        )

    def log_density(self, w: Array) -> Array:
        """The log density before truncation."""
        distance = (((w - self.mean) @ self.whitener.T) ** 2).sum(axis=-1)
        return log_radial_density(distance, self.dim, self.df) - np.log(np.diag(self.root)).sum()

"""Sparse triangular factors of a precision matrix, and the proof that it is positive definite."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from .._base.limits import MAX_FACTOR_ENTRIES, MAX_FACTOR_WORK
from .._base.types import Array, Indices, Rng
from .._kernels.sparse.graphs import factor_work, parents_first
from .covariance import SingularPrecision
from .rounding import is_rounded, rounding_along

_SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class TooMuchFill(ValueError):
    """The factor would be too large to make."""


class Factor(NamedTuple):
    """precision[order][:, order] = W' W, for the lower triangular W: each variable given those before it."""

    W: sparse.csr_array
    order: Indices

    @classmethod
    def local(cls, W: sparse.csr_array, order: Indices, targets: Indices) -> Factor:
        """The same factor, taking variables as nearly in the order of `targets` as their parents allow."""
        new = parents_first(W.indptr, W.indices, np.argsort(order)[targets])
        W = W[new][:, new]
        W.sort_indices()
        return cls(W, order[new])

    def is_of(self, precision: Any) -> bool:
        probe = np.random.default_rng(0).normal(size=len(self.order))
        gap = (precision @ probe)[self.order] - self.W.T @ (self.W @ probe[self.order])
        return bool((np.abs(gap) <= 1e-10 * (abs(precision) @ np.abs(probe))[self.order]).all())

    def draw(self, rng: Rng) -> Array:
        """From the normal with this precision and no bounds."""
        drawn = np.empty(len(self.order))
        drawn[self.order] = linalg.spsolve_triangular(self.W, rng.standard_normal(len(drawn)), lower=True)
        return drawn

    def covariance_root(self, chosen: Indices) -> Array:
        """Rows whose inner products are the covariances of the `chosen` variables."""
        units = np.zeros((len(self.order), len(chosen)))
        units[np.argsort(self.order)[chosen], np.arange(len(chosen))] = 1
        return linalg.spsolve_triangular(self.W.T, units, lower=False, overwrite_b=True).T


class FactoredPrecision(sparse.csr_array):
    """A precision matrix that carries its factor. What is computed from it carries none."""

    factor: Factor | None = None


def _unit_diagonal(precision: sparse.csr_array) -> sparse.csr_array:
    unit = sparse.diags_array(precision.diagonal() ** -0.5)
    return sparse.csr_array(unit @ precision @ unit)


def _is_dominant(matrix: sparse.csr_array) -> bool:
    """Taussky's condition: no row outweighs its diagonal, and in each connected part one falls short."""
    slack = 2 - abs(matrix).sum(axis=1) / matrix.diagonal()
    if slack.min() > 1e-12 or slack.min() < -1e-15:
        return bool(slack.min() > 0)
    _, part = csgraph.connected_components(matrix, directed=False)
    return bool(np.bincount(part, slack > 1e-10).all())


def factorise(precision: sparse.csr_array) -> Factor:
    """By SuperLU in a minimum-degree order. Raises ValueError unless it is positive definite."""
    unit = _unit_diagonal(precision)
    # An incomplete factorisation that drops everything gives the order alone, so the fill is known in time.
    harmless = abs(unit) + sparse.diags_array(abs(unit).sum(axis=1))
    found = linalg.spilu(sparse.csc_array(harmless), 1e9, 1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
    eliminated = np.argsort(found.perm_c)
    unit = unit[eliminated][:, eliminated]
    entries, work = factor_work(unit.indptr, unit.indices, MAX_FACTOR_ENTRIES)
    if entries > MAX_FACTOR_ENTRIES or work > MAX_FACTOR_WORK:
        raise TooMuchFill(
            f"The Cholesky factor of precision is past the limit of {MAX_FACTOR_ENTRIES:,} entries or "
            f"{MAX_FACTOR_WORK:.0e} multiplications."
        )
    try:
        found = linalg.splu(sparse.csc_array(unit), permc_spec="NATURAL", **_SYMMETRIC)
    except RuntimeError:
        raise SingularPrecision() from None
    upper = sparse.csr_array(found.U)
    pivots, eliminated = upper.diagonal(), eliminated[np.argsort(found.perm_c)]
    if (found.perm_r != found.perm_c).any() or pivots.min() < -1e-8:
        raise ValueError(
            "precision is indefinite: it has a negative eigenvalue. It must be positive definite."
        )
    if pivots.min() < 1e-14 * len(pivots) ** 0.5:
        raise SingularPrecision()
    upper = (
        sparse.diags_array(pivots**-0.5) @ upper @ sparse.diags_array(precision.diagonal()[eliminated] ** 0.5)
    )
    sweep = csgraph.reverse_cuthill_mckee(precision, symmetric_mode=True)
    return Factor.local(sparse.csr_array(upper)[::-1, ::-1], eliminated[::-1], sweep)


def level_parts(precision: sparse.csr_array) -> tuple[int, int]:
    """The number of connected parts, and of those whose level it ignores, since their rows sum to 0."""
    count, part = csgraph.connected_components(precision, directed=False)
    is_held = np.abs(precision.sum(axis=1)) > 2e-15 * abs(precision).sum(axis=1)
    return count, int((np.bincount(part, is_held) == 0).sum())


def prove_definite(precision: sparse.csr_array) -> Factor | None:
    """The factor, if the proof needed one."""
    if _is_dominant(precision) or _is_dominant(_unit_diagonal(precision)):
        return None
    if level_parts(precision)[1]:
        raise SingularPrecision()
    try:
        return factorise(precision)
    except TooMuchFill as error:
        raise ValueError(
            f"{error} So it cannot be shown to be positive definite. One that is diagonally dominant, or "
            "comes from vecchia, needs no factor."
        ) from None


def prove_held(block: sparse.csr_array) -> None:
    """That a singular precision's block is definite. Rounding can hide a zero pivot, but no flat wave."""
    factor = prove_definite(block)
    if factor is not None:
        check_flattest_wave(block, factor)


def check_flattest_wave(block: sparse.csr_array, factor: Factor) -> None:
    """Raises SingularPrecision if its curvature is within the rounding of the entries."""
    diagonal = block.diagonal()[factor.order]
    wave = np.random.default_rng(0).normal(size=len(diagonal)) / np.sqrt(diagonal)
    for _ in range(3):
        white = linalg.spsolve_triangular(factor.W.T, diagonal * wave, lower=False)
        wave = linalg.spsolve_triangular(factor.W, white, lower=True)
        wave /= np.sqrt(diagonal @ wave**2)
    rounding = 1e-15
    if is_rounded(block.data):
        rounding = rounding_along(block, wave[np.argsort(factor.order)])
    if np.square(factor.W @ wave).sum() < rounding:
        raise SingularPrecision()

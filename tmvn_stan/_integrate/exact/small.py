"""Boxes with up to three bounded variables: the blocks of one problem, or many rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..._base.types import Array, Indices
from ..._kernels.boxes.quadrature import QUADRATURE_ERROR
from ..._kernels.boxes.triples import LOWER, OPPOSITE, UPPER, WIDTH, fill_triples
from .mixing import MIXTURE_ERROR, over_mixing
from .part import LEAST_VARIANCE
from .standard import Standard

MOST_SMALL = 3


def free_triples(count: int) -> Array:
    triples = np.zeros((count, 4, 3))
    triples[:, :OPPOSITE] = [[-np.inf], [np.inf], [np.inf]]
    return triples


def _log_triples(triples: Array, chosen: Indices, scales: Array, rtols: Array) -> Array:
    out = np.empty(len(chosen))
    fill_triples(triples, np.ascontiguousarray(chosen), scales, rtols, out)
    return out


def _least_variances(triples: Array) -> Array:
    """Of one variable given the other two."""
    squares = np.square(triples[:, OPPOSITE])
    determinant = 1 - squares.sum(axis=1) + 2 * triples[:, OPPOSITE].prod(axis=1)
    return determinant / np.maximum(1 - squares.min(axis=1), 1e-300)


def _first_crossings(triples: Array) -> Array:
    """(triple, 6) disjoint boxes that make up the complement: one bound is crossed, and no earlier one."""
    pieces = np.repeat(triples[:, None], 6, axis=1)
    for k in range(3):
        pieces[:, : 2 * k, LOWER, k] = -np.inf
        pieces[:, : 2 * k, UPPER, k] = np.inf
        pieces[:, : 2 * k + 2, WIDTH, k] = np.inf
        pieces[:, 2 * k, LOWER, k] = -np.inf
        pieces[:, 2 * k, UPPER, k] = triples[:, LOWER, k]
        pieces[:, 2 * k + 1, LOWER, k] = triples[:, UPPER, k]
        pieces[:, 2 * k + 1, UPPER, k] = np.inf
    return pieces


@dataclass(frozen=True)
class SmallBlocks:
    triples: Array
    rounding: float
    method = ""  # it needs no structure

    def log_probabilities(self, scales: Array, rtols: Array) -> Array:
        count = len(self.triples)
        chosen = np.tile(np.arange(count), len(scales))
        each = _log_triples(self.triples, chosen, np.repeat(scales, count), np.repeat(rtols, count))
        return each.reshape(-1, count).sum(axis=1)

    def log_near_one(self, scale: float, rtol: float) -> float:
        pieces = _first_crossings(self.triples).reshape(-1, 4, 3)
        depths = np.maximum(pieces[:, LOWER], -pieces[:, UPPER]).max(axis=1)
        tails = special.ndtr(-scale * depths)
        (chosen,) = np.nonzero(tails > 1e-3 * rtol * tails.max())
        rtols = np.minimum(rtol * tails.max() / tails[chosen], 1e-3)
        masses = np.exp(_log_triples(pieces, chosen, np.full(len(chosen), scale), rtols))
        return float(np.log1p(-np.bincount(chosen // 6, masses)).sum())


def as_small_blocks(box: Standard, blocks: list[Indices]) -> SmallBlocks | None:
    """A block of one or two is filled up with free variables."""
    triples = free_triples(len(blocks))
    for triple, block in zip(triples, blocks):
        triple[:OPPOSITE, : len(block)] = box.lower[block], box.upper[block], box.width[block]
        for i, j in ((0, 1), (0, 2), (1, 2)):
            if j < len(block):
                triple[OPPOSITE, 3 - i - j] = box.correlation[block[i], block[j]]
    least = float(_least_variances(triples).min())
    return SmallBlocks(triples, 2e-16 / least) if least >= LEAST_VARIANCE else None


def integrate_triples(triples: Array, df: Array) -> Array:
    """(row, 2): log-probabilities and their errors, or NaN. The rows are all normal, or all Student-t."""
    out = np.full((len(triples), 2), np.nan)
    least = _least_variances(triples)
    (rows,) = np.nonzero(least >= LEAST_VARIANCE)
    if len(rows) == 0:
        return out
    given = partial(_log_triples, triples[rows])
    if math.isinf(df[0]):
        error = QUADRATURE_ERROR
        values = given(np.arange(len(rows)), np.ones(len(rows)), np.full(len(rows), error))
    else:
        error = MIXTURE_ERROR
        depths = np.maximum(triples[rows, LOWER], -triples[rows, UPPER]).max(axis=1).clip(0)
        values = over_mixing(given, df[rows], depths)
    out[rows, 0] = np.minimum(values, 0.0)
    out[rows, 1] = np.maximum(error, (1e-14 + 2e-16 / least[rows]) * np.abs(values))
    return out

"""Draws of one outcome's latent values in a factor model."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array, Rng
from ..cells.arrays import FAR, MISSING, OBSERVED, ONE_SIDED, TWO_SIDED
from ..cells.likelihood import two_sided_bounds
from ..columns import natural_places
from ..jit import kernel
from ..linear import add_rows
from ..scalar.variates import gaussian
from ..series import innovations
from .arrays import MEANS, FactorModel, FactorScratch
from .cells import set_means


@kernel
def _draw_bounded(
    rng: Rng,
    rows: np.ndarray,
    bounds: tuple[Array, Array],
    kind: int,
    sd: float,
    scratch: FactorScratch,
    out: Array,
) -> None:
    lower, upper = bounds
    block = scratch.block
    for first in range(0, len(rows), innovations.WIDTH):
        count = min(innovations.WIDTH, len(rows) - first)
        for i in range(count):
            mean = scratch.by_row[MEANS, rows[first + i]]
            low = (lower[first + i] - mean) / sd
            high = (upper[first + i] - mean) / sd
            is_open_below = upper[first + i] < 0.0
            block[innovations.A + i] = -FAR if kind == ONE_SIDED and is_open_below else low
            block[innovations.B + i] = (low if is_open_below else FAR) if kind == ONE_SIDED else high
        innovations.draw(rng, block, count, kind == TWO_SIDED)
        for i in range(count):
            out[rows[first + i]] = sd * block[innovations.Z + i]


@kernel
def draw_residuals(
    rng: Rng, k: int, natural: Array, scores: Array, model: FactorModel, scratch: FactorScratch, out: Array
) -> None:
    """The latent values, less the covariates' part."""
    at = natural_places(k, model.columns)
    sd = natural[at.sd]
    set_means(k, natural, scores, model, scratch.by_row[MEANS])
    for kind in range(MISSING + 1):
        start = model.cells.starts[k, kind]
        stop = model.cells.starts[k, kind + 1]
        rows = model.cells.rows[k, start:stop]
        bounds = model.cells.lower[k, start:stop], model.cells.upper[k, start:stop]
        if kind == TWO_SIDED:
            level = model.extras.level[k, start:stop]
            bounds = two_sided_bounds(
                bounds[0], bounds[1], level, natural[at.gaps : at.end], scratch.of_cells
            )
        if kind < OBSERVED:
            _draw_bounded(rng, rows, bounds, kind, sd, scratch, out)
        elif kind == OBSERVED:
            for i in range(len(rows)):
                out[rows[i]] = bounds[0][i] - scratch.by_row[MEANS, rows[i]]
        else:
            for n in rows:
                out[n] = sd * gaussian(rng)
    add_rows(natural[at.loadings :], scores, len(scores), out)

"""One outcome's latent values, over-relaxed from the quantiles that they had before its parameters moved."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..cells import latent as draws
from ..cells.arrays import MISSING, OBSERVED, ONE_SIDED, TWO_SIDED, Extras
from ..copying import copy, gather, scatter
from ..jit import inlined, kernel
from ..linear import add_rows
from ..scalar.variates import gaussian
from .arrays import (
    COUNT,
    FIRST_COEFFICIENT,
    FIRST_COVARIATE,
    MASSES,
    MEANS,
    OFFSET,
    OTHER_SPARE,
    OWN,
    SHARES,
    SORTED,
    SPARE,
    Regression,
    Slot,
    Work,
)

_MISSING_MEMORY = -0.7


@inlined
def _in_order(values: Array, rows: np.ndarray, out: Array) -> None:
    """Those of one kind of cell."""
    if len(rows) == len(values):
        copy(values, out)
    else:
        gather(values, rows, out)


@kernel
def remember_shares(k: int, sd: float, extras: Extras | None, work: Work) -> None:
    """Where each latent value lies in its distribution at slot 0. That is independent of the point."""
    state, cells, _ = work
    by_row = work.scratch.by_row
    for kind in range(MISSING + 1):
        start = cells.starts[k, kind]
        stop = cells.starts[k, kind + 1]
        if kind == OBSERVED or start == stop:
            continue
        shares = by_row[SHARES, start:stop]
        means = by_row[SORTED]
        _in_order(state.latent[k], cells.rows[k, start:stop], shares)
        _in_order(by_row[MEANS], cells.rows[k, start:stop], means)
        if kind == ONE_SIDED:
            draws.one_sided_shares(shares, means, 1.0 / sd, cells.upper[k, start:stop], by_row[MASSES])
        elif kind == MISSING:
            for i in range(len(shares)):
                shares[i] = (shares[i] - means[i]) / sd
        if extras is not None and kind == TWO_SIDED:
            draws.two_sided_shares(
                shares, means, 1.0 / sd, cells.lower[k, start:stop], cells.upper[k, start:stop]
            )


@kernel
def draw_latent(
    rng: Rng, k: int, slot: Slot, sd: float, model: Regression, extras: Extras | None, work: Work
) -> None:
    """From the remembered shares, at the slot's means. Renews the residuals too."""
    state, cells, _ = work
    by_row = work.scratch.by_row
    for kind in range(MISSING + 1):
        start = cells.starts[k, kind]
        stop = cells.starts[k, kind + 1]
        if kind == OBSERVED or start == stop:
            continue
        bounds = (cells.lower[k, start:stop], cells.upper[k, start:stop])
        values = by_row[SHARES, start:stop]
        means = by_row[SORTED]
        _in_order(by_row[MEANS + slot], cells.rows[k, start:stop], means)
        if kind == ONE_SIDED:
            draws.one_sided_draws(rng, values, means, sd, bounds, by_row[MASSES + slot], by_row[SPARE])
        elif kind == MISSING:
            for i in range(len(values)):
                white = _MISSING_MEMORY * values[i] + math.sqrt(1.0 - _MISSING_MEMORY**2) * gaussian(rng)
                values[i] = means[i] + sd * white
        if extras is not None and kind == TWO_SIDED:
            draws.two_sided_draws(rng, values, means, sd, bounds, by_row[OTHER_SPARE], by_row[SPARE])
        if len(values) == state.latent.shape[1]:
            copy(values, state.latent[k])
        else:
            scatter(values, cells.rows[k, start:stop], state.latent[k])

    own = model.blocks[k, OWN]
    fitted = by_row[SPARE]
    copy(by_row[OFFSET], fitted)
    add_rows(
        state.beta[own[FIRST_COEFFICIENT] :], model.covariates[own[FIRST_COVARIATE] :], own[COUNT], fitted
    )
    latent = state.latent[k]
    residuals = state.residuals[k]
    for n in range(len(fitted)):
        residuals[n] = latent[n] - fitted[n]

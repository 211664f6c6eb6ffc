"""One outcome's latent values, over-relaxed from the quantiles that they had before its parameters moved."""

from __future__ import annotations

import math

from ..._base.types import Rng
from ..copying import copy
from ..jit import kernel
from ..linear import add_rows
from ..scalar.variates import gaussian
from . import cells
from .arrays import (
    COUNT,
    FIRST_COEFFICIENT,
    FIRST_COVARIATE,
    MASSES,
    MEANS,
    MISSING,
    OBSERVED,
    OFFSET,
    ONE_SIDED,
    OTHER_SPARE,
    OWN,
    SHARES,
    SORTED,
    SPARE,
    TWO_SIDED,
    Extras,
    Regression,
    Slot,
    Work,
)

_MISSING_MEMORY = -0.7


@kernel
def remember_shares(k: int, sd: float, model: Regression, extras: Extras | None, work: Work) -> None:
    """Where each latent value lies in its distribution at slot 0. That is independent of the point."""
    state = work.state
    by_row = work.scratch.by_row
    for kind in range(MISSING + 1):
        if kind == OBSERVED:
            continue
        start = model.starts[k, kind]
        stop = model.starts[k, kind + 1]
        shares = by_row[SHARES, start:stop]
        means = by_row[SORTED]
        cells.gather(state.latent[k], model.rows[k, start:stop], shares)
        cells.gather(by_row[MEANS], model.rows[k, start:stop], means)
        if kind == ONE_SIDED:
            cells.one_sided_shares(shares, means, 1.0 / sd, state.upper[k, start:stop], by_row[MASSES])
        elif kind == MISSING:
            for i in range(len(shares)):
                shares[i] = (shares[i] - means[i]) / sd
        if extras is not None and kind == TWO_SIDED:
            cells.two_sided_shares(
                shares, means, 1.0 / sd, state.lower[k, start:stop], state.upper[k, start:stop]
            )


@kernel
def draw_latent(
    rng: Rng, k: int, slot: Slot, sd: float, model: Regression, extras: Extras | None, work: Work
) -> None:
    """From the remembered shares, at the slot's means. Renews the residuals too."""
    state = work.state
    by_row = work.scratch.by_row
    for kind in range(MISSING + 1):
        if kind == OBSERVED:
            continue
        start = model.starts[k, kind]
        stop = model.starts[k, kind + 1]
        bounds = (state.lower[k, start:stop], state.upper[k, start:stop])
        values = by_row[SHARES, start:stop]
        means = by_row[SORTED]
        cells.gather(by_row[MEANS + slot], model.rows[k, start:stop], means)
        if kind == ONE_SIDED:
            cells.one_sided_draws(rng, values, means, sd, bounds, by_row[MASSES + slot], by_row[SPARE])
        elif kind == MISSING:
            for i in range(len(values)):
                white = _MISSING_MEMORY * values[i] + math.sqrt(1.0 - _MISSING_MEMORY**2) * gaussian(rng)
                values[i] = means[i] + sd * white
        if extras is not None and kind == TWO_SIDED:
            cells.two_sided_draws(rng, values, means, sd, bounds, by_row[OTHER_SPARE], by_row[SPARE])
        cells.scatter(values, model.rows[k, start:stop], state.latent[k])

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

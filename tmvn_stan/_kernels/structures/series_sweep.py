"""The sweep of a series model: the latent values, and then all parameters by a Hamiltonian trajectory."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..chains import leapfrog
from ..jit import kernel
from ..linear import add_row
from ..regression.likelihood import copy
from ..scalar.variates import uniform
from .series_arrays import ERROR, FORCE, GRADIENT, MOMENTUM, TRIAL, SeriesChain, SeriesModel
from .series_density import log_posterior, rho_of, set_parameters
from .series_latent import refresh_errors

LONGEST_STEP = 1.1
_TURN, _MOST_LEAPS = 1.8, 24


@kernel
def _probe(first: int, model: SeriesModel, chain: SeriesChain, slopes: Array) -> None:
    """The change in the gradient after a small step along each of the root's rows, from `first` on."""
    small = chain.small
    log_posterior(chain.point, np.bool_(True), model, chain)
    copy(small[GRADIENT], small[FORCE])
    for i in range(len(slopes)):
        copy(chain.point, small[TRIAL])
        add_row(small[TRIAL], leapfrog.PROBE, chain.root, first + i, len(chain.point))
        log_posterior(small[TRIAL], np.bool_(False), model, chain)
        for j in range(len(chain.point)):
            slopes[i, j] = small[GRADIENT, j] - small[FORCE, j]


@kernel
def _propose(rng: Rng, model: SeriesModel, chain: SeriesChain) -> bool:
    """Go from the chain's point to TRIAL and ERROR, and say whether to keep those."""
    small = chain.small
    path = leapfrog.Path(small[TRIAL], small[GRADIENT], small[MOMENTUM], small[FORCE], chain.root)
    copy(chain.point, path.point)
    start = log_posterior(path.point, np.bool_(True), model, chain)
    energy = leapfrog.launch(rng, path) - start

    steepness = leapfrog.half_square(path.force)
    if chain.gain[0] > 0.0 and leapfrog.is_far_off(steepness, len(chain.point)):
        for halving in range(leapfrog.HALVINGS):
            copy(chain.point, path.point)
            leapfrog.drift(path, path.force, 0.5**halving)
            if (
                log_posterior(path.point, np.bool_(False), model, chain) - start
                > 0.2 * 0.5**halving * steepness
            ):
                return True
        return False

    leaps = min(math.ceil(_TURN / chain.step[0]), _MOST_LEAPS)
    step = leapfrog.jittered(rng, min(_TURN / leaps, chain.step[0]))
    end = start
    for _ in range(leaps):
        leapfrog.leap(path, step)
        end = log_posterior(path.point, np.bool_(False), model, chain)
        leapfrog.land(path, step)
        if not end > start - leapfrog.DIVERGENCE:
            end = -math.inf
            break
    chance = leapfrog.acceptance(energy, path, end)
    chain.step[0] = min(leapfrog.tuned(chain.step[0], chain.gain[0], chance), LONGEST_STEP)
    chain.accepted[0] += chance
    return uniform(rng) < chance


@kernel
def series_sweeps(
    rng: Rng, model: SeriesModel, chain: SeriesChain, first: int, slopes: Array, out: Array
) -> None:
    """Fill any `slopes` as `_probe` does; then a row of `out` for each sweep, with the naturals and rho."""
    set_parameters(chain.point, model, chain)
    if len(slopes):
        _probe(first, model, chain, slopes)
        set_parameters(chain.point, model, chain)
    width = chain.naturals.shape[1]
    for sweep in range(len(out)):
        refresh_errors(rng, model, chain)
        if _propose(rng, model, chain):
            copy(chain.small[TRIAL], chain.point)
            copy(chain.by_slot[ERROR], chain.errors)
        else:
            set_parameters(chain.point, model, chain)
        for k in range(len(chain.naturals)):
            copy(chain.naturals[k], out[sweep, k * width :])
        out[sweep, out.shape[1] - 1] = rho_of(chain.point, model)

"""The sweep of a model with a field: the coordinates by Hamiltonian dynamics, and then the kernel point."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.types import FIRST, Array, Rng
from ..chains.hamiltonian import make_transition
from ..copying import copy
from ..jit import inlined, kernel
from ..linear import add_scaled, dot, row_dot, solve_lower
from ..scalar.variates import exponential, gamma, gaussian, uniform
from .arrays import (
    FIELD,
    INDEPENDENT_ACCEPTED,
    INDEPENDENT_SHARE,
    KEPT_FIELD,
    KEPT_NATURAL,
    KERNELS_ACCEPTED,
    LOG_RANGE,
    LOG_SD,
    LOG_UNIT,
    NATURAL,
    PROPOSED,
    SHIFT,
    Frame,
    MapChain,
    MapModel,
)
from .density import find_position, log_density_given_field, log_posterior, set_row_curvatures
from .frames import log_kernel_prior, set_frame, sigma_of, weigh_stand_in
from .vecchia import set_whitener

AS_IT_IS, KEEP_POSITION, KEEP_FIELD = range(3)  # what stays if the frame must be found again
ONLY_CURVATURES = 3  # in place of those
_DF = 5.0  # of the kernel point's independent proposals
_RESCALINGS = 3


@inlined
def _own_frame(chain: MapChain) -> Frame:
    return chain.frames[chain.current[0]]


@kernel
def _keep(chain: MapChain) -> None:
    """What was evaluated last becomes the chain's own."""
    copy(chain.by_site[FIELD], chain.by_site[KEPT_FIELD])
    copy(chain.small[NATURAL], chain.small[KEPT_NATURAL])
    copy(chain.dynamics.gradient, chain.gradient)


@kernel
def _trial_density(position: Array, given: Any) -> float:
    model, chain = given
    chain.last_value[0] = log_posterior(position, _own_frame(chain), model, chain)
    return chain.last_value[0]


_transition = make_transition(_trial_density)


@kernel
def _move_coordinates(rng: Rng, start: float, model: MapModel, chain: MapChain) -> float:
    """Each move takes the log posterior, and returns the new one."""
    copy(chain.gradient, chain.dynamics.gradient)
    if not _transition(rng, FIRST, chain.position, start, chain.dynamics, (model, chain)):
        return start
    copy(chain.dynamics.trial, chain.position)
    _keep(chain)
    return chain.last_value[0]


@kernel
def _value_at(point: Array, model: MapModel, chain: MapChain) -> float:
    """The log posterior at the chain's coordinates and another kernel point, whose frame is the spare one."""
    frame = chain.frames[1 - chain.current[0]]
    for j in range(len(frame.point)):
        if not abs(point[j] - _own_frame(chain).point[j]) < 20.0:
            return -math.inf
    copy(point, frame.point)
    set_whitener(model.neighbours, math.exp(point[LOG_RANGE]), chain.work, frame.whitener)
    if not set_frame(frame, model, chain):
        return -math.inf
    return log_posterior(chain.position, frame, model, chain)


@kernel
def _log_proposal(point: Array, chain: MapChain) -> float:
    """The log density of the Student-t from which kernel points are proposed independently."""
    white = chain.small[SHIFT, : len(point)]
    for j in range(len(point)):
        white[j] = point[j] - chain.centre[j]
    solve_lower(chain.spread, white, len(point))
    return -0.5 * (_DF + len(point)) * math.log1p(dot(white, white) / _DF)


@kernel
def _move_kernel(rng: Rng, start: float, model: MapModel, chain: MapChain) -> float:
    """A Metropolis step on the kernel point, with the coordinates held."""
    point = _own_frame(chain).point
    proposed = chain.small[PROPOSED, : len(point)]
    noise = chain.small[SHIFT, : len(point)]
    is_independent = uniform(rng) < chain.tuning[INDEPENDENT_SHARE]
    size = (
        math.sqrt(0.5 * _DF / gamma(rng, 0.5 * _DF)) if is_independent else 1.8 * 0.2 ** (uniform(rng) ** 4)
    )
    root = chain.spread if is_independent else chain.walk
    for j in range(len(point)):
        noise[j] = size * gaussian(rng)
        proposed[j] = (chain.centre[j] if is_independent else point[j]) + row_dot(root, j, noise, j + 1)
    if model.knee and proposed[LOG_UNIT] < 0.0:
        return start
    correction = _log_proposal(point, chain) - _log_proposal(proposed, chain) if is_independent else 0.0
    end = _value_at(proposed, model, chain)
    if not exponential(rng) > start - end - correction:
        return start
    chain.current[0] = 1 - chain.current[0]
    chain.tuning[KERNELS_ACCEPTED] += 1.0
    chain.tuning[INDEPENDENT_ACCEPTED] += is_independent
    _keep(chain)
    return end


@kernel
def _log_rescaled(log_gain: float, model: MapModel, chain: MapChain) -> float:
    """The log posterior with the field, its sd, the coefficients and the gaps all multiplied by a gain."""
    gain = math.exp(log_gain)
    chain.by_site[FIELD].fill(0.0)
    chain.small[NATURAL].fill(0.0)
    add_scaled(chain.by_site[FIELD], gain, chain.by_site[KEPT_FIELD])
    add_scaled(chain.small[NATURAL], gain, chain.small[KEPT_NATURAL])
    point = _own_frame(chain).point
    total = log_kernel_prior(point[LOG_SD] + log_gain, point[LOG_RANGE], model.priors)
    return total + log_density_given_field(1.0, model, chain) + len(model.rows.covariates) * log_gain


@kernel
def _rescale(rng: Rng, start: float, model: MapModel, chain: MapChain) -> float:
    """Move along the ridge where the field swamps a probit's own noise."""
    log_gain = 0.0
    value = _log_rescaled(0.0, model, chain)
    for _ in range(_RESCALINGS):
        proposed = log_gain + gaussian(rng) * (9.0 / len(model.rows.site)) ** (0.5 * uniform(rng))
        found = _log_rescaled(proposed, model, chain)
        if exponential(rng) > value - found:
            log_gain, value = proposed, found
    if log_gain == 0.0:
        return start
    frame = chain.frames[1 - chain.current[0]]
    copy(_own_frame(chain).point, frame.point)
    frame.point[LOG_SD] += log_gain
    if len(model.gap_root):
        frame.point[LOG_UNIT] += log_gain
    whitener = _own_frame(chain).whitener
    copy(whitener.reshape(whitener.size), frame.whitener.reshape(whitener.size))
    if not set_frame(frame, model, chain):
        return start
    chain.current[0] = 1 - chain.current[0]
    _log_rescaled(log_gain, model, chain)
    _keep(chain)
    find_position(frame, model, chain)
    value = log_posterior(chain.position, frame, model, chain)
    _keep(chain)
    return value


@kernel
def map_sweeps(
    rng: Rng, model: MapModel, chain: MapChain, renewal: int, probes: Array, out: Array, singles: np.ndarray
) -> None:
    """Fill a row of `out` for each sweep: the kernel point, the coefficients, the gaps and the field.

    `singles` is the same memory in single precision, which the field takes. Before the sweeps, each row of
    `probes` holds a kernel point, and gets its value in its last place.
    """
    frame = _own_frame(chain)
    size = len(frame.point)
    if renewal == ONLY_CURVATURES:  # a kernel of its own would compile the likelihood again
        set_row_curvatures(sigma_of(frame.point, model), model, chain)
        return
    if renewal != AS_IT_IS:
        weigh_stand_in(1.0, model, chain)
        set_whitener(model.neighbours, math.exp(frame.point[LOG_RANGE]), chain.work, frame.whitener)
        set_frame(frame, model, chain)
    if renewal == KEEP_FIELD:
        find_position(frame, model, chain)
    for probe in probes:
        probe[size] = _value_at(probe[:size], model, chain)
    value = log_posterior(chain.position, frame, model, chain)
    _keep(chain)
    count = len(model.rows.covariates) + len(model.gap_root)
    for sweep in range(len(out)):
        value = _move_coordinates(rng, value, model, chain)
        value = _move_kernel(rng, value, model, chain)
        if uniform(rng) < model.rescaling_share:
            value = _rescale(rng, value, model, chain)
        copy(_own_frame(chain).point, out[sweep])
        copy(chain.small[KEPT_NATURAL, :count], out[sweep, size:])
        singles[sweep, singles.shape[1] - 1] = 0.0  # which an odd number of sites leaves over
        for site in range(chain.by_site.shape[1]):
            singles[sweep, 2 * (size + count) + site] = chain.by_site[KEPT_FIELD, site]

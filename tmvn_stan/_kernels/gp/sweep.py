"""The sweep of a model with a field: the coordinates by Hamiltonian dynamics, and then the kernel point."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Rng
from ..chains import leapfrog
from ..copying import copy
from ..jit import inlined, kernel, looping
from ..linear import add_scaled, dot, row_dot, solve_lower
from ..scalar.variates import exponential, gamma, gaussian, uniform
from .arrays import (
    ACCEPTED,
    FIELD,
    GAIN,
    GRADIENT,
    INDEPENDENT_ACCEPTED,
    INDEPENDENT_SHARE,
    KEPT_FIELD,
    KEPT_NATURAL,
    KERNELS_ACCEPTED,
    LOG_RANGE,
    LOG_SD,
    LOG_UNIT,
    MOMENTUM,
    NATURAL,
    POSITION,
    PROPOSED,
    SHIFT,
    STEP,
    TRIAL,
    TRIAL_GRADIENT,
    Frame,
    MapChain,
    MapModel,
)
from .density import find_position, log_likelihood, log_remainder
from .frames import set_frame
from .vecchia import set_whitener

AS_IT_IS, KEEP_POSITION, KEEP_FIELD = range(3)  # what stays if the frame must be found again
LONGEST_STEP = 0.8
_ANGLE = 1.7  # of a trajectory
_MOST_STEPS = 40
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
    copy(chain.vectors[TRIAL_GRADIENT], chain.vectors[GRADIENT])


@looping
def _rotate(position: Array, momentum: Array, angle: float) -> None:
    cosine = math.cos(angle)
    sine = math.sin(angle)
    for i in range(len(position)):
        position[i], momentum[i] = (
            cosine * position[i] + sine * momentum[i],
            cosine * momentum[i] - sine * position[i],
        )


@kernel
def _move_coordinates(rng: Rng, start: float, model: MapModel, chain: MapChain) -> float:
    """One trajectory of split HMC (Shahbaba et al. 2014). Returns the new `log_remainder`."""
    position = chain.vectors[TRIAL]
    momentum = chain.vectors[MOMENTUM]
    gradient = chain.vectors[TRIAL_GRADIENT]
    copy(chain.vectors[POSITION], position)
    copy(chain.vectors[GRADIENT], gradient)
    for i in range(len(momentum)):
        momentum[i] = gaussian(rng)
    energy = 0.5 * (dot(position, position) + dot(momentum, momentum)) - start
    steps = min(math.ceil(_ANGLE / chain.tuning[STEP]), _MOST_STEPS)
    step = leapfrog.jittered(rng, min(_ANGLE / steps, chain.tuning[STEP]))
    end = start
    for _ in range(steps):
        add_scaled(momentum, 0.5 * step, gradient)
        _rotate(position, momentum, step)
        end = log_remainder(position, _own_frame(chain), model, chain)
        add_scaled(momentum, 0.5 * step, gradient)
        if not math.isfinite(end):
            break
    change = energy + end - 0.5 * (dot(position, position) + dot(momentum, momentum))
    chance = math.exp(min(change, 0.0)) if change > -leapfrog.DIVERGENCE else 0.0
    chain.tuning[STEP] = min(leapfrog.tuned(chain.tuning[STEP], chain.tuning[GAIN], chance), LONGEST_STEP)
    chain.tuning[ACCEPTED] += chance
    if not uniform(rng) < chance:
        return start
    copy(position, chain.vectors[POSITION])
    _keep(chain)
    return end


@kernel
def _value_at(point: Array, model: MapModel, chain: MapChain) -> float:
    """`log_remainder` at the chain's coordinates and another kernel point, whose frame is the spare one."""
    frame = chain.frames[1 - chain.current[0]]
    for j in range(len(frame.point)):
        if not abs(point[j] - _own_frame(chain).point[j]) < 20.0:
            return -math.inf
    copy(point, frame.point)
    set_whitener(model.neighbours, math.exp(point[LOG_RANGE]), chain.work, frame.whitener)
    if not set_frame(frame, model, chain):
        return -math.inf
    return log_remainder(chain.vectors[POSITION], frame, model, chain)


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
    """A Metropolis step on the kernel point, with the coordinates held. Returns the new `log_remainder`."""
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
    sd = gain * math.exp(_own_frame(chain).point[LOG_SD])
    jacobian = (1 + len(model.priors.loc)) * log_gain
    return log_likelihood(1.0, model, chain) + jacobian - 0.5 * (sd / model.priors.sd_scale) ** 2


@kernel
def _rescale(rng: Rng, start: float, model: MapModel, chain: MapChain) -> float:
    """Move along the ridge where the field swamps a probit's own noise. Returns the new `log_remainder`."""
    log_gain = 0.0
    value = _log_rescaled(0.0, model, chain)
    for _ in range(_RESCALINGS):
        proposed = log_gain + gaussian(rng) * (9.0 / len(chain.by_row)) ** (0.5 * uniform(rng))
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
    value = log_remainder(chain.vectors[POSITION], frame, model, chain)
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
    if renewal != AS_IT_IS:
        set_whitener(model.neighbours, math.exp(frame.point[LOG_RANGE]), chain.work, frame.whitener)
        set_frame(frame, model, chain)
    if renewal == KEEP_FIELD:
        find_position(frame, model, chain)
    for probe in probes:
        probe[size] = _value_at(probe[:size], model, chain)
    value = log_remainder(chain.vectors[POSITION], frame, model, chain)
    _keep(chain)
    count = len(model.priors.loc) + len(model.gap_root)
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

"""Tilting along a sparse factor W, whose rows have their diagonal last (docs/mathematics.md).

Each variable's bounds are stood in for by a Gaussian site exp(-tau u^2 / 2 + gamma u). The twisted factor V,
with V'V near W'W + diag(tau), then lets every variable be proposed with an eye on the bounds to come.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..boxes.qmc import draw_at_centres, log_sum_exp
from ..jit import allocating, kernel, looping
from ..scalar import lanes
from ..scalar.normal import moments
from ..scalar.variates import stream_key, uniform


class Pattern(NamedTuple):
    starts: Indices
    columns: np.ndarray
    slots: Indices  # where each variable's particles are kept


class Twist(NamedTuple):
    """Variables u are measured from the proposal's mean."""

    W: Array
    V: Array
    own: Array  # each variable's conditional precision under V, less its site's
    tau: Array
    gamma: Array
    white: Array  # W times the mean
    lower: Array
    upper: Array
    width: Array


@allocating
def twist_factor(pattern: Pattern, W: Array, tau: Array) -> tuple[Array, Array]:
    """V and `own`: a Cholesky factorisation on W's pattern, which is exact if that has all its fill."""
    starts, columns = pattern.starts, pattern.columns
    V, own, old, new = np.zeros(len(W)), np.empty(len(tau)), np.zeros(len(tau)), np.zeros(len(tau))
    for k in range(len(tau) - 1, -1, -1):  # until its turn, a row of V holds what later rows add to W'W
        first, last = starts[k], starts[k + 1] - 1
        own[k] = W[last] ** 2 + max(V[last], 0.0)
        V[last] = math.sqrt(own[k] + tau[k])
        for at in range(first, last):
            V[at] = (W[last] * W[at] + V[at]) / V[last]
            old[columns[at]], new[columns[at]] = W[at], V[at]
        for at in range(first, last):
            was, now = W[at], V[at]
            for other in range(np.uint64(starts[columns[at]]), np.uint64(starts[columns[at] + 1])):
                V[other] += was * old[columns[other]] - now * new[columns[other]]
        for at in range(first, last):
            old[columns[at]], new[columns[at]] = 0.0, 0.0
    return V, own


@looping
def _earlier_sum(pattern: Pattern, values: Array, k: int, particles: Array, out: Array) -> None:
    """Row k of a factor, but for its diagonal, times the particles."""
    first, last = pattern.starts[k], pattern.starts[k + 1] - 1
    for i in range(len(out)):
        out[i] = 0.0
    for at in range(first, last - 3, 4):
        w, x = (
            particles[pattern.slots[pattern.columns[at]]],
            particles[pattern.slots[pattern.columns[at + 1]]],
        )
        y, z = (
            particles[pattern.slots[pattern.columns[at + 2]]],
            particles[pattern.slots[pattern.columns[at + 3]]],
        )
        a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
        for i in range(len(out)):
            out[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]
    for at in range(last - (last - first) % 4, last):
        w, a = particles[pattern.slots[pattern.columns[at]]], values[at]
        for i in range(len(out)):
            out[i] += a * w[i]


@looping
def _draw_plain(noise: Array, turn: int, diagonal: float, sums: Array, out: Array) -> float:
    total = 0.0
    for i in range(len(out)):
        total += sums[i] * sums[i]
        out[i] = (noise[np.uint64(turn + i)] - sums[i]) / diagonal
    return total / len(out)


@allocating
def refit_sites(
    pattern: Pattern, twist: Twist, noise: Array, power: float, particles: Array, sites: Array
) -> float:
    """Expectation propagation (Minka 2001): `sites` gets the tau and gamma that match the moments.

    The variances come from fixed normal `noise`. Returns the approximate log-probability.
    """
    sums, total = np.empty(particles.shape[1]), 0.0
    for k in range(len(twist.tau)):
        last, tau, gamma, own = pattern.starts[k + 1] - 1, twist.tau[k], twist.gamma[k], twist.own[k]
        _earlier_sum(pattern, twist.V, k, particles, sums)
        turn = int(lanes.hashed_bits(1, k) % np.uint64(len(noise) - len(sums)))
        spread = _draw_plain(noise, turn, twist.V[last], sums, particles[pattern.slots[k]])
        whole = (own + tau) / (1.0 + spread)
        cavity = max((own - tau * spread) / (1.0 + spread) - (power - 1.0) * tau, 0.05 * min(own, whole))
        root, centre = math.sqrt(cavity), -power * gamma / cavity
        mean, variance, mass = moments(
            (twist.lower[k] - centre) * root, (twist.upper[k] - centre) * root, twist.width[k] * root
        )
        matched = cavity / min(max(variance, 1e-8), 1.0)
        sites[0, k], sites[1, k] = (
            (matched - cavity) / power,
            matched * (centre + mean / root) / power + gamma,
        )
        total += (
            mass + 0.5 * (math.log1p(power * tau / cavity) + cavity * centre * centre)
        ) / power - 0.5 * twist.white[k] ** 2
        total += math.log(twist.W[last] / twist.V[last])
    return total


@looping
def _effective_share(guide: Array, weights: Array) -> float:
    top, total, squares = -math.inf, 0.0, 0.0
    for i in range(len(guide)):
        top = max(top, guide[i])
    for i in range(len(guide)):
        weights[i] = lanes.exp(max(guide[i] - top, -300.0))
        total, squares = total + weights[i], squares + weights[i] * weights[i]
    for i in range(len(guide)):
        weights[i] *= len(guide) / total
    return total * total / (squares * len(guide))


@kernel
def _resample(
    rng: Rng, weights: Array, exact: Array, particles: Array, ancestors: Indices, scratch: Array
) -> None:
    """Systematically, by `weights` with a mean of 1, which are taken out of the `exact` log weights."""
    at, reached, start = 0, weights[0], uniform(rng)
    for i in range(len(weights)):
        for _ in range(len(weights) - 1 - at):
            if reached >= start + i:
                break
            at += 1
            reached += weights[at]
        ancestors[i], scratch[i] = at, exact[at] - math.log(weights[at])
    for i in range(len(weights)):
        exact[i] = scratch[i]
    for slot in range(len(particles)):
        for i in range(len(weights)):
            scratch[i] = particles[slot, np.uint64(ancestors[i])]
        for i in range(len(weights)):
            particles[slot, i] = scratch[i]


@looping
def _propose(
    rng: Rng, pattern: Pattern, twist: Twist, k: int, particles: Array, weights: Array, work: Array
) -> None:
    last, root = pattern.starts[k + 1] - 1, math.sqrt(twist.own[k])
    guide, exact, values = weights[0], weights[1], particles[pattern.slots[k]]
    centres, prior, masses, ones, kept = work[0], work[1], work[2], work[3], work[4]
    _earlier_sum(pattern, twist.V, k, particles, centres)
    _earlier_sum(pattern, twist.W, k, particles, prior)
    slope, shift, diagonal, white = twist.V[last] / root, twist.gamma[k] / root, twist.W[last], twist.white[k]
    for i in range(len(values)):
        kept[i] = -slope * centres[i] - shift
    for i in range(len(values)):
        guide[i] += 0.5 * (kept[i] - centres[i]) * (kept[i] + centres[i])
    lanes.fill_uniform(stream_key(rng), values)
    for i in range(len(values)):
        values[i], centres[i], masses[i] = min(max(values[i], 1e-10), 1.0 - 1e-10), kept[i], 0.0
    a, b, width = twist.lower[k] * root, twist.upper[k] * root, twist.width[k] * root
    draw_at_centres(a, b, width, 0.0, np.bool_(False), ones, centres, values, masses)
    for i in range(len(values)):
        masses[i], guide[i] = masses[i] + 0.5 * values[i] * values[i], guide[i] + masses[i]
    for i in range(len(values)):
        values[i] = (values[i] + kept[i]) * (1.0 / root)
    constant = math.log(diagonal / root)
    for i in range(len(values)):
        exact[i] += masses[i] + constant - 0.5 * (white + prior[i] + diagonal * values[i]) ** 2


@allocating
def advance_particles(
    rng: Rng, pattern: Pattern, twist: Twist, first: int, stop: int, particles: Array, weights: Array
) -> float:
    """Sequential Monte Carlo from variable `first` to `stop`. Returns the log of the mean exact weight.

    The rows of `weights` are the logs of those that guide resampling, and of the exact ones.
    """
    count = particles.shape[1]
    work, ancestors = np.ones((5, count)), np.empty(count, np.intp)
    for k in range(first, stop):
        _propose(rng, pattern, twist, k, particles, weights, work)
        if k % 4 == 3 and _effective_share(weights[0], work[0]) < 0.4:
            _resample(rng, work[0], weights[1], particles, ancestors, work[1])
            weights[0].fill(0.0)
    return log_sum_exp(-math.inf, weights[1]) - math.log(count)


@looping
def solve_twisted(pattern: Pattern, V: Array, x: Array) -> None:
    """x becomes the solution of V'V y = x."""
    starts, columns = pattern.starts, pattern.columns
    for k in range(len(x) - 1, -1, -1):
        x[k] /= V[starts[k + 1] - 1]
        for at in range(starts[k], starts[k + 1] - 1):
            x[columns[at]] -= V[at] * x[k]
    for k in range(len(x)):
        total = x[k]
        for at in range(starts[k], starts[k + 1] - 1):
            total -= V[at] * x[columns[at]]
        x[k] = total / V[starts[k + 1] - 1]

"""A box under a Markov chain, x[t] = weight[t] x[t - 1] + sd[t] z[t], by quadrature at each step in turn.

Expectation propagation (Minka 2001) only says where each step's nodes belong. Equal bounds are an observed
value. Each step is good to about exp(-depth).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..jit import allocating, kernel, looping
from ..scalar import lanes, normal
from ..scalar.univariate import draw_between
from ..scalar.variates import uniform

_GRAIN, _PANEL = 4, 64  # a rule has a multiple of the first, and at most the second
MOST_NODES = 8192  # of one step
_MOST_IN_ALL = 2**23
_RULES = np.zeros((2, _PANEL // _GRAIN + 1, _PANEL))  # the nodes and log weights on (0, 1)
for _rule in range(1, _RULES.shape[1]):
    _nodes, _weights = normal.gauss_legendre(_GRAIN * _rule)
    _RULES[:, _rule, : len(_nodes)] = _nodes, np.log(_weights)

# Rows of the propagation's scratch. A message has a precision, and that times its mean.
_SITE, _SITE_PULL, _LATER, _LATER_PULL, _PRIOR_MEAN, _PRIOR_VARIANCE, _MEAN, _SD, _WIDEST, _ROWS = range(10)
_SURE = 1e14  # an observed value's precision, over that of its innovation


class Chain(NamedTuple):
    weight: Array  # the first is 0
    sd: Array
    lower: Array
    upper: Array


class Grid(NamedTuple):
    starts: Indices  # of each step's nodes
    nodes: Array
    log_densities: Array  # of the step's value jointly with all earlier bounds
    log_masses: Array  # those times the nodes' weights


@kernel
def _update_site(t: int, chain: Chain, rows: Array) -> None:
    precision = 1.0 / rows[_PRIOR_VARIANCE, t] + rows[_LATER, t]
    centre = (rows[_PRIOR_MEAN, t] / rows[_PRIOR_VARIANCE, t] + rows[_LATER_PULL, t]) / precision
    root = math.sqrt(precision)
    lower = chain.lower[t]
    upper = chain.upper[t]
    mean, variance, _ = normal.moments(
        (lower - centre) * root, (upper - centre) * root, (upper - lower) * root
    )
    variance = min(max(variance, 1.0 / _SURE), 1.0)
    rows[_MEAN, t] = min(max(centre + mean / root, lower), upper)
    rows[_SD, t] = math.sqrt(variance) / root
    rows[_SITE, t] = precision / variance - precision
    rows[_SITE_PULL, t] = precision * (rows[_MEAN, t] / variance - centre)


@kernel
def _propagate(chain: Chain, rows: Array, updates: bool) -> None:
    """Back along the chain, and then forth."""
    count = len(chain.sd)
    for t in range(count - 1, 0, -1):
        precision = rows[_SITE, t] + rows[_LATER, t]
        kept = chain.weight[t] / (1.0 + precision * chain.sd[t] ** 2)
        rows[_LATER, t - 1] = kept * chain.weight[t] * precision
        rows[_LATER_PULL, t - 1] = kept * (rows[_SITE_PULL, t] + rows[_LATER_PULL, t])
        if updates and chain.lower[t - 1] < chain.upper[t - 1]:
            _update_site(t - 1, chain, rows)
    mean = 0.0
    variance = 0.0
    for t in range(count):
        rows[_PRIOR_MEAN, t] = chain.weight[t] * mean
        rows[_PRIOR_VARIANCE, t] = chain.weight[t] ** 2 * variance + chain.sd[t] ** 2
        if updates and chain.lower[t] < chain.upper[t]:
            _update_site(t, chain, rows)
        variance = 1.0 / (1.0 / rows[_PRIOR_VARIANCE, t] + rows[_SITE, t])
        mean = variance * (rows[_PRIOR_MEAN, t] / rows[_PRIOR_VARIANCE, t] + rows[_SITE_PULL, t])


@allocating
def _margins(chain: Chain, passes: int) -> Array:
    """Each step's mean and sd in the box, and its sd given the observed values alone."""
    rows = np.zeros((_ROWS, len(chain.sd)))
    for t in range(len(chain.sd)):
        if chain.lower[t] == chain.upper[t]:
            rows[_SITE, t] = _SURE / chain.sd[t] ** 2
            rows[_SITE_PULL, t] = rows[_SITE, t] * chain.lower[t]
    for done in range(passes + 1):
        _propagate(chain, rows, done > 0)
        for t in range(len(chain.sd) if done == 0 else 0):
            rows[_WIDEST, t] = 1.0 / math.sqrt(1.0 / rows[_PRIOR_VARIANCE, t] + rows[_LATER, t])
    return rows


@kernel
def _window(t: int, chain: Chain, rows: Array, depth: float) -> tuple[float, float, int]:
    """Its ends and its nodes. A margin is log-concave, with tails no heavier than without the bounds."""
    if chain.lower[t] == chain.upper[t]:
        return chain.lower[t], chain.upper[t], 1
    reach = min((depth + 1.0) * rows[_SD, t], math.sqrt(2.0 * depth) * rows[_WIDEST, t])
    low = max(chain.lower[t], rows[_MEAN, t] - reach)
    high = min(chain.upper[t], rows[_MEAN, t] + reach)
    curvature = chain.sd[t] ** -2
    if t + 1 < len(chain.sd):
        curvature += (chain.weight[t + 1] / chain.sd[t + 1]) ** 2
    width = high - low
    # Gauss-Legendre needs the first term's nodes for a bump, and the second's for a steep fall.
    needed = math.sqrt(depth * (width**2 * curvature / 8.0 + width / rows[_SD, t] / 4.0)) + depth / 8.0
    if not needed < MOST_NODES:
        return low, high, MOST_NODES + _PANEL
    panels = math.ceil(needed / _PANEL)
    each = needed if panels == 1 else _PANEL  # short panels are less exact
    return low, high, (panels + (panels > 1) * (1 + panels // 3)) * _GRAIN * math.ceil(each / _GRAIN)


@kernel
def _set_nodes(low: float, high: float, nodes: Array, log_weights: Array) -> None:
    if len(nodes) == 1:
        nodes[0] = low
        log_weights[0] = 0.0
        return
    size = min(len(nodes), _PANEL)
    width = (high - low) * size / len(nodes)
    log_width = math.log(width)
    for panel in range(len(nodes) // size):
        for i in range(size):
            nodes[panel * size + i] = low + width * (panel + _RULES[0, size // _GRAIN, i])
            log_weights[panel * size + i] = log_width + _RULES[1, size // _GRAIN, i]


@looping
def _sum_of_moves(nodes: Array, log_masses: Array, gain: float, goal: float, top: float) -> float:
    total = 0.0
    for i in range(len(nodes)):
        total += lanes.exp(log_masses[i] - 0.5 * (goal - gain * nodes[i]) ** 2 - top)
    return total


@kernel
def _advance(t: int, chain: Chain, grid: Grid, depth: float) -> None:
    """Step t's densities. Each sums over the earlier nodes near its likeliest, which moves steadily."""
    first = grid.starts[t - 1]
    nodes = grid.nodes[first : grid.starts[t]]
    logs = grid.log_densities[first:]
    log_masses = grid.log_masses[first:]
    gain = chain.weight[t] / chain.sd[t]
    reach = math.sqrt(2.0 * depth + 8.0) / max(abs(gain), 1e-300)
    constant = math.log(chain.sd[t]) + normal.LOG_SQRT_2PI
    best = 0
    start = 0
    stop = 0
    count = grid.starts[t + 1] - grid.starts[t]
    for done in range(count):
        j = grid.starts[t] + (done if gain >= 0.0 else count - 1 - done)
        goal = grid.nodes[j] / chain.sd[t]
        for i in range(best + 1, len(nodes)):
            rise = gain * (nodes[i] - nodes[best]) * (goal - 0.5 * gain * (nodes[i] + nodes[best]))
            if logs[i] - logs[best] + rise < -1e-9:
                break
            best = i
        for _ in range(best - start):
            if nodes[start] >= nodes[best] - reach:
                break
            start += 1
        for _ in range(len(nodes) - stop):
            if nodes[stop] >= nodes[best] + reach:
                break
            stop += 1
        # A whole number of vector steps costs less than a scalar remainder.
        length = min((stop - start + 7) // 8 * 8, len(nodes))
        begin = min(start, len(nodes) - length)
        top = log_masses[best] - 0.5 * (goal - gain * nodes[best]) ** 2
        total = _sum_of_moves(nodes[begin : begin + length], log_masses[begin:], gain, goal, top)
        grid.log_densities[j] = top + math.log(total) - constant


@allocating
def filtered(chain: Chain, depth: float) -> tuple[float, Grid]:
    """The log-probability, with the density of observed values. NaN if it needs too many nodes."""
    count = len(chain.sd)
    rows = _margins(chain, 2 if depth < 15.0 else 6)
    starts = np.zeros(count + 1, np.intp)
    is_possible = True
    for t in range(count):
        size = _window(t, chain, rows, depth)[2]
        is_possible &= size <= MOST_NODES
        starts[t + 1] = starts[t] + size
    is_possible &= starts[count] <= _MOST_IN_ALL
    total = starts[count] * is_possible
    grid = Grid(starts, np.empty(total), np.empty(total), np.empty(total))
    if not is_possible:
        return math.nan, grid
    log_probability = 0.0
    lost = 0.0  # by rounding, which Kahan's sum puts back
    for t in range(count):
        own = slice(starts[t], starts[t + 1])
        low, high, _ = _window(t, chain, rows, depth)
        _set_nodes(low, high, grid.nodes[own], grid.log_masses[own])
        if t:
            _advance(t, chain, grid, depth)
        for j in range(starts[1] if t == 0 else 0):
            white = grid.nodes[j] / chain.sd[0]
            grid.log_densities[j] = -0.5 * white**2 - math.log(chain.sd[0]) - normal.LOG_SQRT_2PI
        top = -math.inf
        for j in range(starts[t], starts[t + 1]):
            top = max(top, grid.log_densities[j] + grid.log_masses[j])
        for j in range(starts[t], starts[t + 1]):  # kept near 0, where they are most exact
            grid.log_densities[j] -= top
            grid.log_masses[j] += grid.log_densities[j]
        added = top + lost
        lost = added - ((log_probability + added) - log_probability)
        log_probability += added
    last = slice(starts[count - 1], total)
    return log_probability + math.log(
        _sum_of_moves(grid.nodes[last], grid.log_masses[last], 0.0, 0.0, 0.0)
    ), grid


@kernel
def draw_backwards(rng: Rng, chain: Chain, grid: Grid, out: Array) -> None:
    """Given the next value, each is a mixture of truncated normals over the last step's nodes."""
    count = len(chain.sd)
    for t in range(count - 1, -1, -1):
        lower = chain.lower[t]
        upper = chain.upper[t]
        if lower == upper:
            out[t] = lower
            continue
        weight = chain.weight[t + 1] if t + 1 < count else 0.0
        next_sd = chain.sd[t + 1] if t + 1 < count else 1.0
        following = out[t + 1] if t + 1 < count else 0.0
        spread = (weight * chain.sd[t]) ** 2 + next_sd**2
        gain = weight * chain.sd[t] ** 2 / spread
        sd = chain.sd[t] * next_sd / math.sqrt(spread)
        chosen = gain * following
        log_total = -math.inf
        for j in range(grid.starts[max(t - 1, 0)], grid.starts[t]):
            prior = chain.weight[t] * grid.nodes[j]
            miss = following - weight * prior
            centre = prior + gain * miss
            log_weight = grid.log_masses[j] - 0.5 * miss**2 / spread
            log_weight += normal.log_mass((lower - centre) / sd, (upper - centre) / sd, (upper - lower) / sd)
            log_total = np.logaddexp(log_total, log_weight)
            if uniform(rng) < math.exp(log_weight - log_total):
                chosen = centre
        out[t] = draw_between(rng, chosen, sd, lower, upper)

"""Exact draws by accept-reject from the tilted proposal (Botev 2017; Botev and L'Ecuyer 2015)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..jit import allocating, inlined
from ..linear import row_dot
from ..scalar.mixture import LEAST_MIXING
from ..scalar.normal import log_mass
from ..scalar.univariate import draw_between
from ..scalar.variates import exponential, gamma
from .saddle import CENTRE, LOG_MASS, MIXING_SLOPE, SLOPE, TILT, solve_saddle, unit_box


class Proposal(NamedTuple):
    """A box in its sampling order, with its tilt."""

    order: Indices  # where each variable goes in a draw
    mean: Array
    root: Array
    lower: Array
    upper: Array
    table: Array  # of tangents
    df: float
    mixing: float
    mixing_slope: float


class Cuts(NamedTuple):
    """lower <= normals z / s <= upper. A positive multiplier is a lower bound's, a negative an upper's."""

    normals: Array
    lower: Array
    upper: Array
    multipliers: Array


@allocating
def no_cuts() -> Cuts:
    return Cuts(np.empty((0, 0)), np.empty(0), np.empty(0), np.empty(0))


@allocating
def box_proposal(order: Indices, mean: Array, root: Array, lower: Array, upper: Array, df: float) -> Proposal:
    """The proposal for a box that is already in order."""
    table = np.zeros((TILT + 1, len(mean)))
    box = unit_box(mean, root, lower, upper)
    mixing, slope, bound = solve_saddle(box, df, np.zeros(len(mean)), 0.0, table, 1e-2)
    if not bound < 1.0:  # worse than no tilt, whose log weights are at most 0
        table, mixing, slope = np.zeros((TILT + 1, len(mean))), 1.0, 0.0
    return Proposal(order, mean, root, lower, upper, table, df, mixing, slope)


@inlined
def _gap(log_mass: float, tangent: float) -> float:
    """Never positive, and 0 within rounding, so that one very far variable cannot drown the others' gaps."""
    return min(log_mass - tangent - 2e-15 * tangent, 0.0)


@allocating
def accept_reject(rng: Rng, proposal: Proposal, cuts: Cuts, out: Array, budget: int) -> tuple[int, int, int]:
    """Fill rows of `out` until about `budget` variables have been proposed.

    Returns the rows filled, the proposals made and the variables proposed. Each variable lowers the log
    acceptance probability by its gap to a tangent, so a proposal is dropped as soon as it has failed.
    """
    order, mean, root, lower, upper, table, df, anchor, mixing_slope = proposal
    normals, cut_lower, cut_upper, multipliers = cuts
    size = len(mean)
    white = np.empty(size)
    rate = max(df * anchor - mixing_slope, 0.1 * df / anchor)  # of the mixing variable's gamma proposal
    filled, proposals, work = 0, 0, 0
    credit, accepted = 0.0, False
    while filled < len(out) and work < budget:
        proposals += 1
        work += 1
        if not accepted:  # what an acceptance leaves over is a fresh exponential, which has no memory
            credit = exponential(rng)
        mixing, spread, accepted = 1.0, 1.0, False
        if df < math.inf:
            mixing = max(gamma(rng, df) / rate, LEAST_MIXING)
            spread = 1.0 / mixing
            gap = mixing - (mixing_slope + rate) / df
            credit -= 0.5 * df * gap * gap
        for k in range(size):
            unit = 1.0 / root[k, k]
            shift = row_dot(root, k, white, k) + root[k, k] * table[TILT, k]
            centre, per_sd = mean[k] + shift * spread, unit * mixing
            if k > 0 or df < math.inf:  # else the gap is the same for every proposal
                width = (upper[k] - lower[k]) * per_sd
                mass = log_mass((lower[k] - centre) * per_sd, (upper[k] - centre) * per_sd, width)
                tangent = table[LOG_MASS, k] + table[SLOPE, k] * (shift * unit - table[CENTRE, k])
                credit += _gap(mass, tangent + table[MIXING_SLOPE, k] * (mixing - anchor))
                if not credit >= 0.0:
                    break
            work += 1
            value = draw_between(rng, centre, root[k, k] * spread, lower[k], upper[k])
            out[filled, order[k]] = value
            white[k] = (value - centre) * per_sd + table[TILT, k]
        else:
            for j in range(len(multipliers)):
                work += 1
                value = row_dot(normals, j, white, size) * spread
                if multipliers[j] != 0.0:
                    bound = cut_lower[j] if multipliers[j] > 0.0 else cut_upper[j]
                    credit -= multipliers[j] * (value - bound) * mixing
                if not (cut_lower[j] <= value <= cut_upper[j] and credit >= 0.0):
                    break
            else:
                filled, accepted = filled + 1, True
    return filled, proposals, work

"""Boxes of three standard normals, by Plackett's (1954) identity, and by sections where its terms cancel."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Indices
from ..jit import allocating, kernel
from ..linear import rows_dot
from ..scalar.normal import gauss_legendre, log_mass
from .rows import condition
from .sections import PAIR, Sections, log_inside, log_pair

LOWER, UPPER, WIDTH, OPPOSITE = range(4)  # the rows of a triple; the last is the other two's correlation
_SIZES = np.array([10, 16, 24, 40, 64, 96])
_RULES = np.zeros((2, len(_SIZES), _SIZES[-1]))
for _rule, _size in enumerate(_SIZES):
    _RULES[:, _rule, :_size] = gauss_legendre(_size)
_FARTHEST = 37.0


@kernel
def _is_free(triple: Array, k: int) -> bool:
    return triple[LOWER, k] == -math.inf and triple[UPPER, k] == math.inf


@kernel
def _slope(triple: Array, share: float) -> tuple[float, float]:
    """The probability's derivative where each correlation is this share of itself, and its terms' sizes."""
    total = 0.0
    size = 0.0
    for k in range(3):
        if triple[OPPOSITE, k] == 0.0:
            continue
        i = (k + 1) % 3
        j = (k + 2) % 3
        pair = share * triple[OPPOSITE, k]
        inverse = 1.0 / ((1.0 - pair) * (1.0 + pair))
        on_i = share * (triple[OPPOSITE, j] - pair * triple[OPPOSITE, i]) * inverse
        on_j = share * (triple[OPPOSITE, i] - pair * triple[OPPOSITE, j]) * inverse
        unit = 1.0 / math.sqrt(1.0 - share * (on_i * triple[OPPOSITE, j] + on_j * triple[OPPOSITE, i]))
        factor = triple[OPPOSITE, k] * math.sqrt(inverse) / (2.0 * math.pi)
        for corner in range(4):
            x = triple[corner // 2, i]
            y = triple[corner % 2, j]
            if max(abs(x), abs(y)) > _FARTHEST:
                continue
            centre = on_i * x + on_j * y
            exponent = -0.5 * ((x - pair * y) ** 2 * inverse + y * y)
            exponent += log_mass(
                (triple[LOWER, k] - centre) * unit,
                (triple[UPPER, k] - centre) * unit,
                triple[WIDTH, k] * unit,
            )
            term = factor * math.exp(exponent)
            total += term if corner // 2 == corner % 2 else -term
            size += abs(term) * (1.0 - max(exponent, -700.0))
    return total, size


@kernel
def _from_independence(triple: Array, rtol: float) -> float:
    """The log-probability, or NaN. The nodes crowd towards the share at which the matrix is singular."""
    log_product = 0.0
    squares = 0.0
    product = 1.0
    for k in range(3):
        log_product += log_mass(triple[LOWER, k], triple[UPPER, k], triple[WIDTH, k])
        squares += triple[OPPOSITE, k] ** 2
        product *= triple[OPPOSITE, k]
    if squares == 0.0:
        return log_product
    least = (1.0 - squares + 2.0 * product) / (3.0 - squares)  # under the least eigenvalue
    span = -math.log(least)
    previous = math.nan
    for rule in range(len(_SIZES) if log_product > -600.0 else 0):
        total = math.exp(log_product)
        size = total * (1.0 - log_product)
        for node in range(_SIZES[rule]):
            left = math.exp(-span * _RULES[0, rule, node]) / (1.0 - least)
            slope, terms = _slope(triple, 1.0 / (1.0 - least) - left)
            total += span * left * _RULES[1, rule, node] * slope
            size += span * left * _RULES[1, rule, node] * terms
        if not 1e-15 * size < rtol * total:
            break
        if abs(total - previous) < rtol * total:
            return math.log(total)
        previous = total
    return math.nan


@allocating
def _by_sections(triple: Array, rtol: float) -> float:
    """Over the least likely variable, unless one is free."""
    first = 0
    least = math.inf
    for k in range(3):
        mass = log_mass(triple[LOWER, k], triple[UPPER, k], triple[WIDTH, k])
        if _is_free(triple, k):
            mass = -math.inf
        if mass < least:
            first, least = k, mass
    origin, start, stop = 0.0, triple[LOWER, first], triple[UPPER, first]
    if triple[WIDTH, first] < 1.0:
        origin, start, stop = start, 0.0, triple[WIDTH, first]
    rows = np.empty((5, 2))
    covariance = triple[OPPOSITE, first] - triple[OPPOSITE, first - 1] * triple[OPPOSITE, first - 2]
    for place in range(2):
        k = (first + 1 + place) % 3
        correlation = triple[OPPOSITE, 3 - first - k]
        unit = 1.0 / math.sqrt((1.0 - correlation) * (1.0 + correlation))
        rows[0, place] = correlation * unit
        rows[1, place] = (triple[LOWER, k] - correlation * origin) * unit
        rows[2, place] = (triple[UPPER, k] - correlation * origin) * unit
        rows[3, place] = triple[WIDTH, k] * unit
        covariance *= unit
    sections = Sections(PAIR, origin, start, stop, rows[0], rows[1], rows[2], rows[3], rows[4], covariance)
    return log_pair(sections, 0.0) if _is_free(triple, first) else log_inside(sections, rtol)


@allocating
def fill_triples(triples: Array, chosen: Indices, scales: Array, rtols: Array, out: Array) -> None:
    """The log-probability of each chosen triple, with its bounds times a scale. NaN where it is unsure."""
    scaled = np.empty((4, 3))
    for place in range(len(chosen)):
        for row in range(4):
            for k in range(3):
                scaled[row, k] = triples[chosen[place], row, k] * (1.0 if row == OPPOSITE else scales[place])
        for k in range(3):
            if _is_free(scaled, k):
                scaled[OPPOSITE, k - 1] = scaled[OPPOSITE, k - 2] = 0.0
        out[place] = _from_independence(scaled, rtols[place])
        if math.isnan(out[place]):
            out[place] = _by_sections(scaled, rtols[place])


@allocating
def set_triples(
    cov: Array, mean: Array, lower: Array, upper: Array, df: float, triples: Array, log_densities: Array
) -> None:
    """Each row's bounded cells given its observed ones, whose density is set too."""
    sd = np.empty(3)
    for row in range(len(mean)):
        box = condition(cov[row if len(cov) > 1 else 0], mean[row], lower[row], upper[row], df, False)
        log_densities[row] = box.log_density
        for k in range(len(box.mean)):
            sd[k] = math.sqrt(rows_dot(box.root, k, k, k + 1))
            triples[row, LOWER, k] = (box.lower[k] - box.mean[k]) / sd[k]
            triples[row, UPPER, k] = (box.upper[k] - box.mean[k]) / sd[k]
            triples[row, WIDTH, k] = (box.upper[k] - box.lower[k]) / sd[k]
            for j in range(k):
                triples[row, OPPOSITE, 3 - k - j] = rows_dot(box.root, k, j, j + 1) / (sd[k] * sd[j])

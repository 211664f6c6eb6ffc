"""Deterministic quadrature in one and two dimensions, for the probability and the moments."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels.boxes.quadrature import Trapezoid, integrate_trapezoid, rectangle
from .._kernels.scalar import normal
from .._kernels.scalar.mixture import LEAST_MIXING, log_mixing_density
from .._problem.form import Form
from .._problem.tilt import tilt_of
from .tails import vanishing_power


class Integral(NamedTuple):
    """A region's log-probability, and the moments in it of the whitened variables."""

    log_probability: float
    mean: Array
    cov: Array
    spread: float = 1.0  # the mean of 1 / mixing^2


def _envelope(levels: Array, slopes: Array) -> tuple[list[int], list[float]]:
    """The lines that make up max(levels + slopes x) from left to right, and where one gives way."""
    lines: list[int] = []
    kinks: list[float] = []
    for line in np.lexsort((levels, slopes)):
        for last in lines[::-1]:
            if slopes[line] > slopes[last]:
                crossing = (levels[last] - levels[line]) / (slopes[line] - slopes[last])
                if not kinks or crossing > kinks[-1]:
                    kinks.append(crossing)
                    break
            lines.pop()
            del kinks[-1:]
        lines.append(line)
    return lines, kinks


def _trapezoids(form: Form) -> list[Trapezoid]:
    """A polygon, whitened and cut at its vertices."""
    if form.is_box:
        return [rectangle(form.mean, form.root, form.lower, form.upper)]
    first = rectangle(form.mean, form.root, form.lower, form.upper)
    normals, lower, upper = (part[1:] for part in form.walls)
    slopes = -normals[:, 0] / normals[:, 1]
    lows, highs = np.sort([lower / normals[:, 1], upper / normals[:, 1]], axis=0) + slopes * first.origin
    sides = []
    for levels, sign in ((lows, 1), (highs, -1)):
        finite = np.flatnonzero(np.isfinite(levels))
        lines, kinks = _envelope(sign * levels[finite], sign * slopes[finite])
        sides.append((finite[lines] if lines else np.zeros(1, int), kinks))
    inner = {kink for _, kinks in sides for kink in kinks if first.start < kink < first.stop}
    pieces = []
    for start, stop in pairwise([first.start, *sorted(inner), first.stop]):
        low, high = (lines[np.searchsorted(kinks, start, side="right")] for lines, kinks in sides)
        width = first.width if low == high == 0 else highs[high] - lows[low]
        opening = slopes[high] - slopes[low]
        if math.isfinite(width) and opening:
            vertex = -width / opening
            start, stop = (max(start, vertex), stop) if opening > 0 else (start, min(stop, vertex))
        if start < stop and (opening or width > 0):
            edges = lows[low], slopes[low], highs[high], slopes[high]
            pieces.append(Trapezoid(*map(float, (first.origin, start, stop, *edges, width))))
    return pieces


def _mix(log_weights: Array, means: Array, covs: Array) -> Integral:
    """The moments of a mixture."""
    kept = log_weights > log_weights.max() - 700
    weights, means, covs = np.exp(log_weights[kept] - log_weights.max()), means[kept], covs[kept]
    total = weights.sum()
    mean = weights @ means / total
    offsets = (means - mean) * np.sqrt(weights)[:, None]
    cov = (np.tensordot(weights, covs, 1) + offsets.T @ offsets) / total
    return Integral(log_weights.max() + math.log(total), mean, cov)


def _given_mixing(form: Form, order: int) -> Callable[[float], Integral]:
    """The normal integral, as a function of the factor on the bounds."""
    if form.dim == 1:
        ends = np.array([form.lower - form.mean, form.upper - form.mean, form.upper - form.lower]) / form.sd
        a, b, width = ends.ravel().tolist()

        def interval(s: float) -> Integral:
            mean, variance, mass = normal.moments(s * a, s * b, s * width)
            return Integral(mass, np.array([mean]), np.array([[variance]]))

        return interval
    pieces = _trapezoids(form)

    def polygon(s: float) -> Integral:
        out, masses = np.zeros((len(pieces), 5)), np.empty(len(pieces))
        for i, p in enumerate(pieces):
            lines = s * p.low, p.low_slope, s * p.high, p.high_slope, s * p.width
            masses[i] = integrate_trapezoid(
                Trapezoid(s * p.origin, s * p.start, s * p.stop, *lines), out[i, : 5 * (order > 0)]
            )
        covs = out[:, [2, 3, 3, 4]].reshape(-1, 2, 2)
        if len(pieces) == 1 or masses.max() == -math.inf:
            return Integral(masses[0], out[0, :2], covs[0])
        return _mix(masses, out[:, :2], covs)

    return polygon


def _mixture_integral(form: Form, order: int, index: float) -> Integral:
    """The trapezoid rule over log s, stretched by a sinh so that slow tails need few nodes."""
    given, df, power = _given_mixing(form, order), form.df, vanishing_power(index, order)
    middle, scale = math.log(tilt_of(form).proposal.mixing), 1 / math.sqrt(2 * df + 1)
    left, right = math.asinh((45 / power + 14 * scale) / scale), math.asinh(14 + 2 * max(0, -math.log(df)))
    # Below the floor the integrand is a pure power of s, and is continued as one.
    floor, vanishing = max(middle - 60, math.log(LEAST_MIXING)), index - df
    known: dict[float, Integral] = {}
    result, previous = Integral(math.nan, np.empty(0), np.empty(0)), math.nan
    for halvings in range(2, 9):
        step = 0.5**halvings
        nodes = step * np.arange(-math.ceil(left / step), math.ceil(right / step) + 1)
        log_s = middle + scale * np.sinh(nodes)
        floored = np.maximum(log_s, floor)
        known |= {value: given(math.exp(value)) for value in set(floored.tolist()) - set(known)}
        parts = [known[value] for value in floored.tolist()]
        log_weights = np.log(step * scale * np.cosh(nodes)) + vanishing * (log_s - floored)
        log_weights += [p.log_probability + log_mixing_density(value, df) for p, value in zip(parts, log_s)]
        result = _student_moments(log_weights, log_s, floored, parts, order)
        if abs(result.log_probability - previous) < 1e-11 * (1 + abs(previous)) and halvings > 3:
            break
        previous = result.log_probability
    return result


def _student_moments(
    log_weights: Array, log_s: Array, floored: Array, parts: list[Integral], order: int
) -> Integral:
    means, covs = np.array([p.mean for p in parts]), np.array([p.cov for p in parts])
    total = float(np.logaddexp.reduce(log_weights))
    if order == 0:
        return Integral(total, means[0], covs[0])
    # Below the floor, a variable with two bounds shrinks in step with s, and any other stays as it is.
    shrinks = np.einsum("ii->i", covs[0]) < 1e-20 if floored[0] > log_s[0] else np.zeros(means.shape[1], bool)
    log_stretch = -np.where(shrinks, floored[:, None], log_s[:, None])
    log_weights = (log_weights - total)[:, None]
    mean = (means * np.exp(log_weights + log_stretch)).sum(axis=0)
    if order == 1:
        return Integral(total, mean, covs[0])
    root_weight = np.exp(log_weights / 2 + log_stretch)
    offsets = means * root_weight - mean * np.exp(log_weights / 2)
    cov = np.einsum("nij,ni,nj->ij", covs, root_weight, root_weight) + offsets.T @ offsets
    return Integral(total, mean, cov, float(np.exp(log_weights[:, 0] - 2 * log_s).sum()))


def integrate_planar(form: Form, order: int, index: float) -> Integral:
    """Moments up to `order` are right. `index` is the form's `tail_index`."""
    return _given_mixing(form, order)(1.0) if form.is_normal else _mixture_integral(form, order, index)

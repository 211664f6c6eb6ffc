"""Over-relaxed Gibbs draws of a series model's latent values, between the bounds LOW and HIGH."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Rng
from ..jit import kernel
from ..linear import add_scaled
from ..scalar.univariate import draw_between
from . import innovations
from .arrays import AR1, CENTRE, EXCHANGEABLE, HIGH, IN_CENTRE, LOW, SD, WEIGHT, SeriesChain, SeriesModel, Z

_SUMS = IN_CENTRE  # of each series' errors, in a row that is free meanwhile


@kernel
def _set_given_neighbours(step: int, first: int, count: int, model: SeriesModel, chain: SeriesChain) -> None:
    """CENTRE and Z get the mean and sd of a run of a step's cells, from the series `first` on."""
    starts = model.steps.starts
    links = chain.links
    followed = starts[step + 2] - starts[step + 1] if step + 2 < len(starts) else 0
    for series in range(np.uintp(first), np.uintp(first + count)):
        at = np.uintp(starts[step]) + series
        link = model.steps.link[at]
        precision = 1.0 / links[SD, link] ** 2
        pull = precision * links[WEIGHT, link] * chain.errors[np.uintp(starts[max(step - 1, 0)]) + series]
        if series < followed:
            after = np.uintp(starts[step + 1]) + series
            link = model.steps.link[after]
            gain = links[WEIGHT, link] / links[SD, link] ** 2
            precision += gain * links[WEIGHT, link]
            pull += gain * chain.errors[after]
        chain.by_slot[CENTRE, at] = pull / precision
        chain.by_slot[Z, at] = 1.0 / math.sqrt(precision)


@kernel
def _set_given_others(step: int, first: int, count: int, model: SeriesModel, chain: SeriesChain) -> None:
    """The same for exchangeable cells. Given the others, any has the law of its series' last."""
    for series in range(first, first + count):
        at = model.steps.starts[step] + series
        link = model.steps.lengths[series] - 1
        others = chain.by_slot[_SUMS, series] - chain.errors[at]
        chain.by_slot[CENTRE, at] = chain.links[WEIGHT, link] * others
        chain.by_slot[Z, at] = chain.links[SD, link]


@kernel
def _draw_run(rng: Rng, step: int, first: int, count: int, model: SeriesModel, chain: SeriesChain) -> None:
    start = model.steps.starts[step] + first
    is_observed = model.steps.is_observed[start : start + count]
    errors = chain.errors[start:]
    centres = chain.by_slot[CENTRE, start:]
    sds = chain.by_slot[Z, start:]
    low = chain.by_slot[LOW, start:]
    high = chain.by_slot[HIGH, start:]
    sums = chain.by_slot[_SUMS, first:]
    block = chain.block
    for i in range(count):
        per_sd = 1.0 / sds[i]
        block[innovations.A + i] = (low[i] - centres[i]) * per_sd
        block[innovations.B + i] = (high[i] - centres[i]) * per_sd
        block[innovations.Z + i] = (errors[i] - centres[i]) * per_sd
    innovations.relax(rng, block, is_observed, model.steps.has_two_sided)
    for i in range(count):
        drawn = errors[i] if is_observed[i] else centres[i] + sds[i] * block[innovations.Z + i]
        sums[i] += drawn - errors[i]
        errors[i] = drawn


@kernel
def _draw_cells(rng: Rng, model: SeriesModel, chain: SeriesChain) -> None:
    starts = model.steps.starts
    sums = chain.by_slot[_SUMS]
    sums[: starts[1]].fill(0.0)
    for step in range(len(starts) - 1 if model.kind == EXCHANGEABLE else 0):
        add_scaled(sums[: starts[step + 1] - starts[step]], 1.0, chain.errors[starts[step] :])
    for step in range(len(starts) - 1):
        size = starts[step + 1] - starts[step]
        for first in range(0, size, innovations.WIDTH):
            count = min(innovations.WIDTH, size - first)
            if model.kind == AR1:
                _set_given_neighbours(step, first, count, model, chain)
            else:
                _set_given_others(step, first, count, model, chain)
            _draw_run(rng, step, first, count, model, chain)


@kernel
def _shift(rng: Rng, series: int, model: SeriesModel, chain: SeriesChain) -> None:
    """A whole series at once. One that is far from its bounds would otherwise only creep."""
    errors = chain.errors
    keep = 1.0 * (model.kind == EXCHANGEABLE)
    least = -math.inf
    most = math.inf
    precision = 0.0
    pull = 0.0
    centre = 0.0
    last = 0.0
    centre_of_ones = 0.0
    for step in range(model.steps.lengths[series]):
        at = model.steps.starts[step] + series
        if model.steps.is_observed[at]:
            return
        weight = chain.links[WEIGHT, model.steps.link[at]]
        centre = keep * (1.0 - weight) * centre + weight * last
        centre_of_ones = keep * (1.0 - weight) * centre_of_ones + weight
        last = errors[at]
        gain = (1.0 - centre_of_ones) / chain.links[SD, model.steps.link[at]] ** 2
        precision += gain * (1.0 - centre_of_ones)
        pull -= gain * (last - centre)
        least = max(least, chain.by_slot[LOW, at] - last)
        most = min(most, chain.by_slot[HIGH, at] - last)
    if not least < most:
        return
    shift = draw_between(rng, pull / precision, 1.0 / math.sqrt(precision), least, most)
    for step in range(model.steps.lengths[series]):
        errors[model.steps.starts[step] + series] += shift


@kernel
def refresh_errors(rng: Rng, model: SeriesModel, chain: SeriesChain) -> None:
    if model.refreshes:
        for series in range(len(model.steps.lengths)):
            _shift(rng, series, model, chain)
    for _ in range(model.refreshes):
        _draw_cells(rng, model, chain)

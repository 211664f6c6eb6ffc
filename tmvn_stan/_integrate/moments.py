"""The mean and the covariance, and which of them a Student-t has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.errors import warn
from .._base.types import Array, Seed
from .._kernels.boxes.qmc import ERROR_FACTOR, REPLICATES
from .._problem.covariance import triangular_root
from .._problem.form import Form
from .._problem.polytope import find_recession
from .._problem.reduction import Reduction
from .._problem.statement import Problem
from .._problem.tilt import tilt_of
from .._running.plan import Plan, as_cores, generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from .._samplers.auto import run_auto
from .planar import integrate_planar
from .tails import tail_index, vanishing_power
from .weighted import WeightedPoints

_LEAST_EFFICIENCY = 0.02  # of the weighted points, below which Markov chains do better
_CHAIN_VALUES = 2**22
_CHAIN_ROUNDS = 24


class _Map(NamedTuple):
    """x = centre + loadings (v - its mean) + noise / mixing, for the bounded variables v."""

    centre: Array
    loadings: Array
    noise_cov: Array


def _coordinates(reduction: Reduction, wanted: np.ndarray) -> _Map:
    form = reduction.form
    order = np.concatenate([form.bounded, np.setdiff1d(np.arange(form.dim), form.bounded)])
    count, loadings = len(form.bounded), reduction.loadings[wanted][:, order]
    if count == form.dim:
        return _Map(reduction.centre[wanted], loadings, np.zeros((len(loadings),) * 2))
    root = triangular_root(form.root[order])
    regression = np.linalg.solve(root[:count, :count].T, root[count:, :count].T).T
    noise = loadings[:, count:] @ root[count:, count:]
    return _Map(
        reduction.centre[wanted], loadings[:, :count] + loadings[:, count:] @ regression, noise @ noise.T
    )


class _Sums:
    """Weighted sums for each replicate, around a point near the mean."""

    def __init__(self, to_x: _Map, near: Array, order: int) -> None:
        self.to_x, self.near, self.order = to_x, near, order
        size = len(to_x.centre)
        self.weight, self.spread = np.zeros(REPLICATES), np.zeros(REPLICATES)
        self.first, self.absolute = np.zeros((REPLICATES, size)), np.zeros(size)
        self.second = np.zeros((REPLICATES, size, size) if order == 2 else 0)

    def add(self, replicate: int, offsets: Array, weights: Array, spreads: Array) -> None:
        """`offsets` is (variable, point), and `spreads` estimates 1 / mixing^2 at each point."""
        x = self.to_x.loadings @ (offsets - self.near[:, None])
        self.weight[replicate] += weights.sum()
        self.first[replicate] += x @ weights
        if self.order == 2:
            x *= np.sqrt(weights)
            self.second[replicate] += x @ x.T
            self.spread[replicate] += weights @ spreads
        else:
            self.absolute += np.abs(x) @ weights

    def result(self) -> tuple[Array, float]:
        """The moment, and its largest standard error relative to the sds."""
        total = self.weight.sum()
        shares, mean = self.weight / total, self.first.sum(axis=0) / total
        mean_errors = self.first / total - shares[:, None] * mean
        if self.order == 1:
            # A mean absolute deviation stands in for the sd, which need not exist.
            scale = np.maximum(self.absolute / total, np.sqrt(np.diag(self.to_x.noise_cov)))
            value, errors = self.to_x.centre + self.to_x.loadings @ self.near + mean, mean_errors
        else:
            second = (self.second + self.spread[:, None, None] * self.to_x.noise_cov) / total
            value = second.sum(axis=0) - np.outer(mean, mean)
            cross = mean_errors[:, :, None] * mean
            errors = second - shares[:, None, None] * second.sum(axis=0) - cross - cross.transpose(0, 2, 1)
            scale = np.sqrt(np.abs(np.outer(np.diag(value), np.diag(value))))
        error = ERROR_FACTOR * np.sqrt(np.square(errors).sum(axis=0) * REPLICATES / (REPLICATES - 1))
        return value, float((error / np.where(scale > 0, scale, np.inf)).max())


def _by_weights(
    core: Form, sums: _Sums, power: float, seed: np.random.SeedSequence, monitor: Monitor
) -> Iterator[None]:
    """Yields after each doubling. Ends without yielding if the weights are too uneven to trust."""
    points = WeightedPoints(core, generator(seed), monitor, power=power)
    root = points.form.root[np.argsort(tilt_of(core).proposal.order)]
    first = np.concatenate([batch.log_weight.copy() for _ in range(2) for batch in points.double()])
    level = first.max()
    if level == -math.inf:
        return
    weights = np.exp(first - level)
    if weights.mean() ** 2 < _LEAST_EFFICIENCY * np.square(weights).mean():
        return
    points = WeightedPoints(core, generator(seed.spawn(1)[0]), monitor, power=power)
    for _ in range(32):
        for batch in points.double():
            sums.add(
                batch.replicate,
                root @ batch.white / batch.mixing,
                np.exp(batch.log_weight - level),
                batch.mixing**-2,
            )
        yield
        if 4 * REPLICATES * points.count > points.affordable:
            return


def _by_chains(core: Form, sums: _Sums, seed: np.random.SeedSequence) -> Iterator[None]:
    problem = Problem(core.mean, core.root, core.lower, core.upper, df=core.df)
    reduction = Reduction(problem, core, core.mean, None, np.arange(core.dim), core.dim)
    draws, steps = max(1000, _CHAIN_VALUES // (REPLICATES * core.dim)), 0
    for _ in range(_CHAIN_ROUNDS):
        run = run_auto(reduction, Plan(draws, None, None, seed.spawn(REPLICATES), as_cores(None)))
        for replicate, chain in enumerate(run.draws):
            offsets = (chain - core.mean).T
            spreads = np.ones(draws)
            if not core.is_normal and sums.order == 2:
                spreads = (core.df + np.square(core.whitener @ offsets).sum(axis=0)) / (
                    core.df + core.dim - 2
                )
            sums.add(replicate, offsets, np.ones(draws), spreads)
        yield
        steps += run.info["thin"] * (1 + run.info.get("bounces_per_step", 0) / 20)
        if steps > _CHAIN_ROUNDS or (run.mixing and run.mixing.faults):
            return


def _estimate(
    core: Form, to_x: _Map, order: int, power: float, rtol: float, seed: Seed, monitor: Monitor
) -> tuple[Array, float]:
    tilt, (first_seed, second_seed) = tilt_of(core), spawn_seeds(seed, 2)
    sums = _Sums(to_x, tilt.peak[np.argsort(tilt.proposal.order)] - core.mean, order)
    value, error = np.empty(0), math.inf
    for rounds in (_by_weights(core, sums, power, first_seed, monitor), _by_chains(core, sums, second_seed)):
        for _ in rounds:
            value, error = sums.result()
            monitor.tick()
            if error <= rtol:
                break
        if sums.weight.any():
            break
    return value, error


def _finite_moment(
    reduction: Reduction, wanted: np.ndarray, order: int, index: float, rtol: float, seed: Seed
) -> Array:
    form, to_x = reduction.form, _coordinates(reduction, wanted)
    if len(form.bounded) == 0:
        spread = 1.0 if form.is_normal or form.df <= 2 else form.df / (form.df - 2)
        return to_x.centre if order == 1 else to_x.noise_cov * spread
    core, power = form.core, vanishing_power(index, order)
    if core.dim == 1 or (core.dim == 2 and index > order):
        # A thin variable goes first, or its variance would be a difference of large terms.
        thin_first = np.argsort((core.upper - core.lower) / core.sd)
        core = core.select(thin_first)
        integral, root = integrate_planar(core, order, index), to_x.loadings[:, thin_first] @ core.root
        if order == 1:
            return to_x.centre + root @ integral.mean
        return root @ integral.cov @ root.T + integral.spread * to_x.noise_cov
    with monitored(0, "moments", None) as monitor:
        value, error = on_threads([lambda: _estimate(core, to_x, order, power, rtol, seed, monitor)])[0]
    if not error <= rtol:
        warn(f"The budget ended with a standard error of {error:.2g} sds, above rtol={rtol:g}. Raise rtol.")
    return value


def find_moments(reduction: Reduction, order: int, rtol: float, seed: Seed) -> Array:
    """The mean (order 1) or the covariance (order 2)."""
    form, dim = reduction.form, reduction.problem.dim
    index = tail_index(form)
    if index > order:
        return _finite_moment(reduction, np.ones(dim, dtype=bool), order, index, rtol, seed)
    recession, loadings = find_recession(form), reduction.loadings
    endless = np.abs(loadings @ recession.span).max(axis=1, initial=0) > 1e-9 * np.abs(loadings).max(axis=1)
    endless &= reduction.moving
    out = np.full((dim,) * order, np.nan)
    if not endless.all():  # bounded coordinates have every moment
        out[np.ix_(*[~endless] * order)] = _finite_moment(reduction, ~endless, order, index, rtol, seed)
    for i in np.flatnonzero(endless):
        if order == 2:
            out[i, i] = np.inf
        elif (up := recession.runs_towards(loadings[i])) != recession.runs_towards(-loadings[i]):
            out[i] = np.inf if up else -np.inf
    if endless.any():
        warn(
            f"With df={reduction.problem.df:g} on this region, only moments of an order below {index:g} "
            f"exist for the unbounded coordinates {np.flatnonzero(endless).tolist()[:10]}. "
            "Their elements are infinite or NaN."
        )
    return out

"""The means and sds of a sparse field, from running sums, so that no draw is stored."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._base.errors import warn
from .._base.types import Array, Seed
from .._problem.sparse import SparseProblem
from .._running.plan import Plan, as_cores, spawn_seeds
from .._samplers import costs
from .._samplers.base import Chain
from .._samplers.driver import run_chains
from .._samplers.field import FieldGibbs
from .._samplers.sparse import tuned

_CHAINS, _BATCHES, _LEAST_BATCH = 4, 8, 16
_BUDGET = 60 * costs.SECOND


def _by_batches(sampler: FieldGibbs, plan: Plan, chains: list[Chain], batch: int) -> tuple[Array, Array]:
    """The means and sds in the sampler's units and order, and each one's worst error in sds."""
    size, count = len(sampler.sites), _CHAINS * _BATCHES
    origin = np.mean([chain.offsets[0, :size] for chain in chains], axis=0)
    totals = np.zeros((5, size))
    for chain in chains:
        chain.state = np.vstack([origin, np.zeros((2, size))])
    for _ in range(_BATCHES):
        run_chains(sampler, replace(plan, draws=1, thin=batch), resume=chains)
        for chain in chains:
            first, second = chain.state[1:] / batch
            for total, term in zip(totals, (first, second, first * first, first * second, second * second)):
                total += term / count
            chain.state[1:] = 0
    first, second, first_first, first_second, second_second = totals
    variance = np.maximum(second - first**2, 1e-300)
    of_mean = first_first - first**2
    of_variance = second_second - second**2 - 4 * first * (first_second - first * second - first * of_mean)
    # The worst of many error estimates overstates the worst error.
    scale = special.chdtri(count - 1, 0.5 / size)
    errors = np.sqrt(
        np.maximum([(of_mean / variance).max(), (of_variance / variance / variance).max() / 4], 0) / scale
    )
    return np.array([origin + first, np.sqrt(variance)]), errors


def field_moments(problem: SparseProblem, rtol: float, seed: Seed) -> tuple[Array, Array]:
    """The rows mean and sd, and their standard errors in sds. A run ends at `rtol` or at its budget."""
    given = problem.statement
    sampler, tau = tuned(problem, np.empty(0, np.intp), _CHAINS * _BATCHES * _LEAST_BATCH)
    batch = max(_LEAST_BATCH, math.ceil(8 * min(tau, 16)))
    plan = Plan(1, 4 * batch, 1, spawn_seeds(seed, _CHAINS), as_cores(None))
    chains, most = run_chains(sampler, plan)[1], _BUDGET / sampler.step_cost / (_CHAINS * _BATCHES)
    batch = max(batch, int(min(most, 0.03 / rtol**2 / (_CHAINS * _BATCHES))))
    batch = int(most) if batch < most < 8 * batch else batch
    for _ in range(3):
        found, errors = _by_batches(sampler, plan, chains, batch)
        if errors.max() <= rtol or 2 * batch > most:
            break
        batch = int(min(most, 1.3 * batch * (errors.max() / rtol) ** 2))
    out = np.array([given.lower, np.zeros(given.dim)])
    out[:, sampler.sites] = found * sampler.units
    out[0, sampler.sites] += given.mu[sampler.sites]
    return out, errors


def reported(problem: SparseProblem, moments: tuple[Array, Array], order: int, rtol: float) -> Array:
    """The means (order 1) or the sds (order 2), with a warning if they are rough or do not exist."""
    given, values, error = problem.statement, moments[0][order - 1].copy(), moments[1][order - 1]
    endless = np.isinf(given.upper - given.lower)
    index = given.df + (~endless).sum()
    if index <= order and endless.any():
        with np.errstate(invalid="ignore"):
            values[endless] = (given.lower + given.upper)[endless] if order == 1 else np.inf
        warn(
            f"With df={given.df:g} on this region, only moments of an order below {index:g} exist for the "
            "unbounded coordinates. Their elements are infinite or NaN."
        )
    elif not error <= rtol:
        doubt = " The chains have not mixed, so it may be larger." if not error <= 0.13 else ""
        warn(f"The budget ended at a standard error of {error:.2g} sds, above rtol={rtol:g}.{doubt}")
    return values

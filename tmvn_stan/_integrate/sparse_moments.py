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
from .._samplers.field_base import FieldSampler
from .._samplers.sparse import Pilot, tuned

_CHAINS, _BATCHES, _LEAST_BATCH = 4, 8, 16
_BUDGET = 50 * costs.SECOND
_MOST_BATCH_SHARE = 0.3  # of a site's variance, in its batches' means; past it they are not independent
_CHANCE_RATIO = special.fdtri(_CHAINS - 1, _CHAINS * (_BATCHES - 1), 0.999)


def moments_pilot(problem: SparseProblem) -> Pilot:
    return tuned(problem, np.empty(0, np.intp), _CHAINS * _BATCHES * _LEAST_BATCH)


def _error(shares: Array, between_chains: Array) -> float:
    """The worst site's standard error.

    The arguments are the variances of the batches' figures and of the chains', relative to the site's own.
    """
    count = _CHAINS * _BATCHES
    # The worst of many error estimates overstates the worst error, unless the sites move as one.
    worst = max(shares.max() / special.chdtri(count - 1, 0.5 / len(shares)), shares.mean() / (count - 1))
    of_chains = between_chains.mean() / (_CHAINS - 1)
    of_batches = (shares.mean() - between_chains.mean()) / (count - _CHAINS)
    if of_chains > _CHANCE_RATIO * of_batches:  # a slow wave, of which each chain has seen one value
        worst = max(worst, 4 * between_chains.max() / (_CHAINS - 1))
    return math.sqrt(max(worst, 0.0))


def _by_batches(sampler: FieldSampler, plan: Plan, chains: list[Chain], batch: int) -> tuple[Array, Array]:
    """The means and sds in the sampler's units and order, and each one's worst error in sds.

    The errors are infinite if the chains have not mixed.
    """
    size = len(sampler.sites)
    origin = np.mean([chain.offsets[0, :size] for chain in chains], axis=0)
    by_chain = np.zeros((_CHAINS, 2, size))
    products = np.zeros((3, size))
    for chain in chains:
        chain.state = np.vstack([origin, np.zeros((2, size))])
    for _ in range(_BATCHES):
        run_chains(sampler, replace(plan, draws=1, thin=batch), resume=chains)
        for chain, own in zip(chains, by_chain):
            first, second = chain.state[1:] / batch
            own += [first / _BATCHES, second / _BATCHES]
            products += np.array([first * first, first * second, second * second]) / (_CHAINS * _BATCHES)
            chain.state[1:] = 0
    first, second = by_chain.mean(axis=0)
    first_first, first_second, second_second = products
    variance = np.maximum(second - first**2, 1e-300)
    of_mean = first_first - first**2
    of_variance = second_second - second**2 - 4 * first * (first_second - first * second - first * of_mean)
    chains_variances = by_chain[:, 1] - 2 * first * by_chain[:, 0]
    mean_error = _error(of_mean / variance, by_chain[:, 0].var(axis=0) / variance)
    sd_error = _error(of_variance / variance / variance / 4, (chains_variances / variance).var(axis=0) / 4)
    has_mixed = (of_mean / variance).max() <= _MOST_BATCH_SHARE
    errors = np.array([mean_error, sd_error]) if has_mixed else np.full(2, math.inf)
    return np.array([origin + first, np.sqrt(variance)]), errors


def field_moments(pilot: Pilot, rtol: float, seed: Seed) -> tuple[Array, Array]:
    """The rows mean and sd, and their standard errors in sds. A run ends at `rtol` or at its budget."""
    sampler = pilot.sampler
    given = sampler.given
    batch = max(_LEAST_BATCH, math.ceil(8 * min(pilot.tau, 16)))
    plan = Plan(1, 4 * batch, 1, spawn_seeds(seed, _CHAINS), as_cores(None))
    _, chains = run_chains(sampler, plan)
    affordable = _BUDGET / sampler.step_cost / (_CHAINS * _BATCHES)
    batch = max(batch, int(min(affordable, 0.03 / rtol**2 / (_CHAINS * _BATCHES))))
    batch = int(affordable) if batch < affordable < 8 * batch else batch
    for _ in range(4):
        found, errors = _by_batches(sampler, plan, chains, batch)
        affordable -= batch
        if errors.max() <= rtol or 2 * batch > affordable:
            break
        growth = max(1.3 * (errors.max() / rtol) ** 2, 2) if errors.max() < math.inf else 8
        batch = int(min(affordable, batch * growth))
    out = np.array([given.lower, np.zeros(given.dim)])
    out[:, sampler.sites] = found * sampler.units
    out[0, sampler.sites] += given.mu[sampler.sites]
    return out, errors


def reported(problem: SparseProblem, moments: tuple[Array, Array], order: int, rtol: float) -> Array:
    """The means (order 1) or the sds (order 2), with a warning if they are rough or do not exist."""
    given, values, error = problem.statement, moments[0][order - 1].copy(), moments[1][order - 1]
    endless = np.isinf(given.upper - given.lower)
    index = given.df + (~endless).sum() + problem.has_fixed_sum
    if index <= order and endless.any():
        with np.errstate(invalid="ignore"):
            values[endless] = (given.lower + given.upper)[endless] if order == 1 else np.inf
        warn(
            f"With df={given.df:g} on this region, only moments of an order below {index:g} exist for the "
            "unbounded coordinates. Their elements are infinite or NaN."
        )
    elif not error < math.inf:
        warn(
            "The chains have not mixed, so the result may be off by an sd or more. "
            "Add a nugget to the kernel, use fewer sites, or pass the precision as a dense matrix."
        )
    elif error > rtol:
        warn(f"The budget ended at a standard error of {error:.2g} sds, above rtol={rtol:g}.")
    return values

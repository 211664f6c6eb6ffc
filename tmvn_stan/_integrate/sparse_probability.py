"""The probability of a sparse box: replicates of sequential Monte Carlo along its factor."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.errors import warn
from .._base.types import Rng, Seed
from .._kernels.boxes.qmc import REPLICATES, pool_replicates
from .._kernels.scalar.mixture import log_mixing_density
from .._kernels.sparse.twisted import Twist
from .._problem.covariance import triangular_root
from .._problem.form import Form
from .._problem.sparse import SparseProblem
from .._results.estimate import Estimate
from .._running.plan import as_cores, generator, spawn_seeds
from .._running.progress import monitored
from .._running.workers import on_threads
from .._samplers import costs
from .estimators import Collapsed
from .exact.chain import chain_of, series_of
from .exact.whole import Whole
from .mixing_proposal import mixing_proposal
from .probability import log_probability_of
from .twisting import Twister

_FEW_BOUNDED, _MOST_ROOT_VALUES = 500, 2**25
_LONGEST_SERIES = 100_000, 10_000  # for the normal, and the Student-t
_LEAST_PARTICLES = 128
_WIDEST_SPREAD = 0.8  # of the replicates' logs; past it their mean rests on too few


def _twists(
    problem: SparseProblem, twister: Twister, rtol: float, rng: Rng
) -> tuple[list[tuple[Twist, float]], float]:
    """Each replicate's tilt and the log weight of its mixing variable; and an error that so few may miss."""
    bounds, df = twister.bounds[:2], problem.statement.df
    setting, twist = twister.tune()
    if math.isinf(df) or not bounds[np.isfinite(bounds)].any():  # a cone's probability ignores the scale
        return [(twist, 0.0)] * REPLICATES, 0.0

    def rough_log_probability(mixing: float) -> float:
        return float(np.logaddexp.reduce(twister.pilot(twister.fit(setting, mixing))))

    grid, shares, doubt = mixing_proposal(rough_log_probability, df, rtol)
    cells = np.sort(rng.choice(len(shares), REPLICATES, p=shares))
    logs, densities = rng.uniform(grid[cells], grid[cells + 1]), shares[cells] / np.diff(grid)[cells]
    return [
        (twister.fit(setting, math.exp(max(t, -300))), log_mixing_density(t, df) - math.log(q))
        for t, q in zip(logs, densities)
    ], doubt / 3


def _by_particles(problem: SparseProblem, rtol: float, max_points: int | None, seed: Seed) -> Estimate:
    first, *rngs = map(generator, spawn_seeds(seed, REPLICATES + 1))
    with monitored(0, "probability", None) as monitor:
        (twister,) = on_threads([partial(Twister, problem, monitor)])
        twists, unseen = on_threads([partial(_twists, problem, twister, rtol, first)])[0]
        affordable = 2 * costs.INTEGRAL_BUDGET / costs.particle(twister.W.shape[0], twister.W.nnz)
        left, count, floor = int((max_points or affordable) / REPLICATES), _LEAST_PARTICLES, 0.0
        for _ in range(40):
            tasks = [partial(twister.estimate, twist, count, rng) for (twist, _), rng in zip(twists, rngs)]
            logs = np.array(on_threads(tasks, as_cores(None))) + [weight for _, weight in twists]
            value, spread = pool_replicates(logs, 1)
            # Stopping favours a spread that is low by chance, so distrust a steep fall from the last one.
            error, sound, left = max(spread, floor), logs.std(ddof=1) <= _WIDEST_SPREAD, left - count
            if (sound and error <= max(rtol, unseen)) or left < 2 * count:
                break
            growth = (
                min(max(1.5 * (error / rtol) ** 2, 2.0 if sound else 4.0), 16.0) if error < math.inf else 16.0
            )
            grown = left if left < 3 * growth * count and growth == 16 else min(left, int(growth * count))
            count, floor = grown // 8 * 8, 0.6 * spread * math.sqrt(count / grown) if sound else 0.0
    if not sound:
        raise Collapsed(
            f"The weights collapsed: with {count * REPLICATES:,} points the replicates' log estimates still "
            f"have an sd of {logs.std(ddof=1):.2g}, so their mean means nothing. Raise max_points."
        )
    error = max(error, unseen)
    if error > rtol:
        warn(
            f"After {count * REPLICATES:,} points the relative error is {error:.2g}, above rtol={rtol:g}. "
            "Raise max_points."
        )
    return Estimate(min(value, 0.0), error, "smc")


def _as_series(problem: SparseProblem, rtol: float) -> Estimate | None:
    """By quadrature, if in some order each variable is tied only to its neighbours."""
    given, precision = problem.statement, problem.precision
    if precision.nnz > 3 * given.dim or given.dim > _LONGEST_SERIES[math.isfinite(given.df)]:
        return None
    order = csgraph.reverse_cuthill_mckee(precision, symmetric_mode=True)
    ordered = precision[order][:, order]
    if sparse.triu(ordered, 2).nnz:
        return None
    weights, innovations, sds = series_of(ordered.diagonal(), ordered.diagonal(1))
    lower = (given.lower - given.mu)[order] / sds
    upper = (given.upper - given.mu)[order] / sds
    chain = chain_of(weights, innovations, lower, upper, 0.0)
    return None if chain is None else Whole([chain], lower, upper, given.df).log_probability(rtol)


def sparse_log_probability(
    problem: SparseProblem, rtol: float, max_points: int | None, seed: Seed
) -> Estimate:
    given = problem.statement
    bounded = np.flatnonzero(np.isfinite(given.lower) | np.isfinite(given.upper))
    if problem.observed.any():
        warn("A region with an equality has probability 0. Densities and moments condition on the equality.")
        return Estimate(-math.inf, 0.0, "exact")
    if len(bounded) == 0:
        return Estimate(0.0, 0.0, "exact")
    if len(bounded) <= _FEW_BOUNDED and len(bounded) * given.dim <= _MOST_ROOT_VALUES:
        root = triangular_root(problem.factor.covariance_root(bounded))
        form = Form.box(given.mu[bounded], root, given.lower[bounded], given.upper[bounded], given.df)
        return log_probability_of(form, rtol, seed, "auto", max_points, tight=True)
    return _as_series(problem, rtol) or _by_particles(problem, rtol, max_points, seed)

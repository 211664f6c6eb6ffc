"""The time of a Stan program's gradient, and its effective draws per processor second."""

from __future__ import annotations

import resource
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tmvn_stan._stan.installation import quiet

from .measure import least_ess, timed_in_turn

Values = dict[str, Any]


def gradient_microseconds(model: Any, data: Values, start: Values, depth: int, **options: Any) -> float:
    """With a tiny step a draw fills its tree, so two depths differ by a known number of gradients."""
    fixed = {"iter_warmup": 0, "iter_sampling": 1, "adapt_engaged": False, "step_size": 1e-8, "inits": start}
    run = partial(model.sample, data, chains=1, seed=1, show_progress=False, **fixed, **options)
    with quiet():
        steps = [int(run(max_treedepth=each).method_variables()["n_leapfrog__"].sum()) for each in (1, depth)]
        short, long = timed_in_turn([partial(run, max_treedepth=each) for each in (1, depth)], 5)
    return 1e6 * (long - short) / (steps[1] - steps[0])


def _processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


class Speed(NamedTuple):
    ess_per_second: float
    gradients: float  # for each draw after the warm-up
    divergences: int


def speed_of(model: Any, data: Values, names: Sequence[str], chains: int = 4, **options: Any) -> Speed:
    """By the least ESS over those variables' free elements. It counts the warm-up."""
    before = _processor_seconds()
    with quiet():
        run = model.sample(data, chains=chains, parallel_chains=2, seed=1, show_progress=False, **options)
    seconds = _processor_seconds() - before
    draws = np.dstack([run.stan_variable(name).reshape(chains, run.num_draws_sampling, -1) for name in names])
    ess = least_ess(draws[..., draws.std(axis=(0, 1)) > 1e-6])
    statistics = run.method_variables()
    return Speed(
        ess / seconds, float(statistics["n_leapfrog__"].mean()), int(statistics["divergent__"].sum())
    )


def ess_per_second(model: Any, data: Values, names: Sequence[str], chains: int = 4, **options: Any) -> float:
    return speed_of(model, data, names, chains, **options).ess_per_second

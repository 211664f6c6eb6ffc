"""Runs the chains of any native sampler: warm-up, thinning, threads and the way back to x."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.types import Array
from .._problem.reduction import Reduction
from .._running.plan import Plan, generator
from .._running.progress import Monitor, monitored
from .._running.workers import on_executor, on_threads
from .base import Chain, Sampler

_BUFFER_VALUES = 2**16
_MOST_EMPTY_SLICES = 3000


class OverBudget(Exception):
    """A pilot chain has cost more than it may."""


@dataclass
class Runner:
    """One chain in progress."""

    sampler: Sampler
    chain: Chain
    monitor: Monitor
    budget: float = math.inf

    def fill(self, out: Array) -> None:
        filled, empty_slices = 0, 0
        block = self._block_rows()
        while filled < len(out):
            count = self.sampler.advance(self.chain, out[filled : filled + block])
            filled += count
            empty_slices = 0 if count else empty_slices + 1
            if empty_slices > _MOST_EMPTY_SLICES:
                raise RuntimeError("No proposal was accepted for about a minute. Use method='auto'.")
            if self.chain.cost > self.budget:
                raise OverBudget
            self.monitor.tick(count)

    def _block_rows(self) -> int:
        return max(32, _BUFFER_VALUES // self.sampler.form.dim)

    def thinned(self, out: Array, thin: int, restore: Callable[[Array], Array]) -> None:
        rows = self._block_rows()
        buffer = np.empty((min(rows, len(out) * thin), self.sampler.form.dim))
        for done in range(0, len(out) * thin, rows):
            steps = buffer[: len(out) * thin - done]
            self.fill(steps)
            kept = steps[(thin - 1 - done) % thin :: thin]
            out[done // thin : done // thin + len(kept)] = restore(kept)

    def last(self, count: int, keep: int) -> Array:
        if count > keep:
            self.thinned(np.empty((1, self.sampler.form.dim)), count - keep, lambda steps: steps)
        kept = np.empty((keep, self.sampler.form.dim))
        self.fill(kept)
        return kept

    def warm_up(self, steps: int) -> None:
        self.sampler.warm_up(self.chain, steps, self.last)
        self.chain.counts.clear()


def _run_chain(
    sampler: Sampler,
    reduction: Reduction,
    sizes: tuple[int, int, int],
    seed: np.random.SeedSequence,
    monitor: Monitor,
    out: Array | None = None,
) -> tuple[Array, Chain]:
    draws, warmup, thin = sizes
    out = np.empty((draws, reduction.problem.dim)) if out is None else out
    runner = Runner(sampler, sampler.start(generator(seed)), monitor)
    runner.warm_up(warmup)
    if thin == 1 and reduction.basis is None:
        runner.fill(out)
    else:
        runner.thinned(out, thin, reduction.restore)
    if not (math.isfinite(out.min()) and math.isfinite(out.max())):
        raise RuntimeError("A draw overflowed double precision. Rescale the problem, or raise a tiny df.")
    return out, runner.chain


def run_chains(sampler: Sampler, reduction: Reduction, plan: Plan) -> tuple[Array, list[Chain]]:
    """Draws as (chain, draw, dim) in the caller's coordinates, and the chains' final states."""
    warmup = 0 if sampler.independent else sampler.default_warmup if plan.warmup is None else plan.warmup
    thin = plan.thin or 1
    steps = warmup + plan.draws * thin
    sampler.check_effort(plan.chains * steps)
    draws = np.empty((plan.chains, plan.draws, reduction.problem.dim))
    run = partial(_run_chain, sampler, reduction, (plan.draws, warmup, thin))
    with monitored(plan.chains * steps, sampler.name, plan.progress) as monitor:
        if plan.executor is None:
            tasks = [partial(run, seed, monitor, out) for seed, out in zip(plan.seeds, draws)]
            return draws, [chain for _, chain in on_threads(tasks, plan.cores)]
        chains = []
        tasks = [partial(run, seed, Monitor()) for seed in plan.seeds]
        for index, (part, chain) in enumerate(on_executor(tasks, plan.executor)):
            draws[index] = part
            chains.append(chain)
            monitor.tick(steps)
        return draws, chains

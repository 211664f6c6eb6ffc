"""Runs the chains of any native sampler: warm-up, thinning, threads and the way back to x."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.types import Array
from .._running.plan import Plan, generator
from .._running.progress import Monitor, monitored
from .._running.workers import on_executor, on_threads
from .base import Chain, Sampler

_BUFFER_VALUES = 2**16
_MOST_EMPTY_SLICES = 3000
Restore = Callable[[Array], Array] | None  # from a sampler's steps to what is kept of them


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
        return max(min(32, 2**22 // self.sampler.width), _BUFFER_VALUES // self.sampler.width, 1)

    def thinned(self, out: Array, thin: int, restore: Restore = None) -> None:
        rows = self._block_rows()
        buffer = np.empty((min(rows, len(out) * thin), self.sampler.width))
        for done in range(0, len(out) * thin, rows):
            steps = buffer[: len(out) * thin - done]
            self.fill(steps)
            kept = steps[(thin - 1 - done) % thin :: thin]
            out[done // thin : done // thin + len(kept)] = kept if restore is None else restore(kept)

    def last(self, count: int, keep: int) -> Array:
        if count > keep:
            self.thinned(np.empty((1, self.sampler.width)), count - keep)
        kept = np.empty((keep, self.sampler.width))
        self.fill(kept)
        return kept

    def warm_up(self, steps: int) -> None:
        self.sampler.warm_up(self.chain, steps, self.last)
        self.chain.counts.clear()


def _run_chain(
    sampler: Sampler,
    restore: Restore,
    sizes: tuple[int, int, int, int],
    start: np.random.SeedSequence | Chain,
    monitor: Monitor,
    out: Array | None = None,
) -> tuple[Array, Chain]:
    draws, width, warmup, thin = sizes
    out = np.empty((draws, width)) if out is None else out
    runner = Runner(sampler, start if isinstance(start, Chain) else sampler.start(generator(start)), monitor)
    if not isinstance(start, Chain):
        runner.warm_up(warmup)
    if thin == 1 and restore is None:
        runner.fill(out)
    else:
        runner.thinned(out, thin, restore)
    if not (math.isfinite(out.min()) and math.isfinite(out.max())):
        raise RuntimeError("A draw overflowed double precision. Rescale the problem, or raise a tiny df.")
    return out, runner.chain


def run_chains(
    sampler: Sampler,
    plan: Plan,
    restore: Restore = None,
    width: int | None = None,
    resume: list[Chain] | None = None,
) -> tuple[Array, list[Chain]]:
    """Draws as (chain, draw, width), and the chains' final states, from which a later call may `resume`."""
    warmup = sampler.default_warmup if plan.warmup is None else plan.warmup
    warmup, thin = 0 if sampler.independent or resume else warmup, plan.thin or 1
    steps, starts = warmup + plan.draws * thin, resume or plan.seeds
    sampler.check_effort(plan.chains * steps)
    draws = np.empty((plan.chains, plan.draws, width or sampler.width))
    run = partial(_run_chain, sampler, restore, (plan.draws, draws.shape[2], warmup, thin))
    with monitored(plan.chains * steps, sampler.name, plan.progress) as monitor:
        if plan.executor is None:
            tasks = [partial(run, start, monitor, out) for start, out in zip(starts, draws)]
            return draws, [chain for _, chain in on_threads(tasks, plan.cores)]
        chains = []
        tasks = [partial(run, start, Monitor()) for start in starts]
        for index, (part, chain) in enumerate(on_executor(tasks, plan.executor)):
            draws[index] = part
            chains.append(chain)
            monitor.tick(steps)
        return draws, chains

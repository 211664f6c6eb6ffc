"""How much to sample, from which seeds, and where."""

from __future__ import annotations

import os
from concurrent import futures
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.inputs import as_count
from .._base.limits import MAX_CHAINS, MAX_STEPS, check_limit, check_output
from .._base.types import Rng, Seed


def spawn_seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    try:
        entropy = np.random.default_rng(seed).integers(2**63, size=4)
    except (TypeError, ValueError) as error:
        raise ValueError(f"seed must be something that numpy.random.default_rng takes ({error}).") from None
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def generator(seed: np.random.SeedSequence | int) -> Rng:
    return np.random.Generator(np.random.SFC64(seed))


def as_cores(cores: int | None) -> int:
    if cores is not None:
        return as_count("cores", cores)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, futures.Executor):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )


@dataclass(frozen=True)
class Plan:
    """How much to sample, and where. One seed a chain."""

    draws: int
    warmup: int | None
    thin: int | None
    seeds: list[np.random.SeedSequence]
    cores: int
    progress: bool | None = None
    executor: futures.Executor | None = None

    @property
    def chains(self) -> int:
        return len(self.seeds)


def make_plan(
    width: int,
    draws: int,
    chains: int,
    seed: Seed,
    *,
    warmup: int | None = None,
    thin: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    executor: futures.Executor | None = None,
) -> Plan:
    """Check a user's settings, for draws of `width` values each."""
    draws, chains = as_count("draws", draws), as_count("chains", chains)
    warmup = None if warmup is None else as_count("warmup", warmup, least=0)
    thin = None if thin is None else as_count("thin", thin)
    check_limit("chains", chains, MAX_CHAINS)
    check_output(chains * draws * width)
    check_limit("warmup + draws * thin", (warmup or 0) + draws * (thin or 1), MAX_STEPS)
    check_executor(executor)
    return Plan(draws, warmup, thin, spawn_seeds(seed, chains), as_cores(cores), progress, executor)

"""Running independent tasks on threads or an executor: seeded, interruptible, with a progress bar."""

from __future__ import annotations

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ._inputs import as_count
from ._limits import MAX_CHAINS, MAX_STEPS, check_limit, check_output
from ._types import Rng, Seed

T = TypeVar("T")


class Stopped(Exception):
    """Ends a task whose caller has given up."""


class Monitor:
    """A task's line to its caller. A task calls `tick` several times a second."""

    def __init__(self, bar: Any = None) -> None:
        self.stopped = False
        self._bar = bar

    def tick(self, done: int = 0) -> None:
        if self.stopped:
            raise Stopped
        if done and self._bar is not None:
            self._bar.update(done)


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


def is_watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def monitored(total: int, label: str, progress: bool | None) -> Iterator[Monitor]:
    """With `progress=None`, a bar appears after a second, in a terminal or a notebook only."""
    bar = None
    if progress or (progress is None and is_watched()):
        from tqdm import tqdm

        bar = tqdm(total=total, desc=label, delay=0 if progress else 1, leave=False, unit_scale=True)
    monitor = Monitor(bar)
    try:
        yield monitor
    finally:
        monitor.stopped = True
        if bar is not None:
            bar.close()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SerialBlas:
    """Holds BLAS to one thread, because its rounding, and so every draw, depends on the thread count."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limiter = _blas().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limiter.restore_original_limits()


serial_blas = _SerialBlas()


def on_threads(tasks: Sequence[Callable[[], T]], cores: int = 1) -> list[T]:
    """Run tasks off the main thread, which stays free to take Ctrl-C whatever a kernel is doing."""
    waiting = list(enumerate(tasks))[::-1]
    finished: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()

    def work() -> None:
        for _ in tasks:
            try:
                index, task = waiting.pop()
            except IndexError:
                return
            try:
                finished.put((index, task(), None))
            except BaseException as error:
                finished.put((index, None, error))

    results: dict[int, T] = {}
    try:
        with serial_blas:
            for _ in range(min(cores, len(tasks))):
                threading.Thread(target=work, daemon=True).start()
            while len(results) < len(tasks):
                try:
                    index, result, error = finished.get(timeout=0.2)
                except queue.Empty:  # on Windows a wait without a timeout ignores Ctrl-C
                    continue
                if error is not None:
                    raise error
                results[index] = result
    finally:
        waiting.clear()
    return [results[index] for index in range(len(tasks))]


def _run_serially(task: Callable[[], T]) -> T:
    with serial_blas:
        return task()


def on_executor(tasks: Sequence[Callable[[], T]], executor: futures.Executor) -> Iterator[T]:
    """The results in order. The tasks must be picklable."""
    pending = [executor.submit(_run_serially, task) for task in tasks][::-1]
    try:
        for _ in tasks:
            yield pending[-1].result()
            pending.pop()
    finally:
        for future in pending:
            future.cancel()

"""Running independent tasks on threads or an executor, so that neither changes the result."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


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

"""Progress bars, and stopping a task whose caller has given up."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._base.terminal import is_watched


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

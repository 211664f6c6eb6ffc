"""A kernel as Python calls it."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numba.core import registry, types
from numba.core.compiler_lock import global_compiler_lock

_LONGEST_WAIT = 120  # seconds


class Entry(registry.CPUDispatcher):
    callee: Any = None  # what other kernels get in its place, if anything

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee or self)

    def compile(self, signature: Any) -> Any:
        """One process at a time, so that the next finds it in the cache and no two write there at once."""
        from filelock import FileLock

        with global_compiler_lock, ExitStack() as held:
            if self.stats.cache_path:
                path = Path(self.stats.cache_path, f"{self.__module__}.{self.__name__}.lock")
                with suppress(OSError, NotImplementedError):  # a time-out, or a file system with no locks
                    held.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
            return super().compile(signature)

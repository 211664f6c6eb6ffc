"""A kernel as Python calls it. This and `linking.py` lean on Numba's private classes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import registry, types
from numba.core.compiler_lock import global_compiler_lock

from .linking import LinkOnlyCompiler

_LONGEST_WAIT = 120  # seconds


def _with_room_for_frames(function: Callable[[Any], Any], argument: Any) -> Any:
    return function(argument)


# CPython keeps frames in small blocks, and maps and unmaps one whenever a call crosses a block's end. Numba's
# deep recursion does that some 400,000 times, for a quarter of its time. A huge frame gets a block to spare.
_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=2**16)


class Entry(registry.CPUDispatcher):
    callee: Any  # what other kernels get in its place

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee)

    def compile(self, signature: Any) -> Any:
        """One process at a time, so that the next finds it in the cache and no two write there at once."""
        from filelock import FileLock

        with global_compiler_lock, ExitStack() as held:
            if self.stats.cache_path:
                path = Path(self.stats.cache_path, f"{self.__module__}.{self.__name__}.lock")
                with suppress(OSError, NotImplementedError):  # a time-out, or a file system with no locks
                    held.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
            return _with_room_for_frames(super().compile, signature)


def make_entry(function: Callable[..., Any], options: dict[str, Any], *, owns_arrays: bool) -> Entry:
    # Counting references to arguments can triple a draw's cost.
    options = options | {"_nrt": owns_arrays, "no_cfunc_wrapper": True}
    entry = Entry(function, targetoptions=options | {"nopython": True})
    entry.callee = numba.njit(pipeline_class=LinkOnlyCompiler, no_cpython_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # no folder is writable
        entry.enable_caching()
    return entry

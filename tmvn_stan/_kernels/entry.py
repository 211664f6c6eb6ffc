"""A kernel as Python calls it. This and `linking.py` lean on Numba's private classes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, registry, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from .linking import LinkOnlyCompiler

_LONGEST_WAIT = 120  # seconds


def _with_room_for_frames(function: Callable[[Any], Any], argument: Any) -> Any:
    return function(argument)


# CPython keeps frames in small blocks, and maps and unmaps one whenever a call crosses a block's end. Numba's
# deep recursion does that some 400,000 times, for a quarter of its time. A huge frame gets a block to spare.
_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=2**16)


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports all that compiling needs. Machine code needs only the allocator."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class Entry(registry.CPUDispatcher):
    """A run imports hundreds of kernels and calls a few, so each makes its callee and cache on demand."""

    _cache: Any

    @cached_property
    def callee(self) -> Any:
        """What other kernels get in its place."""
        jit = numba.jit(pipeline_class=LinkOnlyCompiler, no_cpython_wrapper=True, **self.targetoptions)
        return jit(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee)

    def compile(self, signature: Any) -> Any:
        """One process at a time, so that the next finds it in the cache and no two write there at once."""
        from filelock import FileLock

        with global_compiler_lock, ExitStack() as held:
            if not self.stats.cache_path:
                with suppress(RuntimeError):  # no folder is writable
                    self._cache = _Cache(self.py_func)
            if self.stats.cache_path:
                path = Path(self.stats.cache_path, f"{self.__module__}.{self.__name__}.lock")
                with suppress(OSError, NotImplementedError):  # a time-out, or a file system with no locks
                    held.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
            return _with_room_for_frames(super().compile, signature)


def make_entry(function: Callable[..., Any], options: dict[str, Any], *, owns_arrays: bool) -> Entry:
    # Counting references to arguments can triple a draw's cost.
    return Entry(
        function, targetoptions=options | {"_nrt": owns_arrays, "no_cfunc_wrapper": True, "nopython": True}
    )

"""How kernels are compiled."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.cpu import CPUTargetOptions

F = TypeVar("F", bound=Callable[..., Any])

# Numba's cache notices a change to a function's own file only, not to the kernels that it calls.
_KERNELS_VERSION = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def _compile(function: F, owns_arrays: bool = False, **options: Any) -> F:
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_KERNELS_VERSION:08x}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if hasattr(CPUTargetOptions, "_nrt"):  # counting references to arguments can triple a draw's cost
        options["_nrt"] = owns_arrays
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def kernel(function: F) -> F:
    """Compile with strict floating point, which infinite bounds need. The function may not allocate."""
    return _compile(function)


def allocating(function: F) -> F:
    """For a kernel that makes arrays, or receives new ones from another kernel."""
    return _compile(function, owns_arrays=True)


def inlined(function: F) -> F:
    """For the small functions of inner loops."""
    return _compile(function, forceinline=True)


def vectorised(function: F) -> F:
    """For small loops whose sums may be reordered, so that they use SIMD."""
    return _compile(function, forceinline=True, fastmath={"reassoc", "contract", "nsz"})

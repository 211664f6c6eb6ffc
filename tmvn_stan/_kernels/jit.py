"""How kernels are compiled."""

from __future__ import annotations

import functools
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.cpu import CPUTargetOptions

from .notice import watch_compiling

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent


@functools.cache
def _version(path: Path) -> int:
    """Numba's cache notices a change to a function's own file only, not to the kernels that it calls."""
    source = path.read_bytes()
    found = re.findall(rb"^from \.(?:\._kernels\.?)?(\w*) import (\w*)", source, re.M)
    used = (_KERNELS / f"{(module or name).decode()}.py" for module, name in found)
    return zlib.crc32(source + str([_version(each) for each in used if each.is_file()]).encode())


def _compile(function: F, owns_arrays: bool = False, **options: Any) -> F:
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_version(Path(function.__code__.co_filename)):08x}"
    # A kernel that left these unset would take its first caller's, and be cached so.
    options = {"fastmath": False, "forceinline": False} | options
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


def looping(function: F) -> F:
    """As `vectorised`, for loops so long that a call costs nothing beside them."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


watch_compiling()

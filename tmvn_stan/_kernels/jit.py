"""How kernels are compiled."""

from __future__ import annotations

import functools
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba

from .notice import watch_compiling

# A later Numba may have changed the private classes that `entry.py` uses, so it gets plain njit.
NEWEST_TESTED = (0, 68)
IS_TESTED = numba.version_info.short <= NEWEST_TESTED
if IS_TESTED:
    from .entry import make_entry

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
# Its dots, its module and its names. To parse the files instead would add a tenth of a second to every run.
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _imported_files(path: Path) -> Iterator[Path]:
    """Those that a file's relative imports may name, as a module or as a module of a package."""
    for dots, name, members in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        module = path.parents[len(dots) - 1].joinpath(*name.split("."))
        yield module.with_suffix(".py")
        yield from (module / f"{each}.py" for each in re.findall(r"\w+", members))


@functools.cache
def _version(path: Path) -> int:
    """Numba's cache notices a change to a function's own file only, not to the kernels that it calls."""
    used = [each for each in _imported_files(path) if each.is_relative_to(_KERNELS) and each.is_file()]
    return zlib.crc32(path.read_bytes() + str([_version(each) for each in used]).encode())


def _plain(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def _compile(function: F, owns_arrays: bool = False, **options: Any) -> F:
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_version(Path(function.__code__.co_filename)):08x}"
    # A kernel that left these unset would take its first caller's, and be cached so.
    options = {"fastmath": False, "forceinline": False} | options
    options |= {"nogil": True, "error_model": "numpy"}
    compiled: Any = (
        make_entry(function, options, owns_arrays=owns_arrays) if IS_TESTED else _plain(function, options)
    )
    return compiled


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

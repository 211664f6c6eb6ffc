"""Compiling on a second core: while this process waits for one kernel, another builds those that follow."""

from __future__ import annotations

import atexit
import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from numba.core import event


def _stop(helper: subprocess.Popen[bytes]) -> None:
    helper.kill()  # Numba publishes a cached kernel by renaming, so none is left half written
    helper.wait()


@functools.cache
def _start(module: str) -> None:
    """Once a process. If it fails, the kernels compile when they are needed, as they would have."""
    if not sys.executable or getattr(sys, "frozen", False):
        return
    folders = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(_stop, helper)


class _Starter(event.Listener):
    def __init__(self, module: str) -> None:
        self.module = module

    def on_start(self, compiling: event.Event) -> None:
        _start(self.module)

    def on_end(self, compiling: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead(module: str, cores: int) -> Iterator[None]:
    """Run `module` in another process, but only if something has to be compiled meanwhile."""
    if cores < 2:
        yield
        return
    with event.install_listener("numba:compile", _Starter(module)):
        yield

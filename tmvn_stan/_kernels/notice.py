"""Tells a waiting user that Numba is compiling."""

from __future__ import annotations

import gc
import sys

from numba.core import event

from .._base.terminal import is_watched


class _Compiling(event.Listener):
    """Numba holds one lock around all compiling, so these calls never overlap."""

    def __init__(self) -> None:
        self.said, self.depth, self.collects = False, 0, False

    def _is_ours(self, compiling: event.Event) -> bool:
        return str(compiling.data["dispatcher"].py_func.__module__).startswith("tmvn_stan.")

    def on_start(self, compiling: event.Event) -> None:
        if not self._is_ours(compiling):
            return
        if not self.said and is_watched():
            print(
                "tmvn-stan: compiling for this machine, which later runs will skip.",
                file=sys.stderr,
                flush=True,
            )
        self.said, self.depth = True, self.depth + 1
        if self.depth == 1:  # the collector would spend a tenth of the time on Numba's many small objects
            self.collects = gc.isenabled()
            gc.disable()

    def on_end(self, compiling: event.Event) -> None:
        if self._is_ours(compiling):
            self.depth -= 1
            if self.depth == 0 and self.collects:
                gc.enable()


def watch_compiling() -> None:
    event.register("numba:compile", _Compiling())

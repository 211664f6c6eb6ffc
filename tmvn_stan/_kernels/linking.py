"""Compiling a kernel that other kernels call no further than they need it.

Numba optimises every function and makes its machine code, and then does both again inside each caller. Our
calls are deep, so that is half of all compiling. Here a callee stops at LLVM's intermediate form, and the
kernel that Python calls does the rest once. A loop that needs SIMD is still optimised by itself first: after
one round of passes it stays scalar, and is three times as slow.
"""

from __future__ import annotations

from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary


class _NoMachineCode:
    """Numba's code generator, for a function that it never loads."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only Python objects need one, and a callee has none."""


class _LinkOnlyLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """As for any function with no wrapper for Python."""
        self._ensure_finalized()
        return 0


class _UnoptimisedLibrary(_LinkOnlyLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass


class LinkOnlyCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        kind = _LinkOnlyLibrary if self.state.flags.fastmath else _UnoptimisedLibrary
        self.state.library = kind(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()

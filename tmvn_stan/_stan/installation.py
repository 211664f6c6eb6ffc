"""Finding a CmdStan that CmdStanPy can drive."""

from __future__ import annotations

import logging
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def install_advice(system: str) -> str:
    """`system` is as `os.name`. On Windows the installer brings a compiler only when asked."""
    flag = " --compiler" if system == "nt" else ""
    return (
        f"Install it with CmdStan's official installer, `python -m cmdstanpy.install_cmdstan{flag}`, "
        "or set CMDSTAN to a copy that you have."
    )


INSTALL_ADVICE = install_advice(os.name)


def _find_windows_compiler() -> None:
    """CmdStanPy 1 puts the compiler that it installed on the path of that one process only."""
    from cmdstanpy.utils import cxx_toolchain_path

    if not (os.environ.get("CXX") or shutil.which("g++")):
        with suppress(ValueError):  # make's own error then says what is missing
            cxx_toolchain_path()


def version_of(home: Path) -> tuple[int, ...]:
    """From CmdStan's makefile; (0,) if that names none."""
    found = re.search(r"^CMDSTAN_VERSION\s*:?=\s*(\d+(\.\d+)+)", (home / "makefile").read_text(), re.M)
    return tuple(map(int, found[1].split("."))) if found else (0,)


def find_cmdstan() -> tuple[Path, str]:
    """CmdStan's folder and version. Raises RuntimeError, with the mend, if CmdStanPy can drive none."""
    import cmdstanpy

    try:
        home = Path(cmdstanpy.cmdstan_path())
        version = version_of(home)
    except (ValueError, OSError):
        raise RuntimeError(f"CmdStan was not found. {INSTALL_ADVICE}") from None
    name, least = ".".join(map(str, version)), 32 if cmdstanpy.__version__.startswith("1.") else 37
    if version < (2, least):
        raise RuntimeError(
            f"The CmdStan in {home} has version {name}, but with CmdStanPy {cmdstanpy.__version__} "
            f"it must be 2.{least} or later. {INSTALL_ADVICE}"
        )
    if os.name == "nt":
        _find_windows_compiler()
        return home, name
    for tools in (
        (os.environ.get("MAKE"), "make"),
        (os.environ.get("CXX"), "g++", "clang++", "c++"),
    ):
        if not (tools[0] or any(shutil.which(tool) for tool in tools[1:])):
            raise RuntimeError(f"The CmdStan in {home} needs make and a C++ compiler. Install them.")
    return home, name


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back CmdStanPy's log, whose findings reach the user as errors and warnings instead."""
    logger = logging.getLogger("cmdstanpy")

    def nothing(_: logging.LogRecord) -> bool:
        return False

    logger.addFilter(nothing)
    try:
        yield
    finally:
        logger.removeFilter(nothing)

"""Compiling Stan programs into the user's cache."""

from __future__ import annotations

import copy
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .fast import header_path, header_texts
from .installation import find_cmdstan, quiet
from .snapshot import Snapshot, digest
from .sources import Code, include_path, program_file
from .toolchain import fingerprint

if TYPE_CHECKING:
    from cmdstanpy import CmdStanModel

_EXTENSION = ".exe" if os.name == "nt" else ""
_LOCK_SECONDS = 3600
_WARNINGS, _FALLBACK, _CHECKSUM = "warnings.txt", "fallback.txt", "checksum.txt"
_Path = str | os.PathLike[str]


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("TMVN_STAN_CACHE") or user_cache_path("tmvn-stan")).absolute() / "models"


def _suits_make(path: Path | str) -> bool:
    return bool(re.fullmatch(r"[\w./\\:-]+" if os.name == "nt" else r"[\w./-]+", str(path)))


def _scratch_parent() -> str | None:
    """A temporary folder that make can handle, where the default one has spaces or the like."""
    return None if _suits_make(tempfile.gettempdir()) or os.name == "nt" else "/tmp"


@dataclass(frozen=True)
class _Recipe:
    snapshot: Snapshot
    header: Path | None
    stanc_options: dict[str, Any]
    cpp_options: dict[str, Any]
    fast: bool

    @property
    def options(self) -> dict[str, Any]:
        """A copy, since CmdStanPy changes what it is given."""
        return copy.deepcopy({"stanc_options": self.stanc_options, "cpp_options": self.cpp_options})


def _recipe(
    stan_file: _Path,
    stanc_options: dict[str, Any] | None,
    cpp_options: dict[str, Any] | None,
    header: _Path | None,
    fast: bool = True,
) -> _Recipe:
    program = Path(stan_file).expanduser().absolute()
    if not program.is_file():
        raise ValueError(f"stan_file {program} is not a file.")
    stanc, cpp = dict(stanc_options or {}), dict(cpp_options or {})
    extra = stanc.pop("include-paths", None) or stanc.pop("include_paths", [])
    extra = str(extra).split(",") if isinstance(extra, str | os.PathLike) else extra
    snapshot = Snapshot.of(program, [program.parent, *map(Path, extra), include_path()])

    named = [Path(each).expanduser().resolve() for each in (header, cpp.pop("USER_HEADER", None)) if each]
    if len(set(named)) > 1:
        raise ValueError(f"user_header is {named[0]} but USER_HEADER is {named[1]}. Give one.")
    if named and not named[0].is_file():
        raise ValueError(f"user_header {named[0]} is not a file.")
    if "allow-undefined" in stanc or "allow_undefined" in stanc or snapshot.has_external_functions:
        usual = (Path(os.environ.get("USER_HEADER", "")).absolute(), program.with_name("user_header.hpp"))
        named += [path for path in usual if path.is_file()]
    if named:
        stanc["allow-undefined"] = True
    fast = fast and snapshot.declared() != snapshot
    return _Recipe(snapshot, named[0] if named else None, stanc, cpp, fast)


def _stanc_warnings(recipe: _Recipe, program: Path) -> str:
    """Raises ValueError if stanc refuses the program."""
    flags = [f"--{name}" for name in recipe.stanc_options if name.startswith(("warn", "allow"))]
    stanc = find_cmdstan()[0] / "bin" / f"stanc{_EXTENSION}"
    command = [str(stanc), *flags, "--include-paths=.", "--o=checked.cpp", program.name]
    try:
        done = subprocess.run(command, cwd=program.parent, capture_output=True, text=True, errors="replace")
    except OSError:  # make has yet to fetch stanc
        return ""
    message = recipe.snapshot.in_own_names((done.stdout + done.stderr).strip())
    if done.returncode:
        raise ValueError(f"stanc refused {recipe.snapshot.origins[program.name]}:\n{message}")
    return message


def _stop_compilers(folder: Path) -> None:
    """End what still builds in `folder`. An interrupt of Python alone does not reach it."""
    import psutil

    for make in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder.name in argument for argument in make.cmdline()):
                make.suspend()  # so that it starts no more
                for process in (*make.children(recursive=True), make):
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


def _compile(recipe: _Recipe, folder: Path, includes: Path) -> None:
    """Builds in `folder`. The executable's messages will cite the included files in `includes`."""
    from cmdstanpy import compile_stan_file

    program, options, headers = recipe.snapshot.write(folder), recipe.options, ""
    if recipe.fast:
        recipe.snapshot.declared().write(folder)
        options["stanc_options"]["allow-undefined"] = True
        headers = f'#include "{header_path().as_posix()}"\n'
        if sys.platform == "linux":  # g++ uses CmdStan's precompiled header only if it comes first
            options["cpp_options"]["--eval"] = "CXXFLAGS_PROGRAM+=-include stan/model/model_header.hpp"
    if recipe.header is not None:
        headers += f'#include "{recipe.header.as_posix()}"\n'
    if headers:  # by way of a file whose path make can handle
        options["user_header"] = str(folder / "tmvn_headers.hpp")
        Path(options["user_header"]).write_text(headers, encoding="utf-8")
    (recipe.snapshot.declared() if recipe.fast else recipe.snapshot).write(includes)
    options["stanc_options"]["include-paths"] = [str(includes)]
    try:
        with quiet():
            compile_stan_file(program, **options)
    finally:
        _stop_compilers(folder)


def _checksum(executable: Path) -> str:
    return hashlib.sha256(executable.read_bytes()).hexdigest()


def _is_whole(executable: Path) -> bool:
    """Whether it is there, as it was built. A damaged one is built again."""
    try:
        return _checksum(executable) == executable.with_name(_CHECKSUM).read_text(errors="replace")
    except OSError:
        return False


def _build(recipe: _Recipe, home: Path) -> None:
    """Compile in a scratch folder. The executable arrives last, by a rename, so it is whole or absent."""
    snapshot = recipe.snapshot
    shutil.rmtree(home, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="tmvn_stan_", dir=_scratch_parent()) as name:
        folder = Path(name)
        notes = {_WARNINGS: _stanc_warnings(recipe, snapshot.write(folder))}
        home.mkdir()
        includes = home
        if not _suits_make(home):  # then the files that messages cite stay behind in a folder that does
            includes = Path(tempfile.mkdtemp(prefix="tmvn_stan_", dir=_scratch_parent()))
        try:
            try:
                _compile(recipe, folder, includes)
            except ValueError as error:
                if not recipe.fast:
                    raise
                notes[_FALLBACK] = str(error)
                _compile(replace(recipe, fast=False), folder, includes)
        except BaseException:
            shutil.rmtree(home, ignore_errors=True)
            raise
        snapshot.write(home)
        built = folder / (snapshot.stem + _EXTENSION)
        notes[_CHECKSUM] = _checksum(built)
        for file, text in notes.items():
            (home / file).write_text(text, encoding="utf-8")
        partial = shutil.copy(built, home / "partial.tmp")  # it must be newest
    Path(partial).rename(home / (snapshot.stem + _EXTENSION))


def _executable(recipe: _Recipe) -> Path:
    from filelock import FileLock

    (cmdstan, version), stem = find_cmdstan(), recipe.snapshot.stem
    inputs = [
        recipe.snapshot.files,
        recipe.options,
        version,
        recipe.fast and header_texts(),
        fingerprint(cmdstan, recipe.header, recipe.cpp_options),
    ]
    home = cache_folder() / f"{stem}-{digest(json.dumps(inputs, sort_keys=True, default=str))[:20]}"
    executable = home / (stem + _EXTENSION)
    if not _is_whole(executable):
        try:
            home.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{home}.lock", timeout=_LOCK_SECONDS):
                if not _is_whole(executable):
                    _build(recipe, home)
        except OSError as error:
            raise RuntimeError(
                f"The model cache {home.parent} cannot be used ({error}). "
                "Set TMVN_STAN_CACHE to a writable folder."
            ) from error
    if (home / _FALLBACK).exists():
        warnings.warn(
            "The C++ compiler could not build the library's header, so the program uses pure Stan, which is "
            f"slower. Its messages are in {home / _FALLBACK}.",
            stacklevel=3,
        )
    return executable


def cached_executable(stan_file: _Path) -> Path:
    return _executable(_recipe(stan_file, None, None, None))


def compile_model(
    stan_file: str | os.PathLike[str],
    *,
    stanc_options: dict[str, Any] | None = None,
    cpp_options: dict[str, Any] | None = None,
    user_header: str | os.PathLike[str] | None = None,
    fast: bool = True,
) -> CmdStanModel:
    """Compile a Stan program that may ``#include tmvn.stanfunctions``.

    The executable is cached by all that shapes it, which its comments do not. Nothing is written beside the
    program. stanc's warnings are issued as a ``UserWarning``.

    Parameters
    ----------
    stan_file
        The program's file, or its code. Includes are sought in its folder, in
        ``stanc_options["include-paths"]``, and then in the library's.
    stanc_options, cpp_options
        As for ``cmdstanpy.CmdStanModel``.
    user_header
        The C++ of functions that the program only declares; by default ``user_header.hpp`` beside it.
    fast
        Whether the library's hot functions run as C++ with analytic gradients. ``False`` gives pure Stan,
        and so does a compiler that cannot build them, with a warning. Hessians by autodiff need ``False``.

    Examples
    --------
    >>> program = ts.stan_program("y ~ 1", {"y": [0, 1, 1, 0, 1]})
    >>> fit = ts.compile_model(program.code).sample(program.data, seed=1, show_progress=False)
    >>> fit.stan_variable("beta").shape
    (4000, 1, 1)
    """
    from cmdstanpy import CmdStanModel

    is_code = isinstance(stan_file, str) and "{" in stan_file and not os.path.isfile(stan_file)
    with program_file(Code(str(stan_file)) if is_code else Path(stan_file)) as path:
        recipe = _recipe(path, stanc_options, cpp_options, user_header, fast)
    executable = _executable(recipe)
    if message := executable.with_name(_WARNINGS).read_text(encoding="utf-8"):
        warnings.warn(f"stanc: {message}", stacklevel=2)
    with quiet():
        return CmdStanModel(
            stan_file=str(executable.with_suffix(".stan")), exe_file=str(executable), **recipe.options
        )

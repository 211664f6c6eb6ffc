"""Compiling Stan programs into the user's cache."""

from __future__ import annotations

import copy
import json
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .installation import find_cmdstan, quiet
from .snapshot import Snapshot, digest
from .sources import include_path
from .toolchain import fingerprint

if TYPE_CHECKING:
    from cmdstanpy import CmdStanModel

_EXTENSION = ".exe" if os.name == "nt" else ""
_LOCK_SECONDS = 3600
_WARNINGS = "warnings.txt"
_Path = str | os.PathLike[str]


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("TMVN_STAN_CACHE") or user_cache_path("tmvn-stan")).absolute() / "models"


def _scratch_parent() -> str | None:
    """A temporary folder that make can handle, where the default one has spaces or the like."""
    return None if re.fullmatch(r"[\w./-]+", tempfile.gettempdir()) or os.name == "nt" else "/tmp"


@dataclass(frozen=True)
class _Recipe:
    snapshot: Snapshot
    header: Path | None
    stanc_options: dict[str, Any]
    cpp_options: dict[str, Any]

    @property
    def options(self) -> dict[str, Any]:
        """A copy, since CmdStanPy changes what it is given."""
        return copy.deepcopy({"stanc_options": self.stanc_options, "cpp_options": self.cpp_options})


def _recipe(
    stan_file: _Path,
    stanc_options: dict[str, Any] | None,
    cpp_options: dict[str, Any] | None,
    header: _Path | None,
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
    return _Recipe(snapshot, named[0] if named else None, stanc, cpp)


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


def _build(recipe: _Recipe, home: Path) -> None:
    """Compile in a scratch folder and publish with one rename, so that `home` is whole or absent."""
    from cmdstanpy import compile_stan_file

    staging, snapshot = home.with_name(home.name + "-partial"), recipe.snapshot
    for leftover in (staging, home):
        shutil.rmtree(leftover, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="tmvn_stan_", dir=_scratch_parent()) as name:
        program, options = snapshot.write(Path(name)), recipe.options
        (program.parent / _WARNINGS).write_text(_stanc_warnings(recipe, program), encoding="utf-8")
        if recipe.header is not None:  # by way of a file whose path make can handle
            options["user_header"] = str(program.with_name("tmvn_headers.hpp"))
            Path(options["user_header"]).write_text(
                f'#include "{recipe.header.as_posix()}"\n', encoding="utf-8"
            )
        options["stanc_options"]["include-paths"] = [name]
        with quiet():
            compile_stan_file(program, **options)
        staging.mkdir()
        for file in [*snapshot.files, _WARNINGS, snapshot.stem + _EXTENSION]:  # the executable must be newest
            shutil.copy(program.with_name(file), staging / file)
    staging.rename(home)


def _executable(recipe: _Recipe) -> Path:
    from filelock import FileLock

    (cmdstan, version), stem = find_cmdstan(), recipe.snapshot.stem
    inputs = [
        recipe.snapshot.files,
        recipe.options,
        version,
        fingerprint(cmdstan, recipe.header, recipe.cpp_options),
    ]
    home = cache_folder() / f"{stem}-{digest(json.dumps(inputs, sort_keys=True, default=str))[:20]}"
    executable = home / (stem + _EXTENSION)
    if not executable.exists():
        try:
            home.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{home}.lock", timeout=_LOCK_SECONDS):
                if not executable.exists():
                    _build(recipe, home)
        except OSError as error:
            raise RuntimeError(
                f"The model cache {home.parent} cannot be used ({error}). "
                "Set TMVN_STAN_CACHE to a writable folder."
            ) from error
    return executable


def cached_executable(stan_file: _Path) -> Path:
    return _executable(_recipe(stan_file, None, None, None))


def compile_model(
    stan_file: str | os.PathLike[str],
    *,
    stanc_options: dict[str, Any] | None = None,
    cpp_options: dict[str, Any] | None = None,
    user_header: str | os.PathLike[str] | None = None,
) -> CmdStanModel:
    """Compile a Stan program that may ``#include tmvn.stanfunctions``.

    The executable is cached by all that shapes it. Nothing is written beside the program.
    stanc's warnings are issued as a ``UserWarning``.

    Parameters
    ----------
    stan_file
        The program. Includes are sought in its folder, in ``stanc_options["include-paths"]``,
        and then in the library's.
    stanc_options, cpp_options
        As for ``cmdstanpy.CmdStanModel``.
    user_header
        The C++ of functions that the program only declares; by default ``user_header.hpp`` beside it.
    """
    from cmdstanpy import CmdStanModel

    recipe = _recipe(stan_file, stanc_options, cpp_options, user_header)
    executable = _executable(recipe)
    if message := executable.with_name(_WARNINGS).read_text(encoding="utf-8"):
        warnings.warn(f"stanc: {message}", stacklevel=2)
    with quiet():
        try:
            return CmdStanModel(
                stan_file=str(executable.with_suffix(".stan")), exe_file=str(executable), **recipe.options
            )
        except json.JSONDecodeError:  # an old stanc prints its warnings amid the JSON that CmdStanPy asks for
            return CmdStanModel(exe_file=str(executable))

"""Compiling Stan programs into the user's cache."""

from __future__ import annotations

import copy
import hashlib
import json
import os
import platform
import re
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .installation import find_cmdstan, quiet
from .sources import include_path, rewrite_includes

if TYPE_CHECKING:
    from cmdstanpy import CmdStanModel

_EXTENSION = ".exe" if os.name == "nt" else ""
_LOCK_SECONDS = 3600


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("TMVN_STAN_CACHE") or user_cache_path("tmvn-stan")).absolute() / "models"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _safe_stem(path: Path) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", path.stem)[:60]
    return stem if stem[:1].isalpha() else f"model_{stem}"


def _snapshot(program: Path, folders: list[Path]) -> dict[str, str]:
    """The program and all that it includes, as files for one folder. Line numbers are kept."""
    files = {}

    def keep(path: Path, text: str) -> str:
        name = f"{_safe_stem(path)}_{_digest(text)[:8]}.stanfunctions"
        files[name] = text
        return f"#include {name}"

    main = rewrite_includes(program, folders, keep)
    return files | {f"{_safe_stem(program)}.stan": main}


def _scratch_parent() -> str | None:
    """A temporary folder that make can handle, where the default one has spaces or the like."""
    return None if re.fullmatch(r"[\w./-]+", tempfile.gettempdir()) or os.name == "nt" else "/tmp"


def _build(files: dict[str, str], stem: str, options: dict[str, Any], home: Path) -> None:
    """Compile in a scratch folder and publish with one rename, so that `home` is whole or absent."""
    from cmdstanpy import CmdStanModel

    staging = home.with_name(home.name + "-partial")
    for leftover in (staging, home):
        shutil.rmtree(leftover, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="tmvn_stan_", dir=_scratch_parent()) as name:
        scratch = Path(name)
        for file, text in files.items():
            (scratch / file).write_text(text, encoding="utf-8")
        with quiet():
            CmdStanModel(stan_file=str(scratch / f"{stem}.stan"), **copy.deepcopy(options))
        staging.mkdir()
        for file in [*files, stem + _EXTENSION]:  # the executable last, so that it is the newest
            shutil.copy(scratch / file, staging / file)
    staging.rename(home)


def cached_executable(
    stan_file: str | os.PathLike[str],
    stanc_options: dict[str, Any] | None = None,
    cpp_options: dict[str, Any] | None = None,
) -> tuple[Path, dict[str, Any]]:
    """The executable, which lies beside its sources, and the options that it was built with."""
    from filelock import FileLock

    program = Path(stan_file).expanduser().absolute()
    if not program.is_file():
        raise ValueError(f"stan_file {program} is not a file.")
    stanc_options = dict(stanc_options or {})
    extra = stanc_options.pop("include-paths", None) or stanc_options.pop("include_paths", [])
    extra = str(extra).split(",") if isinstance(extra, str | os.PathLike) else extra
    files = _snapshot(program, [program.parent, *map(Path, extra), include_path()])
    options = {"stanc_options": stanc_options, "cpp_options": dict(cpp_options or {})}

    cmdstan, version = find_cmdstan()
    # An executable links to libraries inside its CmdStan, so the folder belongs in the key.
    settings = [cmdstan / "make" / "local", Path(options["cpp_options"].get("USER_HEADER", ""))]
    inputs = [
        files,
        options,
        version,
        cmdstan,
        platform.machine(),
        [p.read_bytes() for p in settings if p.is_file()],
    ]
    stem = _safe_stem(program)
    home = cache_folder() / f"{stem}-{_digest(json.dumps(inputs, sort_keys=True, default=str))[:20]}"
    executable = home / (stem + _EXTENSION)
    if not executable.exists():
        try:
            home.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{home}.lock", timeout=_LOCK_SECONDS):
                if not executable.exists():
                    _build(files, stem, options, home)
        except OSError as error:
            raise RuntimeError(
                f"The model cache {home.parent} cannot be used ({error}). "
                "Set TMVN_STAN_CACHE to a writable folder."
            ) from error
    return executable, options


def compile_model(
    stan_file: str | os.PathLike[str],
    *,
    stanc_options: dict[str, Any] | None = None,
    cpp_options: dict[str, Any] | None = None,
) -> CmdStanModel:
    """Compile a Stan program that may ``#include tmvn.stanfunctions``.

    The executable is cached by the source and its includes, the options and the CmdStan version.
    Nothing is written beside the program.

    Parameters
    ----------
    stan_file
        The program. Includes are sought in its folder, in ``stanc_options["include-paths"]``,
        and then in the library's.
    stanc_options, cpp_options
        As for ``cmdstanpy.CmdStanModel``.
    """
    from cmdstanpy import CmdStanModel

    executable, options = cached_executable(stan_file, stanc_options, cpp_options)
    with quiet():
        return CmdStanModel(
            stan_file=str(executable.with_suffix(".stan")), exe_file=str(executable), **options
        )

"""Where the Stan files are, and how their includes resolve."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_MAX_INCLUDE_DEPTH = 50
# Comments and strings are matched too, so that a directive inside one is passed over.
_DIRECTIVE = re.compile(
    r'//[^\n]*|/\*.*?\*/|"[^"\n]*"|#include\s+(?:"(?P<quoted>[^"\n]+)"|<(?P<angled>[^>\n]+)>|(?P<bare>\S+))',
    re.DOTALL,
)


def include_path() -> Path:
    """The folder that holds ``tmvn.stanfunctions``, for stanc's include paths.

    Examples
    --------
    >>> import os
    >>> "tmvn.stanfunctions" in os.listdir(ts.include_path())
    True
    """
    package = Path(__file__).resolve().parent.parent
    return package / "stan" if (package / "stan").is_dir() else package.parent / "stan"


@dataclass(frozen=True)
class Code:
    """A program that has no file."""

    text: str


def program_path(name: str | Path) -> Path:
    """One of the package's programs, by name; a path stands for itself."""
    return name if isinstance(name, Path) else include_path() / "programs" / f"{name}.stan"


@contextmanager
def program_file(program: str | Path | Code) -> Iterator[Path]:
    """As `program_path`. Code has a file for as long as the context lasts."""
    if not isinstance(program, Code):
        yield program_path(program)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.stan")
        path.write_text(program.text, encoding="utf-8")
        yield path


def read_source(path: Path) -> str:
    # Stan allows other characters than ASCII in comments and messages only.
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8. Save it as UTF-8.")
    return text


def rewrite_includes(
    path: Path, folders: Sequence[Path], replace: Callable[[Path, str], str], depth: int = 0
) -> str:
    """The file's text, with each directive swapped for `replace(included path, its rewritten text)`."""
    if depth > _MAX_INCLUDE_DEPTH:
        raise ValueError(f"{path.name} includes itself, directly or through other files.")

    def swap(match: re.Match[str]) -> str:
        name = match["quoted"] or match["angled"] or match["bare"]
        if name is None:
            return match[0]
        # stanc joins the name to each folder, even if it starts with a slash.
        places = [
            *(folder / name.lstrip("/") for folder in folders),
            *[Path(name)] * Path(name).is_absolute(),
        ]
        found = next((place for place in places if place.is_file()), None)
        if found is None:
            raise ValueError(f"{path.name} includes {name}, which is in none of {[str(f) for f in folders]}.")
        return replace(found, rewrite_includes(found, folders, replace, depth + 1))

    return _DIRECTIVE.sub(swap, read_source(path))


def inlined_source(path: Path) -> str:
    return rewrite_includes(path, [include_path()], lambda _, text: text)


def stan_source(*, jacobian: bool = False, overloads: bool = False) -> str:
    """The Stan library as one string, to put in a ``functions`` block for RStan, brms or PyStan.

    With ``overloads=True`` it also holds the short forms, such as scalar bounds. With ``jacobian=True``
    it holds those and the ``_jacobian`` form, and needs Stan 2.36 or later.

    Examples
    --------
    >>> functions_block = "functions {" + ts.stan_source() + "}"
    >>> "vector tmvn_transform(" in functions_block
    True
    """
    variant = "_jacobian" if jacobian else "_overloads" if overloads else ""
    return inlined_source(include_path() / f"tmvn{variant}.stanfunctions")

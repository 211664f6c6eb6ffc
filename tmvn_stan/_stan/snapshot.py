"""A program with all that it includes, as files for one folder."""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from .fast import with_declarations
from .sources import include_path, rewrite_includes, stan_source

_COMMENT = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"', re.DOTALL)
_LIBRARY_NAME = re.compile(r"\b(?:tmv[nt]_\w+|make_stuff)\b")
# In the library's own layout, a function starts at the margin and ends there or on its first line.
_DEFINITION = re.compile(
    r"^(?:/\*\*(?:(?!\*/).)*\*/\n)?(?:array\[,?\] )?\w+ (?P<name>\w+)\([^)]*\) \{(?: [^\n]*\}|\n.*?^\})\n+",
    re.M | re.S,
)
_SIGNATURE = re.compile(
    r"(?:\b(?:void|int|real|\w*vector|\w*matrix|complex)|\])\s+(\w+)\s*\([^(){};]*\)\s*([;{])"
)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _safe_stem(path: Path) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", path.stem)[:60]
    return stem if stem[:1].isalpha() else f"model_{stem}"


def without_comments(code: str) -> str:
    """The code with its lines in their places, so that comments do not enter the cache's key."""

    def blank(found: re.Match[str]) -> str:
        return found[0] if found[0].startswith('"') else "\n" * found[0].count("\n") or " "

    return re.sub(r"[ \t]+$", "", _COMMENT.sub(blank, code), flags=re.M)


def _called_names(code: str) -> set[str]:
    """The library's names in it. After a tilde, a name stands for its density and its CDFs."""
    names = set(_LIBRARY_NAME.findall(_COMMENT.sub(" ", code)))
    ends = ("_lpdf", "_lpmf", "_lcdf", "_lccdf")
    sampled = re.findall(r"~\s*(\w+)", _COMMENT.sub(" ", code))
    unnormalised = {re.sub(r"_lu(pdf|pmf)$", r"_l\1", name) for name in names}
    return names | unnormalised | {name + end for name in sampled for end in ends}


def _reachable(library: dict[str, str], callers: Iterable[str]) -> dict[str, str]:
    """The library's files, without the functions that nothing in `callers` leads to."""
    bodies: dict[str, str] = defaultdict(str)
    for text in library.values():
        for found in _DEFINITION.finditer(text):
            bodies[found["name"]] += found[0]
    reached = _called_names("\n".join(callers))
    waiting = list(reached)
    for name in waiting:
        new = _called_names(bodies[name]) - reached
        reached |= new
        waiting += new

    def kept(found: re.Match[str]) -> str:
        return found[0] if found["name"] in reached else ""

    return {name: _DEFINITION.sub(kept, text) for name, text in library.items()}


def self_contained(code: str) -> str:
    """A program that includes the base library, with the functions that it needs written out instead."""
    library = _reachable({"": stan_source()}, [code])[""]
    return re.sub(r"^ *#include tmvn\.stanfunctions\n", lambda _: library, code, count=1, flags=re.M)


@dataclass(frozen=True)
class Snapshot:
    stem: str
    files: dict[str, str]  # the user's keep their line numbers
    origins: dict[str, Path]

    @classmethod
    def of(cls, program: Path, folders: list[Path]) -> Snapshot:
        """The library is cut down to the functions that the program can reach, which builds faster."""
        files, origins, stem = {}, {}, _safe_stem(program)
        library = {}

        def keep(path: Path, text: str) -> str:
            if path.is_relative_to(include_path() / "tmvn"):
                return text
            if path.parent == include_path():
                name = path.name
                library[name] = text
            else:
                name = f"{_safe_stem(path)}_{digest(text)[:8]}.stanfunctions"
                files[name] = text
            origins[name] = path
            return f"#include {name}"

        main = rewrite_includes(program, folders, keep)
        files[f"{stem}.stan"] = without_comments(main)
        return cls(stem, files | _reachable(library, files.values()), origins | {f"{stem}.stan": program})

    def declared(self) -> Snapshot:
        """The same, with the library's hot functions left to C++."""
        return replace(self, files={name: with_declarations(text) for name, text in self.files.items()})

    def write(self, folder: Path) -> Path:
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder / f"{self.stem}.stan"

    def in_own_names(self, message: str) -> str:
        """A compiler's message, pointing at the user's files."""
        names = "|".join(map(re.escape, self.origins))
        return re.sub(
            rf"(?:[^\s']*[/\\])?({names})(?!\w)", lambda found: str(self.origins[found[1]]), message
        )

    @property
    def has_external_functions(self) -> bool:
        found = _SIGNATURE.findall("\n".join(_COMMENT.sub("", text) for text in self.files.values()))
        return bool({name for name, end in found if end == ";"} - {name for name, end in found if end == "{"})

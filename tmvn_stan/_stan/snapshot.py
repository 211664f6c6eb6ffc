"""A program with all that it includes, as files for one folder."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

from .fast import with_declarations
from .sources import rewrite_includes

_COMMENT = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"', re.DOTALL)
_SIGNATURE = re.compile(
    r"(?:\b(?:void|int|real|\w*vector|\w*matrix|complex)|\])\s+(\w+)\s*\([^(){};]*\)\s*([;{])"
)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _safe_stem(path: Path) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", path.stem)[:60]
    return stem if stem[:1].isalpha() else f"model_{stem}"


@dataclass(frozen=True)
class Snapshot:
    stem: str
    files: dict[str, str]  # line numbers are kept
    origins: dict[str, Path]

    @classmethod
    def of(cls, program: Path, folders: list[Path]) -> Snapshot:
        files, origins, stem = {}, {}, _safe_stem(program)

        def keep(path: Path, text: str) -> str:
            name = f"{_safe_stem(path)}_{digest(text)[:8]}.stanfunctions"
            files[name], origins[name] = text, path
            return f"#include {name}"

        main = rewrite_includes(program, folders, keep)
        return cls(stem, files | {f"{stem}.stan": main}, origins | {f"{stem}.stan": program})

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

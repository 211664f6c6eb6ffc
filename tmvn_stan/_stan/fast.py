"""Swapping the library's hot Stan functions for their C++ twins in stan/cpp/."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from .sources import include_path, read_source

_DEFINITION = re.compile(r"^(\w+ \w+\([^)]*\))( \{\n.*?^\})", re.M | re.S)


def header_path() -> Path:
    return include_path() / "cpp" / "tmvn.hpp"


def header_texts() -> list[str]:
    return [path.read_text(encoding="utf-8") for path in sorted(header_path().parent.glob("*.hpp"))]


@cache
def twins() -> dict[str, str]:
    """The Stan body of each function that has a twin, by its signature."""
    files = sorted((include_path() / "tmvn" / "twins").glob("*.stanfunctions"))
    return dict(_DEFINITION.findall("".join(map(read_source, files))))


def with_declarations(source: str) -> str:
    """Drops the bodies of those functions and keeps the line numbers. An edited copy is left as it is."""
    for head, body in twins().items():
        source = source.replace(head + body, head + ";" + "\n" * body.count("\n"))
    return source

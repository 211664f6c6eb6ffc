"""Swapping the library's hot Stan functions for their C++ twins in stan/cpp/."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from .sources import include_path, stan_source

_TWIN = re.compile(r"^(?:auto|int) (tmvn_impl_\w+)\(", re.M)
_NAMESPACE = re.compile(r"^namespace (\w+_namespace) \{", re.M)
# Before 2.32 stanc declares each external function as a template, which only its like can define.
_DECLARATION = r"template\s*<[^;{{}}]*?\b{name}\(([^;{{}}]*)\)\s*;"


def header_path() -> Path:
    return include_path() / "cpp" / "tmvn.hpp"


def header_texts() -> list[str]:
    return [path.read_text(encoding="utf-8") for path in sorted(header_path().parent.glob("*.hpp"))]


@cache
def _definitions() -> dict[str, str]:
    """The Stan text of each function that has a twin."""
    library, found = stan_source(), {}
    for name in _TWIN.findall(header_path().read_text(encoding="utf-8")):
        (found[name],) = re.findall(rf"^\w+ {name}\([^)]*\) \{{\n.*?^\}}", library, re.M | re.S)
    return found


def with_declarations(source: str) -> str:
    """Drops the bodies of those functions and keeps the line numbers. An edited copy is left as it is."""
    for definition in _definitions().values():
        head, _, body = definition.partition(" {\n")
        source = source.replace(definition, head + ";\n" + "\n" * body.count("\n"))
    return source


def header_for(translation: str) -> str:
    """The C++ to put before a model, given stanc's translation of it."""
    forwards, namespace = [], _NAMESPACE.search(translation)
    for name in _definitions():
        declared = re.search(_DECLARATION.format(name=name), translation)
        if declared and not re.search(rf"\b{name}\([^;{{}}]*pstream__\)\s*\{{", translation):
            arguments = ", ".join(re.findall(r"(\w+)\s*(?:,|$)", re.sub(r"<[^<>]*>", "", declared[1])))
            signature = re.sub(r"\s*=\s*nullptr", "", declared[0][:-1])
            forwards.append(f"{signature} {{ return ::{name}({arguments}); }}\n")
    text = f'#include <stan/model/model_header.hpp>\n#include "{header_path().as_posix()}"\n'
    return text + (f"namespace {namespace[1]} {{\n{''.join(forwards)}}}\n" if forwards and namespace else "")

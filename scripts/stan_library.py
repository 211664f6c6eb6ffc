"""Write the Stan library's generated parts, and its entry files for users with no Python."""

from __future__ import annotations

import re
from pathlib import Path

import tmvn_stan as ts
from tmvn_stan._stan.fast import twins

from . import stan_overloads

_NOTE = "// Made from the files of stan/ by `make docs`. Edit those.\n"
_ENTRIES = ("tmvn.stanfunctions", "tmvn_overloads.stanfunctions", "tmvn_jacobian.stanfunctions")


def render_parts() -> dict[Path, str]:
    folder = ts.include_path() / "tmvn"
    return {
        folder / "overloads.stanfunctions": stan_overloads.render(),
        folder / "jacobian_overloads.stanfunctions": stan_overloads.render_jacobians(),
    }


def _beside_the_header(name: str) -> str:
    """An entry file for the include path cpp/. It only declares what the header defines."""
    text = (ts.include_path() / name).read_text(encoding="utf-8")
    shared = re.findall(r"^#include (?!tmvn/twins/).*\n", text, re.M)
    declarations = "".join(f"{head};\n" for head in twins()) if "tmvn/twins/" in text else ""
    return _NOTE + "".join(shared).replace(" tmvn/", " ../tmvn/") + declarations


def render() -> dict[Path, str]:
    folder = ts.include_path()
    entries = {folder / "cpp" / name: _beside_the_header(name) for name in _ENTRIES}
    return entries | {folder / "tmvn_all.stanfunctions": _NOTE + ts.stan_source()}


if __name__ == "__main__":
    for files in (render_parts, render):
        for path, text in files().items():
            path.write_text(text, encoding="utf-8")

"""Write the Stan library's generated parts, and the whole as single files for users with no Python."""

from __future__ import annotations

from pathlib import Path

import tmvn_stan as ts
from tmvn_stan._stan.fast import with_declarations

from . import stan_checks, stan_overloads

_NOTE = "// Made from the files of stan/tmvn/ by `make docs`. Edit those.\n"


def render_parts() -> dict[Path, str]:
    """The checks and the overloads."""
    folder = ts.include_path()
    return {
        folder / "tmvn" / "rejections.stanfunctions": stan_checks.render(),
        folder / "tmvn_overloads.stanfunctions": stan_overloads.render(),
        folder / "tmvn" / "jacobian_overloads.stanfunctions": stan_overloads.render_jacobians(),
    }


def render() -> dict[Path, str]:
    """The whole library, and beside the C++ header the library less what that defines."""
    source, folder = ts.stan_source(), ts.include_path()
    declared = "\n".join(line for line in with_declarations(source).split("\n") if line)
    return {
        folder / "tmvn_all.stanfunctions": _NOTE + source,
        folder / "cpp" / "tmvn.stanfunctions": f"{_NOTE}{declared}\n",
    }


if __name__ == "__main__":
    for files in (render_parts, render):
        for path, text in files().items():
            path.write_text(text, encoding="utf-8")

"""Write the Stan library as single files, for users who have no Python: `make docs`."""

from __future__ import annotations

from pathlib import Path

import tmvn_stan as ts
from tmvn_stan._stan.fast import with_declarations

_NOTE = "// Made from the files of stan/tmvn/ by `make docs`. Edit those.\n"


def render() -> dict[Path, str]:
    """The whole library, and beside the C++ header the library less what that defines."""
    source, folder = ts.stan_source(), ts.include_path()
    declared = "\n".join(line for line in with_declarations(source).split("\n") if line)
    return {
        folder / "tmvn_all.stanfunctions": _NOTE + source,
        folder / "cpp" / "tmvn.stanfunctions": f"{_NOTE}{declared}\n",
    }


if __name__ == "__main__":
    for path, text in render().items():
        path.write_text(text, encoding="utf-8")

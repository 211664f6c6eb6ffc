"""Write docs/stan-reference.md from the library's doc comments: `make docs`."""

from __future__ import annotations

import re
from pathlib import Path

import tmvn_stan as ts

PAGE = Path(__file__).parent.parent / "docs" / "stan-reference.md"
_FUNCTION = re.compile(r"/\*\*\n((?: \*(?!/).*\n)+) \*/\n((?:array\[,?\] )?\w+ (\w+)\([^)]*\)) \{")
_HEAD = """\
# Stan function reference

<!-- Made from the doc comments in stan/ by `make docs`. -->

Put `#include tmvn.stanfunctions` in the `functions` block, once. It needs Stan 2.32 or later.
In its place, `tmvn_overloads.stanfunctions` adds [the short forms](stan-guide.md#short-forms).
`tmvn_jacobian.stanfunctions` adds those and `tmvn_constrain_jacobian`, and needs 2.36.
[The Stan guide](stan-guide.md) shows the functions in programs.

Every function rejects bad sizes, crossed bounds and NaN. The message names the argument and the row, and
Stan's trace gives the call. Names that hold `_impl_` are private, and may change.
"""


def _entry(comment: str, signature: str, name: str) -> str:
    summary, *tags = re.sub(r"^ \* ?", "", comment, flags=re.M).split("\n@")
    rows = ["| Argument | Meaning |", "|---|---|"]
    for tag, first, *words in map(str.split, tags):
        label, words = (f"`{first}`", words) if tag == "param" else ("Result", [first, *words])
        rows.append(f"| {label} | {' '.join(words)} |")
    declaration = " ".join(signature.split())
    return "\n\n".join([f"## {name}", f"```text\n{declaration}\n```", summary.strip(), "\n".join(rows)])


def render() -> str:
    found = _FUNCTION.findall(ts.stan_source(jacobian=True))
    return "\n".join([_HEAD, *(_entry(*each) + "\n" for each in found if "_impl_" not in each[2])])


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")

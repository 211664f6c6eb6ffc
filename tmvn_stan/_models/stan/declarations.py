"""What some lines of a generated program declare."""

from __future__ import annotations

import re

_DECLARATION = re.compile(
    r"(?:array\[(?P<sizes>[^\]]*)\] )?(?P<kind>int|real|vector|row_vector|matrix|\w+_corr|cov_matrix)"
    r"(?:<[^>]*>)?(?:\[[^\]]*\])? (?P<name>\w+)[; ]"
)
_PLAIN_KINDS = {"cholesky_factor_corr": "matrix", "cov_matrix": "matrix"}


def declared_types(lines: list[str]) -> dict[str, str]:
    """The variables that stand outside any braces, with their types as a function's arguments have them."""
    types = {}
    whole = re.sub(r"<offset=[^>]*>", "", "\n".join(lines)).split("\n")
    for found in filter(None, map(_DECLARATION.match, whole)):
        array = "" if found["sizes"] is None else f"array[{',' * found['sizes'].count(',')}] "
        types[found["name"]] = array + _PLAIN_KINDS.get(found["kind"], found["kind"])
    return types

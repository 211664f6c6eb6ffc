"""From the fields that an earlier format stored for a class, to those that it has now."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]
Build = Callable[[str, Fields], Any]  # a stored class, by its name and fields


def _typed_covariates(fields: Fields, build: Build) -> Fields:
    """Up to format 2, covariates were a dictionary, with such keys as "level of school"."""
    by_key = fields["covariates"]
    if not isinstance(by_key, dict):
        return fields
    typed = {key: by_key[key] for key in ("attributes", "offset", "trials", "scale") if key in by_key}
    typed["X"] = by_key["X"] if "X" in by_key else by_key["traits"][:, None]
    for name, start in {
        "levels": "level of ",
        "group_terms": "terms of ",
        "arguments": "arguments of ",
    }.items():
        typed[name] = {key.removeprefix(start): by_key[key] for key in by_key if key.startswith(start)}
    return fields | {"covariates": build("row covariates", typed)}


def _without_is_eta_default(fields: Fields, build: Build) -> Fields:
    """Up to format 2, groups stored a flag that nothing read."""
    return {key: value for key, value in fields.items() if key != "is_eta_default"}


# By the classes' stored names. Each leaves today's fields as they are.
MIGRATIONS: dict[str, Callable[[Fields, Build], Fields]] = {
    "data": _typed_covariates,
    "groups": _without_is_eta_default,
}

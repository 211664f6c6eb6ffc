"""The dataclasses that a saved fit may hold, by the names that its file gives them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

KINDS: dict[str, type] = {}
NOT_STORED = {"stored": False}  # the metadata of a field that a loaded fit takes the default of


def stored_as(name: str) -> Callable[[T], T]:
    """The name and the class's fields become part of the file format; see docs/architecture.md."""

    def register(kind: T) -> T:
        KINDS[name] = kind
        return kind

    return register


@stored_as("stand-in")
@dataclass(frozen=True)
class StandIn:
    """In a loaded fit, a label of a type that a file cannot restore, such as the member of an enum."""

    text: str
    other_names: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return self.text

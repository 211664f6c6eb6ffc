"""What a public call adds to its fit, beside the draws."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..._tables.readers.fitted import FittedTable
from ..._tables.readers.roles import Reading


@dataclass(frozen=True)
class Notes:
    facts: dict[str, Any] = field(default_factory=dict)  # for the report
    info: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those given before sampling
    table: FittedTable | None = None

    @classmethod
    def of(cls, reading: Reading[Any], given: Any, info: dict[str, Any], warnings: list[str]) -> Notes:
        """The notes of a fit to a table. `given` is the table as the user passed it."""
        table = FittedTable.of(reading, given)
        return cls(info=info | {"dropped": table.dropped}, warnings=warnings, table=table)

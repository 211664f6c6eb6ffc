"""What stands behind a fit's draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._base.storable import stored_as
from .._base.types import Array, Seed
from .variables import Groups

_NO_ROWS = "These are draws of a distribution. Only the fit of a model has rows to predict."


class Source:
    def facts(self) -> dict[str, Any]:
        """For the report."""
        raise NotImplementedError

    def shown(self) -> dict[str, Any]:
        """The lines that printing the fit adds."""
        return {}

    def groups(self) -> Groups:
        """ArviZ's, but for the posterior's variables and the pointwise groups."""
        raise NotImplementedError

    def pointwise_groups(self) -> Groups:
        return {}

    def predict(self, new: Any, seed: Seed, given: dict[str, Any], *, conditional: bool) -> Array:
        raise ValueError(_NO_ROWS)

    def log_likelihood(self, new: Any, seed: Seed, given: dict[str, Any]) -> Array:
        raise ValueError(_NO_ROWS)

    def for_storage(self) -> Source:
        """One that answers as this does, and holds only what a file can."""
        return FixedSource(self.facts(), self.groups())


@stored_as("fixed source")
@dataclass(frozen=True)
class FixedSource(Source):
    fixed_facts: dict[str, Any]
    fixed_groups: Groups

    def facts(self) -> dict[str, Any]:
        return self.fixed_facts

    def groups(self) -> Groups:
        return self.fixed_groups

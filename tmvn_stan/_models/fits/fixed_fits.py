"""Fits with no model to ask: a distribution's that was saved, and a Stan run's with another likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._base.storable import stored_as
from ..._results.fit import Fit, FixedSource, Record
from ..._results.variables import Groups, Variable


@stored_as("foreign source")
@dataclass(frozen=True)
class ForeignSource(FixedSource):
    """Of a run whose likelihood differs from the model's."""

    own_pointwise: Groups
    reason: str

    likelihood = "that of the Stan run, which differs from the formula's"
    refusal = (
        "The run's likelihood differs from the model's: {}. So the model cannot predict for it. Compute "
        "what you need in the program's generated quantities."
    )


@stored_as("unchecked source")
@dataclass(frozen=True)
class UncheckedSource(ForeignSource):
    """Of a run whose likelihood may differ from the model's."""

    likelihood = "that of the Stan run, which could not be checked against the formula's"
    refusal = (
        "The run's likelihood could not be checked against the model's: {}. So effects and predictions are "
        "refused. If you know that it is the model's, pass vouch=True to to_fit."
    )


class FixedFit(Fit):
    """Its facts and ArviZ groups were worked out beforehand."""

    def __init__(
        self,
        posterior: dict[str, Variable],
        record: Record,
        source: FixedSource,
        names: list[str] | None = None,
    ) -> None:
        super().__init__(posterior, record, names)
        self._source = source
        self._groups = source.fixed_groups

    def _subject(self) -> dict[str, Any]:
        return self._source.fixed_facts

    def _source_to_store(self) -> FixedSource:
        return self._source


class ForeignFit(FixedFit):
    """It has the run's own pointwise values, and refuses whatever needs the model."""

    _source: ForeignSource

    @property
    def _pointwise(self) -> Groups:
        return self._source.own_pointwise

    def _refusal(self) -> str:
        return self._source.refusal.format(self._source.reason)

    def _shown(self) -> dict[str, Any]:
        return super()._shown() | {"likelihood": self._source.likelihood}

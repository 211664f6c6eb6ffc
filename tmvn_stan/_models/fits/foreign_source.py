"""What stands behind a run whose likelihood is not the model's, or may not be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._base.storable import stored_as
from ..._results.source import FixedSource, Source
from ..._results.variables import Groups


@stored_as("foreign source")
@dataclass(frozen=True)
class ForeignSource(FixedSource):
    """It has the run's own pointwise values, and refuses whatever needs the model."""

    own_pointwise: Groups
    reason: str

    def refusal(self) -> ValueError:
        return ValueError(
            f"The run's likelihood differs from the model's: {self.reason}. So the model cannot predict for "
            "it. Compute what you need in the program's generated quantities."
        )

    def shown(self) -> dict[str, Any]:
        return {"likelihood": "that of the Stan run, which differs from the formula's"}

    def pointwise_groups(self) -> Groups:
        return self.own_pointwise

    def for_storage(self) -> Source:
        return self


@stored_as("unchecked source")
@dataclass(frozen=True)
class UncheckedSource(ForeignSource):
    def refusal(self) -> ValueError:
        return ValueError(
            f"The run's likelihood could not be checked against the model's: {self.reason}. So effects and "
            "predictions are refused. If you know that it is the model's, pass vouch=True to to_fit."
        )

    def shown(self) -> dict[str, Any]:
        return {"likelihood": "that of the Stan run, which could not be checked against the formula's"}

"""The arguments `correlation` and `factors`, and the structure that they ask for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.inputs import as_choice, as_count
from ..._base.limits import MAX_FACTORS, check_limit
from ..._tables.readers.data import Data, Skeleton
from ..._tables.readers.roles import Room
from ..._tables.readers.table_reader import TableReader
from ..parts import Correlation
from ..priors.given import GivenPriors
from .autoregressive import Autoregressive
from .exchangeable import Exchangeable
from .factors import Factors
from .independent import Independent
from .unstructured import Unstructured

_PRIOR_KEYS = {
    "unstructured": ["lkj_eta"],
    "exchangeable": ["rho_eta"],
    "ar1": ["rho_eta"],
    "independent": [],
}
_LOADING_SCALE = 0.7


@dataclass(frozen=True)
class Structure:
    kind: str = "unstructured"
    factors: int = 0

    @classmethod
    def of(cls, correlation: str | None, factors: int | None) -> Structure:
        if factors is None:
            return cls(
                "unstructured" if correlation is None else as_choice("correlation", correlation, _PRIOR_KEYS)
            )
        if correlation is not None:
            raise ValueError(
                "factors= is a correlation structure of its own, so drop correlation= or factors=."
            )
        check_limit("factors", as_count("factors", factors), MAX_FACTORS)
        return cls("factors", int(factors))

    @property
    def argument(self) -> str:
        return f"factors={self.factors}" if self.factors else f"correlation={self.kind!r}"

    @property
    def is_free(self) -> bool:
        return self.kind == "unstructured"

    @property
    def room(self) -> Room:
        return Room(
            many_outcomes=self.kind in ("factors", "independent"),
            many_occasions=not self.is_free,
            needs_order=self.kind == "ar1",
        )

    @property
    def prior_keys(self) -> list[str]:
        return _PRIOR_KEYS.get(self.kind, ["loading_scale"])

    def check(self, reader: TableReader) -> None:
        """Refuses what does not go with it."""
        if self.is_free:
            return
        if reader.groupings:
            raise ValueError(
                f"{self.argument} does not go with grouping terms, such as that of "
                f"{reader.groupings[0].name!r}. Drop one of them."
            )
        if reader.outcomes[0].kind == "binomial":
            raise ValueError(
                f"{self.argument} does not go with a binomial outcome, which has no correlation."
            )
        if reader.occasions and self.factors:
            raise ValueError(
                "factors= does not go with subject= and occasion=. Give each occasion a column, or use "
                "correlation='ar1' or 'exchangeable'."
            )
        if self.kind == "independent":
            return
        if reader.occasions and len(reader.outcomes) > 1:
            raise ValueError(
                f"{self.argument} on a long table does not go with several outcomes or equations. "
                "Fit them one at a time."
            )
        count = len(reader.occasions or reader.outcomes)
        if count <= max(self.factors, 1):
            what = "occasions" if reader.occasions else "outcomes"
            hint = (
                "" if reader.occasions or self.factors else " For a long table, pass subject= and occasion=."
            )
            raise ValueError(
                f"{self.argument} needs {max(self.factors, 1) + 1} {what} or more; got {count}.{hint}"
            )

    def correlation(self, skeleton: Skeleton, data: Data, given: GivenPriors) -> Correlation:
        count = len(skeleton.outcomes)
        if self.kind == "independent":
            return Independent(count)
        if self.kind == "exchangeable":
            eta = given.number("rho_eta", 1.0)
            return Exchangeable(count, eta) if skeleton.times is None else Exchangeable.fitted_to(data, eta)
        if self.kind == "ar1":
            times = np.arange(float(count)) if skeleton.times is None else skeleton.times
            return Autoregressive.fitted_to(times, data, given.number("rho_eta", 1.0))
        if self.kind == "factors":
            relative = tuple(
                key for key in ("beta_scale", "sigma_scale", "cutpoint_scale") if key not in given
            )
            scale = given.number("loading_scale", _LOADING_SCALE)
            return Factors(skeleton.outcomes, self.factors, scale, skeleton.scales.has_sigma, relative)
        return Unstructured(skeleton.outcomes, given.number("lkj_eta", 1.0), "lkj_eta" not in given)


UNSTRUCTURED = Structure()

"""The arguments `correlation` and `factors`, and the structure that they ask for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.inputs import as_choice, as_count
from ..._base.limits import MAX_FACTORED_OUTCOMES, MAX_FACTORS, check_limit
from ..._tables.readers.data import Data, Skeleton
from ..._tables.readers.roles import TableRules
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
    def rules(self) -> TableRules:
        return TableRules(
            many_outcomes=self.kind in ("factors", "independent"),
            many_occasions=not self.is_free,
            needs_order=self.kind == "ar1",
        )

    @property
    def prior_keys(self) -> list[str]:
        return _PRIOR_KEYS.get(self.kind, ["loading_scale"])

    def _check_groups(self, reader: TableReader, data: Data) -> None:
        """Refuse a subject's own effect where the correlation among its visits could stand in for it."""
        if len(reader.occasions) < 2 or self.kind in ("ar1", "independent"):
            return
        for grouping in reader.groupings:
            terms = data.covariates.group_terms[grouping.name]
            is_visit = np.asarray(terms.any(axis=2))
            rows = np.nonzero(is_visit)[0]
            pairs = np.unique(
                np.column_stack([rows, data.covariates.levels[grouping.name][is_visit]]), axis=0
            )
            if not len(pairs) == len(np.unique(pairs[:, 0])) == len(np.unique(pairs[:, 1])):
                continue
            axis = (
                0 if self.is_free else (0, 1)
            )  # any covariance of the occasions, or else only a constant one
            highest = np.where(is_visit[..., None], terms, -np.inf).max(axis=axis)
            lowest = np.where(is_visit[..., None], terms, np.inf).min(axis=axis)
            is_absorbed = (highest <= lowest).reshape(-1, terms.shape[2]).all(axis=0)
            if is_absorbed.any():
                term = grouping.terms[grouping.pairs[is_absorbed.argmax(), 0]]
                raise ValueError(
                    f"The term {term!r} of the group {grouping.name!r} is not identified: its levels are the "
                    f"subjects, and {self.argument} already gives their visits the covariance that it would "
                    "add. Drop the term, or use correlation='ar1' or 'independent'."
                )

    def check(self, reader: TableReader, data: Data) -> None:
        """Refuse a model that is not defined or not identified under this structure."""
        self._check_groups(reader, data)
        if self.is_free or self.kind == "independent":
            return
        if reader.occasions and len(reader.outcomes) > 1 and not self.factors:
            raise ValueError(
                f"{self.argument} is not defined for several outcomes or equations on a long table: it says "
                "how occasions are correlated, but not outcomes. Fit them one at a time, or use factors=."
            )
        if self.factors:
            check_limit("The number of outcomes", data.cells.lower.shape[1], MAX_FACTORED_OUTCOMES)
        count = data.cells.lower.shape[1]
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
            keys = ("beta_scale", "sigma_scale", "cutpoint_scale") if data.occasions == 1 else ()
            relative = tuple(key for key in keys if key not in given)  # occasions share those parameters
            scale = given.number("loading_scale", _LOADING_SCALE)
            return Factors(skeleton.outcomes, self.factors, scale, skeleton.scales.has_sigma, relative)
        return Unstructured(skeleton.outcomes, given.number("lkj_eta", 1.0), "lkj_eta" not in given)


UNSTRUCTURED = Structure()

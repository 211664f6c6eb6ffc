"""What stands behind a fit's draws."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.storable import stored_as
from .._base.types import Array, Seed
from .estimate import Estimate
from .variables import Groups, Variable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Asked(NamedTuple):
    """The options of `Fit.effects` that say which expected values are meant."""

    mean: str = "uncensored"
    levels: str = "fitted"
    units: str = "formula"
    by: Any = None  # a column or a list of them
    contrasts: str = "reference"


class Folding(NamedTuple):
    """The arguments of `Fit.cross_validate`."""

    folds: int
    by: Any
    seed: Seed
    executor: Any
    cores: int | None
    progress: bool | None


class Curves(NamedTuple):
    """Expected values against one covariate."""

    axis: str
    values: Sequence[Any]
    is_discrete: bool
    panels: dict[Hashable, dict[str, Array]]  # by outcome and quantity: the 2.5%, 50% and 97.5% curves
    by: str = ""  # if given, the panels are by quantity, and the lines by its levels


class Map(NamedTuple):
    """Values at some places, in one or two coordinates."""

    axes: list[str]
    places: Array
    sites: Array  # of the data
    layers: dict[str, Array]  # a mean and an sd, or else a chance
    is_chance: bool


class Check(NamedTuple):
    """A statistic of the data, at several points, beside the same of replicated data."""

    kind: str  # density, censored, survival, calibration, bars, rootogram or dependence
    outcome: str
    points: Sequence[Any]  # numbers, or labels
    observed: Array
    replicated: Array  # (replicate, point)

    @property
    def p_value(self) -> float:
        """The share of replicates that lie as far from the others as the data do."""
        pooled = np.vstack([self.observed, self.replicated])
        sds = pooled.std(axis=0)
        scores = (pooled - pooled.mean(axis=0)) / np.maximum(sds, sds.max() / 4 + 1e-300)
        distances = np.square(scores).sum(axis=1)
        return float(np.mean(distances >= distances[0] * (1 - 1e-9)))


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

    def derived(self, name: str) -> Array | None:
        """The draws of a variable that is formed only on demand."""
        return None

    def mean_correlations(self) -> Variable | None:
        """As one draw, where the fit holds no Omega."""
        return None

    def refusal(self) -> ValueError:
        """The error of every call that needs a model's rows."""
        return ValueError("These are draws of a distribution. Only the fit of a model has rows to predict.")

    def predict(self, new: Any, seed: Seed, given: dict[str, Any], *, conditional: bool) -> Array:
        raise self.refusal()

    def log_likelihood(self, new: Any, seed: Seed, given: dict[str, Any]) -> Array:
        raise self.refusal()

    def expected(self, new: Any, asked: Asked) -> xr.DataArray:
        raise self.refusal()

    def effects(self, variables: Any, new: Any, asked: Asked) -> pd.DataFrame:
        raise self.refusal()

    def curves(self, variable: Hashable, new: Any, asked: Asked) -> Curves:
        raise self.refusal()

    def reported_effects(self) -> tuple[pd.DataFrame, str] | None:
        """Those that take little time, with a note on any others."""
        return None

    def level_effects(self, group: Hashable) -> tuple[str, Sequence[Hashable], dict[str, Array]]:
        """The group's name, its levels, and for each term their effects' 2.5%, 50% and 97.5% quantiles."""
        raise self.refusal()

    def group_effects(self, group: Hashable) -> pd.DataFrame:
        raise self.refusal()

    def cross_validate(self, folding: Folding, info: dict[str, Any]) -> Estimate:
        raise self.refusal()

    def predictive_checks(self, seed: Seed) -> list[Check]:
        raise self.refusal()

    def reported_checks(self) -> list[Check]:
        return []

    def map(self, new: Any, asked: Asked, quantity: Any, threshold: Any) -> Map:
        raise self.refusal()

    def impute(self, count: int, seed: Seed) -> list[Any]:
        raise self.refusal()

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

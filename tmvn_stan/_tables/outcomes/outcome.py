"""An outcome of a formula: reading it as cells, and writing values back as the table has them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.inputs import as_choice
from ..._base.storable import stored_as
from ..._base.types import Array
from ..frames.levels import level_codes, level_key
from ..frames.table import listed_rows, without_blanks
from .cells import Cells, binary_cells
from .censoring import Bounds, check_counts
from .kinds import COUNT_KINDS, KINDS, binary_levels, infer_kind, ordinal_levels, warn_if_coded, word
from .recipe import Recipe


def without_function(name: str) -> str:
    """`y`, from `log(y)`."""
    return name.partition("(")[2][:-1].strip()


def _is_censored(lower: Array, upper: Array) -> np.ndarray:
    return (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))


def _common_limits(lower: Array, upper: Array) -> tuple[float, float] | None:
    """If every censored cell lies beyond one of two limits, and every value between them."""
    is_censored = _is_censored(lower, upper)
    floors = set(upper[is_censored & np.isinf(lower)]) or {-math.inf}
    ceilings = set(lower[is_censored & np.isinf(upper)]) or {math.inf}
    values = lower[lower == upper]
    if len(floors) > 1 or len(ceilings) > 1 or np.isfinite(upper - lower)[is_censored].any():
        return None
    limits = float(floors.pop()), float(ceilings.pop())
    return limits if ((limits[0] <= values) & (values <= limits[1])).all() else None


@stored_as("outcome")
@dataclass(frozen=True)
class Outcome:
    name: str
    recipe: Recipe
    kind: str
    levels: tuple[Any, ...] = ()
    spellings: tuple[Any, ...] = ()  # of the levels, as the table has them
    common_limits: tuple[float, float] | None = None  # of censored cells that carry their own

    @classmethod
    def of(cls, name: str, recipe: Recipe, table: pd.DataFrame, kind: str | None) -> Outcome:
        given = recipe.values(table)
        values = without_blanks(given)
        if values.isna().all() and recipe.wrapper != "interval":
            raise ValueError(f"Outcome {name!r} has no data. Drop it.")
        if values.dtype.kind in "mM":
            raise ValueError(
                f"The outcome {name!r} holds dates or durations. Convert it to numbers, such as days."
            )
        is_inferred = kind is None
        if not recipe.wrapper:
            kind = infer_kind(values) if kind is None else as_choice(f"The kind of {name!r}", kind, KINDS)
        outcome = cls(name, recipe, str(kind))
        if kind not in ("continuous", "censored") and recipe.log_base is not None:
            raise ValueError(f"{name} is {kind}, so it has no logarithm.")
        if kind in ("binary", "ordinal"):
            return outcome._with_levels(
                binary_levels(values) if kind == "binary" else ordinal_levels(values), given
            )
        if is_inferred and recipe.log_base is None:
            warn_if_coded(name, values)
        return outcome._with_limits(table, is_asked_for=not is_inferred) if kind == "censored" else outcome

    @property
    def family(self) -> str:
        """Its kind, except that on the logit link it is "logit" or "binomial_logit"."""
        if self.recipe.link != "logit":
            return self.kind
        return "logit" if self.kind == "binary" else "binomial_logit"

    @property
    def name_without_logarithm(self) -> str:
        return self.name if self.recipe.log_base is None else without_function(self.name)

    @property
    def has_scale(self) -> bool:
        """Whether a formula for the sd applies to it."""
        return self.family in ("continuous", "censored", "binary", "ordinal")

    def _with_levels(self, levels: tuple[Any, ...], given: pd.Series) -> Outcome:
        outcome = replace(self, levels=levels)
        cells = given.drop_duplicates()
        spelt = dict(zip(outcome.codes(cells)[::-1], cells.tolist()[::-1]))
        return replace(
            outcome, spellings=tuple(spelt.get(place, level) for place, level in enumerate(levels))
        )

    def _with_limits(self, table: pd.DataFrame, *, is_asked_for: bool) -> Outcome:
        lower, upper = self.recipe.bounds(self.name, table)
        if is_asked_for and not _is_censored(lower, upper).any():
            warn(
                f"No cell of {self.name!r} is censored, so it is fitted as continuous. A plain number "
                "counts as observed unless the formula says otherwise, as in censored(y, lower=0, upper=80)."
            )
        return self if self.recipe.wrapper else replace(self, common_limits=_common_limits(lower, upper))

    def codes(self, values: pd.Series) -> Array:
        """Each cell's level by number, or NaN."""
        values = without_blanks(values)
        places = range(len(self.levels))
        known: dict[Any, int] = {"0": 0, "1": 1} if self.kind == "binary" else {}
        if any(level_key(level) in known for level in self.levels):
            known = {}
        known |= dict(zip(map(word, self.levels), places))
        known |= dict(zip(map(level_key, self.levels), places))
        cells, distinct = pd.factorize(values)
        found = [known.get(level_key(cell), known.get(word(cell), np.nan)) for cell in distinct]
        codes = np.array([*found, np.nan], float)[cells]
        is_open = np.isnan(codes)
        codes[is_open] = np.append(places, np.nan)[level_codes(values[is_open], self.levels)]
        strange = np.isnan(codes) & values.notna().to_numpy()
        if strange.any():
            raise ValueError(
                f"The outcome {self.name!r} has the level {values[strange].tolist()[0]!r} in "
                f"{listed_rows(values, strange)}, which the fit never saw. It knows {list(self.levels)}."
            )
        return codes

    def cells(self, table: pd.DataFrame) -> Cells:
        """Each array has one axis. A table without the column gives missing cells."""
        missing = Cells.missing((len(table),))
        no_level = np.full(len(table), -1)
        if not self.recipe.is_in(table):
            return replace(missing, level=no_level)
        if self.levels:
            codes = self.codes(self.recipe.values(table))
            if self.family == "logit":  # a margin takes its values as observed
                lower, upper = (np.where(np.isnan(codes), end, codes) for end in (-np.inf, np.inf))
                return Cells(lower, upper, no_level)
            if len(self.levels) == 2:
                return replace(binary_cells(codes), level=no_level)
            return replace(missing, level=np.nan_to_num(codes, nan=-1).astype(np.intp))
        lower, upper = self.recipe.bounds(self.name, table)
        if self.kind != "censored" and _is_censored(lower, upper).any():
            rows = listed_rows(table, _is_censored(lower, upper))
            raise ValueError(f"The outcome {self.name!r} is {self.kind}, but is censored in {rows}.")
        if self.kind in COUNT_KINDS:
            check_counts(self.name, np.where(lower == upper, lower, 0), table)
        return Cells(lower, upper, no_level)

    def limits(self, table: pd.DataFrame) -> Bounds:
        """Beyond which each row's value would be recorded as the limit."""
        if self.recipe.has_limits:
            return self.recipe.limits(table)
        common = self.common_limits if self.kind == "censored" else (-math.inf, math.inf)
        if common is None:
            raise ValueError(
                f"The limits of {self.name!r} are not known for every row, so it has no recorded mean. "
                "Give them in the formula, as in censored(y, lower=limit)."
            )
        return np.full(len(table), common[0]), np.full(len(table), common[1])

    def as_typed(self, values: Array) -> np.ndarray:
        """From levels' numbers or latent values to the table's own labels and units. NaN stays."""
        if not self.levels:
            return self.recipe.without_logarithm(values)
        labels = np.array([*self.spellings, None], object)
        return labels[np.nan_to_num(values, nan=-1).astype(np.intp)]

    def __str__(self) -> str:
        mark = " < " if self.kind == "ordinal" else ", "
        details = [f"{key}={each.label}" for key, each in self.recipe.settings.items()] or self.levels
        shown = f" ({mark.join(map(str, details))})" if details else ""
        return self.kind + shown + ", with a logit link" * (self.recipe.link == "logit")

"""The formula for the log of the errors' sd."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..._base.limits import MAX_FORMULA_LENGTH, check_limit
from ..formulas.algebra import Layout
from ..formulas.covariates import Covariates
from ..formulas.syntax import split_at
from ..frames.table import DROP_ADVICE, complete_column
from ..outcomes.outcome import Outcome
from .equation import RightSide
from .slips import warn_of_booleans


def scale_layout(scale: Any, table: pd.DataFrame, reserved: Sequence[Any]) -> Layout | None:
    """Its terms, after an intercept that stands for sigma. None if it has no others."""
    if scale is None:
        return None
    sides = []
    if isinstance(scale, str):
        check_limit("The length of scale", len(scale), MAX_FORMULA_LENGTH)
        sides = split_at(f"sigma {scale}" if scale.lstrip().startswith("~") else scale, "~")
    if not sides or not sides[-1] or sides[:-1] not in ([], ["sigma"]):
        raise ValueError(f"scale must be a formula with no left side, such as '~ sex + age'; got {scale!r}.")
    right = RightSide.of(f"{sides[-1]} + 1", table, reserved)
    if right.offset or right.groups or right.named:
        raise ValueError("scale takes plain terms only, with no offset, group or field.")
    return right.terms if right.terms.expressions else None


def fit_scale(layout: Layout | None, table: pd.DataFrame, outcomes: Sequence[Outcome]) -> Covariates | None:
    if layout is None:
        return None
    for outcome in outcomes:
        if outcome.recipe.is_read_by(layout.columns):
            raise ValueError(f"The outcome {outcome.name!r} cannot also stand in scale.")
    if not any(each.has_scale for each in outcomes):
        raise ValueError(
            "scale is for normal, censored, ordinal and binary probit outcomes, and this model has none. "
            "For counts that vary too much, use negative_binomial()."
        )
    for name in layout.columns:
        complete_column(table, name, DROP_ADVICE)
    covariates, _ = Covariates.fit(layout, table)
    warn_of_booleans(covariates, table)
    return covariates

"""One outcome's coefficients, held to a polytope. They have a chain of their own, and join no sweep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._problem.reduction import Reduction, reduce_problem
from ..._problem.statement import Problem, make_problem
from .coefficients import Coefficients


def _prior_on(term: Coefficients, lower: Any, upper: Any, D: Any) -> Problem:
    loc: Any = term.prior.loc[:, 0]
    if not isinstance(term.covariates, range):
        loc = pd.Series(loc, list(term.covariates))
    return make_problem(loc, L=np.diag(term.prior.scale[:, 0]), lower=lower, upper=upper, D=D)


@stored_as("constrained coefficients")
@dataclass(frozen=True)
class ConstrainedCoefficients(Coefficients):
    """The prior is cut to lower <= D beta <= upper."""

    lower: Array
    upper: Array
    D: Array | None

    @classmethod
    def of(
        cls, free: Coefficients, lower: Any, upper: Any, D: Any
    ) -> tuple[ConstrainedCoefficients, Reduction]:
        """From a user's constraints. Returns the prior in its reduced form too."""
        cut = _prior_on(free, lower, upper, D)
        return cls(
            free.covariates, None, free.columns, free.prior, cut.lower, cut.upper, cut.D
        ), reduce_problem(cut)

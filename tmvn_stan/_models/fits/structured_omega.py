"""The correlation matrix of a structure, which is formed only on demand."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from ..._base.limits import MAX_OUTPUT_VALUES, check_limit
from ..._base.types import Array
from ..._results.variables import Variable
from ..correlations.factors import Factors
from ..correlations.structured import Structured
from ..parameters import Draws, draws_shape, one_draw

_PLOTTED = 200  # of a series' first occasions


def omega_draws(correlation: Structured, draws: Draws) -> Array:
    shape = draws_shape(draws)
    mend = "Its mean is in plot_correlations, and for factors in fit.info['Omega_mean']."
    check_limit(
        "The number of Omega's values", math.prod(shape) * correlation.size**2, MAX_OUTPUT_VALUES, mend
    )
    Omega = np.empty((*shape, correlation.size, correlation.size))
    for index in range(math.prod(shape)):
        Omega[divmod(index, shape[1])] = correlation.matrix(one_draw(draws, index))
    return Omega


def mean_omega(correlation: Structured, draws: Draws, outcomes: Sequence[Hashable]) -> Variable:
    """As one draw."""
    chosen = np.arange(
        correlation.size if isinstance(correlation, Factors) else min(correlation.size, _PLOTTED)
    )
    labels = outcomes[: len(chosen)]
    mean = correlation.mean_block(draws, chosen)
    return Variable(mean[None, None], {"outcome": labels, "other_outcome": labels}, is_correlation=True)

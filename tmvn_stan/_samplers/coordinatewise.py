"""The full conditionals, which the samplers that move along the axes share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._problem.form import Form


class Conditionals(NamedTuple):
    """Given the others, variable i has the mean regression[i] @ offsets, and sd[i]."""

    regression: Array
    sd: Array
    rates: Array  # rates[i, j]: the change in wall j's offset per unit of variable i; empty on a box


def full_conditionals(form: Form) -> Conditionals:
    regression = form.whitener.T @ form.whitener
    variance = 1 / np.diag(regression)
    regression *= -variance[:, None]
    np.fill_diagonal(regression, 0)
    rates = np.empty((0, 0)) if form.is_box else np.hstack([np.zeros_like(regression), form.cuts.T])
    return Conditionals(regression, np.sqrt(variance), np.ascontiguousarray(rates))

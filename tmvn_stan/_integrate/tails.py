"""How heavy the tails of a truncated Student-t are."""

from __future__ import annotations

import math

from .._problem.form import Form
from .._problem.polytope import find_recession


def tail_index(form: Form) -> float:
    """The order from which moments are infinite: df, plus one for each direction in which the region ends."""
    return math.inf if form.is_normal else form.df + form.dim - find_recession(form).span.shape[1]


def vanishing_power(index: float, order: int) -> float:
    """The power of a small mixing variable in the integrand of a moment that exists."""
    return index - order if index > order else index

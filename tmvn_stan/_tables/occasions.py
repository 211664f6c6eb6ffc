"""When a long table's occasions were."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._base.errors import warn
from .._base.types import Array
from .._problem.describe import listed
from .levels import levels_of, warn_of_lookalikes

_DAY = pd.Timedelta(days=1)
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _time(occasion: Hashable) -> float:
    """NaN for a label that says none."""
    if isinstance(occasion, str) and _ISO_DATE.fullmatch(occasion):
        occasion = pd.Period(occasion) if len(occasion) == len("2000-01") else pd.Timestamp(occasion)
    if isinstance(occasion, numbers.Real) or (isinstance(occasion, str) and _NUMBER.fullmatch(occasion)):
        return float(occasion)
    if isinstance(occasion, pd.Period):
        return float(occasion.ordinal)
    if isinstance(occasion, datetime.timedelta):
        return pd.Timedelta(occasion) / _DAY
    if isinstance(occasion, datetime.date):
        moment = pd.Timestamp(occasion)
        return (moment - pd.Timestamp(0, tz=moment.tz)) / _DAY
    return np.nan


def are_timed(occasions: Sequence[Hashable]) -> bool:
    return bool(np.isfinite([_time(each) for each in occasions]).all())


def times_of(occasions: Sequence[Hashable]) -> Array:
    """Numbers as they are, and dates and durations in days. Other labels are one apart, in their order."""
    if not are_timed(occasions):
        return np.arange(float(len(occasions)))
    return np.array([_time(each) for each in occasions])


def in_time_order(occasions: Sequence[Hashable]) -> tuple[Hashable, ...]:
    times = times_of(occasions)
    order = np.argsort(times, kind="stable")
    ties = np.flatnonzero(np.diff(times[order]) == 0)
    if len(ties):
        one, other = (occasions[place] for place in order[ties[0] : ties[0] + 2])
        raise ValueError(f"The occasions {one!r} and {other!r} are the same time. Spell them alike.")
    return tuple(occasions[place] for place in order)


def _natural_key(label: Hashable) -> list[tuple[int, str]]:
    """So that week 2 comes before week 10."""
    return [(int(run), "") if run.isdecimal() else (-1, run) for run in re.split(r"(\d{1,18})", str(label))]


def series_occasions(values: pd.Series, *, needs_order: bool) -> tuple[Hashable, ...]:
    """A column's occasions, in the order of time."""
    occasions = levels_of(values)
    warn_of_lookalikes(f"The column {values.name!r}", occasions)
    is_ordered = values.dtype == "category" and values.cat.ordered
    if needs_order and not (is_ordered or are_timed(occasions)):
        occasions.sort(key=_natural_key)
        if len(occasions) > 2:
            warn(
                f"The occasions in {values.name!r} are no numbers or dates, so ar1 takes them as evenly "
                f"spaced, in the order {listed(occasions)}. Make them numbers, or an ordered categorical."
            )
    return in_time_order(occasions)

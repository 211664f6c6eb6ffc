"""When a long table's occasions were."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array
from ..._problem.describe import listed
from .levels import level_codes, levels_of, warn_of_lookalikes

_DAY = pd.Timedelta(days=1)
_MEAN_MONTH = 365.2425 / 12  # in days
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _parsed(occasion: Hashable) -> Hashable:
    """A date in any type as a Timestamp, and a month in text as a Period."""
    if isinstance(occasion, str) and _ISO_DATE.fullmatch(occasion):
        return pd.Period(occasion) if len(occasion) == len("2000-01") else pd.Timestamp(occasion)
    return pd.Timestamp(occasion) if isinstance(occasion, datetime.date | np.datetime64) else occasion


def _elapsed(occasion: Hashable) -> float:
    """A number as it is, and a date or a duration in days. NaN for a label that says no time."""
    if isinstance(occasion, numbers.Real) or (isinstance(occasion, str) and _NUMBER.fullmatch(occasion)):
        return float(occasion)
    if isinstance(occasion, pd.Period):
        return float(occasion.ordinal)
    if isinstance(occasion, datetime.timedelta):
        return pd.Timedelta(occasion) / _DAY
    if isinstance(occasion, pd.Timestamp):
        return (occasion - pd.Timestamp(0, tz=occasion.tz)) / _DAY
    return np.nan


def _calendar_of(dates: Sequence[pd.Timestamp]) -> str:
    """The way of counting under which regular dates are evenly spaced."""
    times_of_day = {each.time() for each in dates}
    if len(times_of_day) > 1:
        in_utc = {round(_elapsed(each) % 1, 8) for each in dates}
        is_hourly = len({each.tz_localize(None) for each in dates}) < len(dates)  # in an hour that repeats
        return "days" if len(times_of_day) < len(in_utc) and not is_hourly else "elapsed"
    if all(each.is_month_end for each in dates):
        return "month ends"
    return "months" if len({each.day for each in dates}) == 1 else "days"


@stored_as("clock")
@dataclass(frozen=True)
class Clock:
    """Turns occasions' labels into times."""

    calendar: str = "elapsed"  # how dates are counted; or else "days", "months" or "month ends"
    steps: tuple[Hashable, ...] = ()  # if given, these labels are one apart

    @classmethod
    def of(cls, values: pd.Series) -> Clock:
        """The clock of a table's column of occasions."""
        parsed = [_parsed(each) for each in levels_of(values)]
        is_ordered = values.dtype == "category" and values.cat.ordered
        if is_ordered and not (np.diff([_elapsed(each) for each in parsed], prepend=-np.inf) > 0).all():
            return cls(steps=tuple(levels_of(values, unused=True)))
        if all(isinstance(each, pd.Timestamp) for each in parsed):
            return cls(_calendar_of(parsed))
        return cls()

    def _time(self, occasion: Any) -> float:
        if self.calendar == "elapsed" or not isinstance(occasion, pd.Timestamp):
            return _elapsed(occasion)
        days = _elapsed(occasion.tz_localize(None))
        if self.calendar == "days":
            return days
        length = occasion.days_in_month if self.calendar == "month ends" else 31
        within = (occasion.day + days % 1 / 2) / length
        return _MEAN_MONTH * (12 * occasion.year + occasion.month + within)

    def _known_times(self, occasions: Sequence[Hashable]) -> Array:
        if not self.steps:
            return np.array([self._time(_parsed(each)) for each in occasions])
        codes = level_codes(pd.Series(occasions, dtype=object), self.steps)
        return np.where(codes >= 0, codes, np.nan)

    def can_time(self, occasions: Sequence[Hashable]) -> bool:
        return bool(np.isfinite(self._known_times(occasions)).all())

    def times(self, occasions: Sequence[Hashable]) -> Array:
        """Each occasion's time. If one has none, they are taken as one apart, in their order."""
        times = self._known_times(occasions)
        return times if np.isfinite(times).all() else np.arange(float(len(occasions)))

    def in_order(self, occasions: Sequence[Hashable]) -> tuple[Hashable, ...]:
        times = self.times(occasions)
        order = np.argsort(times, kind="stable")
        ties = np.flatnonzero(np.diff(times[order]) == 0)
        if len(ties):
            one, other = (occasions[place] for place in order[ties[0] : ties[0] + 2])
            raise ValueError(f"The occasions {one!r} and {other!r} are the same time. Spell them alike.")
        return tuple(occasions[place] for place in order)


def _natural_key(label: Hashable) -> list[tuple[int, str]]:
    """So that week 2 comes before week 10."""
    return [(int(run), "") if run.isdecimal() else (-1, run) for run in re.split(r"(\d{1,18})", str(label))]


def series_occasions(values: pd.Series, clock: Clock, *, needs_order: bool) -> tuple[Hashable, ...]:
    """A column's occasions, in the order of time."""
    occasions = levels_of(values)
    warn_of_lookalikes(f"The column {values.name!r}", occasions)
    if needs_order and not clock.can_time(occasions):
        occasions.sort(key=_natural_key)
        if len(occasions) > 2:
            warn(
                f"The occasions in {values.name!r} are no numbers or dates, so ar1 takes them as evenly "
                f"spaced, in the order {listed(occasions)}. Make them numbers, or an ordered categorical."
            )
    return clock.in_order(occasions)

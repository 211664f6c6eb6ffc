"""What `censored`, `interval`, `binomial` and the counts do to an outcome's cells."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_COUNT
from ..._base.types import Array
from ..formulas.computed import Computed
from ..frames.table import listed_rows

Settings = Mapping[str, Computed]  # a wrapper's arguments after the first, by their names
Bounds = tuple[Array, Array]


def refuse_rows(table: pd.DataFrame, is_wrong: np.ndarray, fault: str, mend: str = "") -> None:
    if is_wrong.any():
        raise ValueError(f"{fault} in {listed_rows(table, is_wrong)}. {mend}".rstrip())


def limits_of(settings: Settings, table: pd.DataFrame) -> Bounds:
    """Infinite where a row has none."""
    limits = []
    for name, none in (("lower", -np.inf), ("upper", np.inf)):
        limit = settings[name].numbers(table) if name in settings else np.full(len(table), np.nan)
        limits.append(np.where(np.isnan(limit), none, limit))
    refuse_rows(table, limits[0] >= limits[1], "The lower limit is not below the upper")
    return limits[0], limits[1]


def _as_recorded(limit: Array, values: Array) -> Array:
    """A limit of 0.1 is another number in a column that came as float32."""
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all()
        return limit.astype(np.float32).astype(float) if is_single else limit


def _flags(settings: Settings, name: str, table: pd.DataFrame, is_known: np.ndarray) -> np.ndarray:
    if name not in settings:
        return np.zeros(len(table), bool)
    condition = settings[name]
    values = condition.values(table)
    if not set(values.dropna().unique()) <= {0, 1}:
        raise ValueError(
            f"{name}= takes a condition, such as status == 1 or flag == '<'; got {condition.label}."
        )
    flags = values.to_numpy(float, na_value=np.nan)
    refuse_rows(table, np.isnan(flags) & is_known, f"{name}={condition.label} is missing", "Fill it in.")
    return flags == 1


def censored(bounds: Bounds, settings: Settings, table: pd.DataFrame) -> Bounds:
    """A value on or past a limit is censored there. A flagged one is censored at itself."""
    lower, upper = bounds
    is_value = lower == upper
    floor, ceiling = limits_of(settings, table)
    is_below = _flags(settings, "below", table, is_value)
    is_above = _flags(settings, "above", table, is_value)
    refuse_rows(table, is_below & is_above, "A value is flagged as both below and above")
    values = lower[is_value]
    is_low = np.isfinite(floor) & (upper <= np.maximum(floor, _as_recorded(floor, values))) & ~is_above
    is_high = np.isfinite(ceiling) & (lower >= np.minimum(ceiling, _as_recorded(ceiling, values))) & ~is_below
    is_blank = np.isinf(lower) & np.isinf(upper)
    is_low |= is_below & is_blank & np.isfinite(floor)
    is_high |= is_above & is_blank & np.isfinite(ceiling)
    is_lost = (is_below | is_above) & is_blank & ~is_low & ~is_high
    if is_lost.any():
        warn(
            f"A cell is flagged as censored but has no value in {listed_rows(table, is_lost)}, so it counts "
            "as missing. Put its limit in the cell, or name the column of limits as lower= or upper=."
        )
    lower = np.select([is_low | (is_below & is_value), is_high], [-np.inf, ceiling], lower)
    upper = np.select([is_high | (is_above & is_value), is_low], [np.inf, floor], upper)
    return lower, upper


def between(low: Array, settings: Settings, table: pd.DataFrame) -> Bounds:
    """A missing end is open."""
    high = settings["high"].numbers(table)
    refuse_rows(table, low > high, "The interval's low end is above its high end")
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def logarithms(bounds: Bounds, name: str, table: pd.DataFrame) -> Bounds:
    lower, upper = bounds
    refuse_rows(
        table,
        (upper <= 0) | (np.isfinite(lower) & (lower < 0)),
        f"{name} needs positive values and limits, but has others",
        "Censor a zero at a limit above 0, or leave it missing.",
    )
    with np.errstate(divide="ignore"):
        return np.log(lower.clip(0)), np.log(upper)


def check_counts(name: str, counts: Array, table: pd.DataFrame) -> None:
    refuse_rows(table, counts < 0, f"The count {name!r} is negative", "Leave an unknown count missing.")
    mend = "For a rate, give the count itself, and add offset(log(exposure)) to the formula."
    refuse_rows(table, counts % 1 != 0, f"The count {name!r} is not a whole number", mend)
    mend = "Fit its logarithm as continuous."
    refuse_rows(table, counts > MAX_COUNT, f"The count {name!r} is past the limit of {MAX_COUNT:,}", mend)


def trials_of(cases: Array, settings: Settings, table: pd.DataFrame) -> Array:
    """Checked beside the cases, which are NaN where unknown. 0 where the trials are too."""
    trials = settings["trials"].numbers(table)
    is_known = ~np.isnan(cases)
    refuse_rows(table, is_known & np.isnan(trials), "The trials are missing, but not the cases,")
    for name, counts in (("cases", cases), ("trials", trials)):
        whole = np.nan_to_num(counts, posinf=-1)
        refuse_rows(table, (whole < 0) | (whole % 1 != 0), f"The {name} are not a count, from 0 up,")
    refuse_rows(table, cases > trials, "There are more cases than trials")
    return np.nan_to_num(trials)

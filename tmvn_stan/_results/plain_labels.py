"""A label of any type as plain data, and back."""

from __future__ import annotations

import datetime
import enum
import re
import uuid
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .._base.storable import StandIn

# Labels that their own text restores. A subclass comes before its base.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "timedelta": (pd.Timedelta, pd.Timedelta),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "fraction": (Fraction, Fraction),
    "complex": (complex, complex),
    "uuid": (uuid.UUID, uuid.UUID),
    "float": (float, float),
}
# pandas renamed these frequencies in 2.2, and refuses the old names that a file may hold.
_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def modern_frequency(code: str) -> str:
    return re.sub(r"^(\d*)([AHTSLUN])(?=-|$)", lambda found: found[1] + _FREQUENCIES[found[2]], code)


def plain_label(value: Any) -> tuple[str, Any] | None:
    """The name of its type in the file, and its content. None if the file has no such type."""
    if value is pd.NaT or value is pd.NA:
        return "float", "nan"
    if isinstance(value, pd.Timestamp):
        zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None)
        # pandas cannot read an offset that has seconds, as a zone's old ones may.
        return "timestamp", [(value if zone is None else value.tz_convert("UTC")).isoformat(), zone]
    if isinstance(value, pd.Period):
        return "numbered period", [value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, np.datetime64 | np.timedelta64):
        return "numpy time", [int(value.astype(np.int64)), value.dtype.str]
    if isinstance(value, bytes):
        return "bytes", value.hex()
    if isinstance(value, frozenset):
        return "set", list(value)
    if isinstance(value, float):
        value = float(value)  # a subclass may print otherwise
    for name, (kind, _) in _FROM_TEXT.items():
        if isinstance(value, kind):
            return name, str(value)
    if isinstance(value, datetime.timedelta):
        return "duration", [value.days, value.seconds, value.microseconds]
    return None


def stand_in(value: Any) -> Any:
    """What a label becomes if the file has no type for it."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int):
        return int(value)
    return StandIn(str(value), (value.value, value.name) if isinstance(value, enum.Enum) else ())


def label_from(kind: str, content: Any) -> Any:
    match kind, content:
        case "timestamp", [text, zone]:
            return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)
        case "period", [text, frequency]:
            return pd.Period(text, modern_frequency(frequency))
        case "numbered period", [ordinal, frequency]:
            return pd.Period(ordinal=ordinal, freq=modern_frequency(frequency))
        case "interval", _:
            return pd.Interval(*content)
        case "numpy time", [number, dtype] if np.dtype(dtype).kind in "mM":
            return np.int64(number).astype(dtype)
        case "bytes", _:
            return bytes.fromhex(content)
        case "set", _:
            return frozenset(content)
        case "duration", _:
            return datetime.timedelta(*content)
    return _FROM_TEXT[kind][1](content)

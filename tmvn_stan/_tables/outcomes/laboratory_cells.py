"""Reading one laboratory cell, such as `<5`, `ND (0.5)` or `1.2 J`."""

from __future__ import annotations

import math
import numbers
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..frames.levels import plain_forms

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_SIMPLE_UNIT = r"%|‰|pp[mbtq]v?|[kmμunp]?(?:g|l|m|mol|bq|ci|s)|cm|ntu|iu|cfu|mpn|copies|°[cf]"
_UNIT = rf"(?: ?(?P<unit>(?:[^\W\d_]+|#) ?/ ?[\w.^/]+(?: ?ml)?|{_SIMPLE_UNIT}))?"
_UNDETECTED = (
    r"(?:n\.? ?d\.?|non-? ?detect(?:ed)?|not detected|undetected|b\.?d\.?l\.?|bl[dq]|bql|blo[dq]"
    r"|(?:< ?|below )(?:l?lo[dqr]|m?dl|m?rl|pql|detection(?: limit)?))"
)
_BARE = re.compile(_UNDETECTED)
_WITH_LIMIT = re.compile(
    rf"{_UNDETECTED} ?(?P<open>[(\[])? ?(?:<=?|@|at)? ?(?P<value>{_NUMBER}){_UNIT} ?(?(open)[)\]])"
)
_FLAG = r"(?: ?\(?(?P<{}>uj|u|j[+-]?|nd)(?![\w/])\)?)?"
_LIMIT = re.compile(
    rf"(?P<side>[<>]=?|=[<>]|=|) ?(?P<value>{_NUMBER})(?P<plus> ?\+)?"
    rf"{_FLAG.format('flag')}{_UNIT}{_FLAG.format('late')}"
)
_INTERVAL = re.compile(rf"({_NUMBER}) ?(?:to|-) ?({_NUMBER}){_UNIT}")
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "n.a",
    "n. a.",
    "<na>",
    "nan",
    "null",
    "none",
    "missing",
    ".",
    "-",
    "--",
}
_SIGNS = str.maketrans(
    {
        "≤": "<=",
        "⩽": "<=",
        "≥": ">=",
        "⩾": ">=",
        "−": "-",
        "–": "-",
        "—": "-",
        "’": "'",
        "\ufeff": "",
        "\u200b": "",
    }
)
_LONGEST_CELL = 100


class Reading(NamedTuple):
    low: float
    high: float  # NaN for a non-detect that states no limit
    unit: str = ""


def _plain(cell: Any) -> str:
    text = plain_forms(str(cell).translate(_SIGNS))
    return " ".join(text.lower().split())


def _with_decimal_point(text: str, decimal: str, thousands: str | None) -> str:
    if thousands:
        grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}(?:{re.escape(thousands)}\d{{3}})+(?!\d)"
        text = re.sub(grouped, lambda found: found[0].replace(thousands, ""), text)
    if re.search(r"\d,|,\d" if decimal == "." else r"\d\.|\.\d", text):
        raise ValueError(f"The decimal mark is taken to be {decimal!r}: set decimal=, or thousands=.")
    return text.replace(decimal, ".")


def _unit(found: re.Match[str]) -> str:
    return re.sub(r"^(?:u|mc)(?=[a-z])", "μ", found["unit"] or "").replace(" ", "").replace("³", "3")


def _limit(found: re.Match[str]) -> Reading | None:
    value, flag = float(found["value"]), found["flag"] or found["late"] or "j"
    below, above = "<" in found["side"] or flag[0] != "j", ">" in found["side"] or bool(found["plus"])
    if not math.isfinite(value) or (below and above):
        return None
    return Reading(-math.inf if below else value, math.inf if above else value, _unit(found))


def read_cell(cell: Any, decimal: str, thousands: str | None) -> Reading:
    """Raises ValueError with the mend."""
    if cell is None or cell is pd.NA or cell is np.ma.masked:
        return Reading(-math.inf, math.inf)
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool) and not math.isinf(cell):
        return Reading(-math.inf, math.inf) if math.isnan(cell) else Reading(float(cell), float(cell))
    if isinstance(cell, pd.Interval) and isinstance(cell.left, numbers.Real):
        return Reading(float(cell.left), float(cell.right))
    text = _plain(cell)
    if text in _MISSING:
        return Reading(-math.inf, math.inf)
    text = _with_decimal_point(text, decimal, thousands) if len(text) <= _LONGEST_CELL else "?"
    if (found := _LIMIT.fullmatch(text)) and (reading := _limit(found)):
        return reading
    if _BARE.fullmatch(text):
        return Reading(-math.inf, math.nan)
    if (found := _WITH_LIMIT.fullmatch(text)) and math.isfinite(float(found["value"])):
        return Reading(-math.inf, float(found["value"]), _unit(found))
    if (found := _INTERVAL.fullmatch(text)) and -math.inf < float(found[1]) <= float(found[2]) < math.inf:
        return Reading(float(found[1]), float(found[2]), _unit(found))
    raise ValueError(
        "Write a number, a limit such as '<5' or '>10', an interval such as '2 to 5', or a blank."
    )


def is_non_detect(cell: Any) -> bool:
    """Whether it is a word such as ND, with or without its limit."""
    text = _plain(cell)
    return bool(_BARE.fullmatch(text) or _WITH_LIMIT.fullmatch(text))

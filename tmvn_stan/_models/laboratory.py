"""Reading laboratory columns, such as `<5`, `> 10`, `3.2` and blanks, as bounds."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._base.inputs import as_choice
from .._base.limits import MAX_MODEL_CELLS, check_limit

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_LIMIT = re.compile(rf"(?P<side>[<>]=?|=[<>]|=|) ?(?P<value>{_NUMBER})", re.ASCII)
_INTERVAL = re.compile(rf"({_NUMBER}) ?(?:to|-) ?({_NUMBER})", re.ASCII)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "."}
_SIGNS = str.maketrans(
    {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "−": "-", "–": "-", "\ufeff": "", "\u200b": ""}
)
_LONGEST_CELL = 100


def _bounds(cell: Any, decimal: str) -> tuple[float, float]:
    """Raises ValueError with the mend."""
    if cell is None or cell is pd.NA or (isinstance(cell, numbers.Real) and math.isnan(cell)):
        return -math.inf, math.inf
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and math.isfinite(cell):
        return float(cell), float(cell)
    text = str(cell).translate(_SIGNS)
    # Wide forms become plain ones, but a superscript must not turn 10³ into 103.
    text = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
    text = " ".join(text.lower().split())
    if text in _MISSING:
        return -math.inf, math.inf
    if ("," if decimal == "." else ".") in text and re.search(r"\d", text):
        raise ValueError(
            f"The decimal mark is taken to be {decimal!r}: set decimal=, and remove thousands separators."
        )
    text = text.replace(decimal, ".") if len(text) <= _LONGEST_CELL else ""
    if (limit := _LIMIT.fullmatch(text)) and math.isfinite(value := float(limit["value"])):
        return (-math.inf if "<" in limit["side"] else value), (math.inf if ">" in limit["side"] else value)
    if (interval := _INTERVAL.fullmatch(text)) and -math.inf < float(interval[1]) <= float(
        interval[2]
    ) < math.inf:
        return float(interval[1]), float(interval[2])
    raise ValueError(
        "Write a number, a limit such as '<5' or '>10', an interval such as '2 to 5', or a blank."
    )


def _log_bounds(low: float, high: float) -> tuple[float, float]:
    if high <= 0 or -math.inf < low < 0:
        raise ValueError(
            "With log=True, values must be positive; write a zero as '<' and the detection limit."
        )
    return (math.log(low) if low > 0 else -math.inf), math.log(high)


def parse_censored(table: Any, *, log: bool = False, decimal: str = ".") -> tuple[Any, Any]:
    """Turn cells such as ``<5``, ``> 10``, ``3.2``, ``2 to 5`` and blanks into bounds for `fit_censored`.

    Parameters
    ----------
    table
        A DataFrame, a Series or an array, of text or numbers.
    log
        Whether to return the bounds of the natural logarithms.
    decimal
        The decimal mark, ``"."`` or ``","``.

    Returns
    -------
    lower, upper
        Shaped and labelled as `table`. Raises ``ValueError``, naming the cells that it cannot read.
    """
    as_choice("decimal", decimal, (".", ","))
    labelled = isinstance(table, pd.DataFrame | pd.Series)
    cells = np.asarray(table, dtype=object)
    check_limit("The number of cells", cells.size, MAX_MODEL_CELLS)
    lower, upper, faults = np.empty(cells.shape), np.empty(cells.shape), []
    for index, cell in np.ndenumerate(cells):
        try:
            bounds = _bounds(cell, decimal)
            lower[index], upper[index] = _log_bounds(*bounds) if log else bounds
        except ValueError as error:
            labels = (
                [axis[i : i + 1].tolist()[0] for axis, i in zip(table.axes, index)] if labelled else index
            )
            where = ", ".join(f"{axis} {label!r}" for axis, label in zip(("row", "column", "layer"), labels))
            faults.append((f"{str(cell)[:40]!r} at {where}", error))
    if faults:
        more = f"; and {len(faults) - 10:,} more" if len(faults) > 10 else ""
        raise ValueError(f"Cannot read {'; '.join(fault for fault, _ in faults[:10])}{more}. {faults[0][1]}")
    if isinstance(table, pd.Series):
        return pd.Series(lower, table.index, name=table.name), pd.Series(upper, table.index, name=table.name)
    if labelled:
        return pd.DataFrame(lower, table.index, table.columns), pd.DataFrame(
            upper, table.index, table.columns
        )
    return lower, upper

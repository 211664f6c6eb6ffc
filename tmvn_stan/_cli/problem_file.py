"""Reading a problem from CmdStan-style JSON, as people save it."""

from __future__ import annotations

import json
import math
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from .._base.limits import MAX_FILE_BYTES, check_limit
from .._distributions.truncated import TruncatedMVN, TruncatedMVT

_GOODRICH_KEYS = ("K", "mu", "L", "b", "s", "df", "labels")
_KEYS = ("K", "mu", "Sigma", "L", "precision", "lower", "upper", "D", "df", "labels")
_MATRICES = ("Sigma", "L", "precision", "D")
_INFINITY = r"[+\-−]?(?:\.?inf(?:inity)?|∞)"
_BARE_INFINITY = re.compile(rf'"(?:[^"\\]|\\.)*+"?|(?P<word>{_INFINITY})(?!\w)', re.IGNORECASE)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice. Keep one.")
        found[key] = value
    return found


def _load(source: bytes | str) -> Any:
    return json.loads(source, object_pairs_hook=_unique, parse_int=float)


def _load_with_bare_infinities(text: str) -> Any:
    """JSON has no word for infinity, so people write their own language's."""
    try:
        return _load(_BARE_INFINITY.sub(lambda match: f'"{match[0]}"' if match["word"] else match[0], text))
    except json.JSONDecodeError as error:
        position = error.pos
        for match in _BARE_INFINITY.finditer(text):  # each word before the fault gained two quotes
            position -= 2 * (match["word"] is not None and match.end() < position)
        spot = json.JSONDecodeError(error.msg, text, position)
        found = text[position : position + 1]
        cause = error.msg if found.isprintable() else f"{error.msg}, at the invisible character {found!r}"
        raise ValueError(f"broken JSON at line {spot.lineno}, column {spot.colno}: {cause}.") from None


def _parse(raw: bytes) -> Any:
    try:
        return _load(raw)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        encoding = error.encoding.upper()
        raise ValueError(f"line {line} is not valid {encoding}. Save the file as UTF-8.") from None
    except json.JSONDecodeError as error:
        return _load_with_bare_infinities(error.doc)


def _number(where: str, value: Any) -> float:
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        word = value.strip().replace("−", "-")
        if re.fullmatch(_INFINITY, word, re.IGNORECASE):
            return -math.inf if word.startswith("-") else math.inf
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", word):
            return float(word)
    is_bound = where.startswith(("lower", "upper", "b"))
    mend = "Write a number with a decimal point" + (', or "-inf" or "inf" for no bound.' if is_bound else ".")
    shown = json.dumps(value, ensure_ascii=False)[:40]
    raise ValueError(f"{where} is {shown}, which is not a number. {mend}")


def _numbers(where: str, value: Any, depth: int) -> Any:
    """Nested lists of numbers, up to `depth` deep, whose rows have equal lengths."""
    if not isinstance(value, list):
        return _number(where, value)
    if depth == 0 and len(value) != 1:
        raise ValueError(f"{where} is a list of {len(value)} values where one number belongs.")
    if depth == 0:  # R's jsonlite boxes every scalar
        return _number(where, value[0])
    rows = [_numbers(f"{where}[{i}]", row, depth - 1) for i, row in enumerate(value)]
    if not any(isinstance(row, list) for row in rows):
        return rows
    rows = [row if isinstance(row, list) else [row] for row in rows]
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"{where} is ragged: {where}[{i}] has {len(row)} values, and {where}[0] has {len(rows[0])}."
            )
    return rows


def _argument(key: str, value: Any) -> Any:
    """An object of numbers is a labelled vector, and an object of those a matrix by rows."""
    if not isinstance(value, dict) or key in ("K", "df"):
        return _numbers(key, value, 0 if key in ("K", "df") else 2 if key in _MATRICES else 1)
    import pandas as pd

    if key in _MATRICES and all(isinstance(row, dict) for row in value.values()):
        rows = [_argument(f"{key}[{label!r}]", row) for label, row in value.items()]
        return pd.DataFrame(rows, index=list(value))
    return pd.Series(
        {label: _numbers(f"{key}[{label!r}]", cell, 0) for label, cell in value.items()}, dtype=float
    )


def _labelled(mu: Any, labels: Any) -> Any:
    import pandas as pd

    labels = [labels] if isinstance(labels, str) else labels
    if not (isinstance(labels, list) and all(isinstance(label, str) for label in labels)):
        raise ValueError("labels must be a list of strings.")
    if isinstance(mu, pd.Series) or np.size(mu) not in (1, len(labels)):
        raise ValueError(f"labels has {len(labels)} names, so mu must be a number or a list of as many.")
    return pd.Series(np.broadcast_to(mu, len(labels)), labels)


def _build(document: Any) -> TruncatedMVN | TruncatedMVT:
    if not isinstance(document, dict):
        raise ValueError('the top level must be an object, such as {"mu": [0, 0], "Sigma": 1, "lower": 0}.')
    signed = "b" in document or "s" in document
    known = _GOODRICH_KEYS if signed else _KEYS
    for key in document:
        if key not in known:
            raise ValueError(
                f"unknown key {key!r}. {'Beside b and s, the' if signed else 'The'} keys are "
                f"{', '.join(known)}."
            )
    given = {
        key: _argument(key, value) for key, value in document.items() if value is not None and key != "labels"
    }
    for key in ("mu", "L", "b", "s") if signed else ("mu",):
        if key not in given:
            raise ValueError(f"the key {key!r} is missing.")
    if document.get("labels") is not None:
        given["mu"] = _labelled(given["mu"], document["labels"])
    size = given.pop("K", None)
    family: Any = TruncatedMVT if "df" in given else TruncatedMVN
    dist = family.from_signs(**given) if signed else family(**given)
    if size not in (None, dist.dim):
        raise ValueError(f"K is {size:g}, but the other keys describe {dist.dim} coordinates.")
    return dist


def read_problem(path: str) -> TruncatedMVN | TruncatedMVT:
    """`-` is standard input. Raises ValueError, naming the file and the place."""
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            check_limit("its size in bytes", Path(path).stat().st_size, MAX_FILE_BYTES)
            with open(path, "rb") as stream:
                raw = stream.read(MAX_FILE_BYTES + 1)
        check_limit("its size in bytes", len(raw), MAX_FILE_BYTES)
        return _build(_parse(raw))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}.") from None
    except RecursionError:
        raise ValueError(f"{path}: the JSON is nested too deeply.") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

"""A program and its data as files that every Stan interface reads."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._results.files import replacing
from ..._stan.sources import read_source


def _plain(value: Any) -> Any:
    """JSON has no infinities. CmdStan and R's jsonlite both take them in quotes."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if math.isfinite(value):
        return value
    return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def data_text(data: dict[str, Any]) -> str:
    plain = {}
    for name, value in data.items():
        values = np.asarray(value)
        plain[name] = values.tolist() if np.isfinite(values).all() else _plain(values.tolist())
    return json.dumps(plain, allow_nan=False) + "\n"


def read_data(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"{path} cannot be read as JSON data ({error}). Pass a dict as data=.") from None


def holds(path: Path, text: str) -> bool:
    return path.is_file() and read_source(path) == text


def write_new(texts: dict[Path, str]) -> None:
    """Write the files that are not there, or none if any that is there differs."""
    for path, text in texts.items():
        if path.exists() and not holds(path, text):
            raise ValueError(
                f"{path} differs from what would be written. Delete it, or write to another folder."
            )
    for path, text in texts.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_text(text, encoding="utf-8")

"""A program and its data as files that every Stan interface reads."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._results.files import replacing
from ..._stan.snapshot import self_contained


def _plain(value: Any) -> Any:
    """JSON has no infinities. CmdStan and R's jsonlite both take them in quotes."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if math.isfinite(value):
        return value
    return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def write_data(data: dict[str, Any], path: str | os.PathLike[str]) -> None:
    plain = {}
    for name, value in data.items():
        values = np.asarray(value)
        plain[name] = values.tolist() if np.isfinite(values).all() else _plain(values.tolist())
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(plain, allow_nan=False) + "\n", encoding="utf-8")


def write_files(code: str, data: dict[str, Any], folder: str | os.PathLike[str]) -> tuple[Path, Path]:
    home = Path(folder).expanduser()
    home.mkdir(parents=True, exist_ok=True)
    with replacing(home / "model.stan") as scratch:
        scratch.write_text(self_contained(code), encoding="utf-8")
    write_data(data, home / "data.json")
    return home / "model.stan", home / "data.json"
